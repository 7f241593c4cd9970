import json
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import TESTS, results
from pytest import approx
from scipy import stats

from spectrum_env import Cell
from spectrum_lab import benchmark, compare, join_results, load_comparison
from spectrum_lab.results import stored_baselines

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_workers", "no_figures")]
TASKS = ["paper", "voice-video"]
QUICK = {"steps": 4000, "checkpoints": 2, "progress": False}


def benchmarked(out, agents="rvi-q", tasks="paper", seeds=3, **options):
    return benchmark(agents, tasks, seeds, out=out, **QUICK | options)


def test_joined_folders_give_what_one_command_would_have(answer):
    benchmarked("first", "posterior-sampling", TASKS)
    benchmarked("second", "bid-price", TASKS)
    together = benchmarked("together", ["posterior-sampling", "bid-price"], TASKS)
    joined = answer("report", "first", "second", "--out", "both")
    assert joined == answer("report", "first", "second", "--out", "both")
    assert len(list(Path("both/runs").iterdir())) == 9
    shutil.rmtree("first")
    assert joined == answer("report", "both")
    assert joined["suite"] == answer("report", "together")["suite"]
    assert results("both") == results("together")
    assert "Head to head" in Path("both/report.html").read_text()

    (pair,) = joined["pairs"]
    chances = []
    for task in TASKS:
        first, second = (row.tasks[task].scores for row in together.suite.agents)
        if not first:  # it cannot take this task, which ties with any run that loses money
            first, second = [0], np.maximum(second, 0)
        chances.append(np.mean([(a > b) + (a == b) / 2 for a, b in product(first, second)]))
    means = together.mean_score
    assert pair["agents"] == ["posterior-sampling", "bid-price"]
    assert pair["chance_of_better"] == approx(np.mean(chances))
    assert pair["difference"] == approx(means["posterior-sampling"] - means["bid-price"])
    assert pair["interval"][0] < pair["difference"] < pair["interval"][1]


def test_in_a_comparison_the_difference_is_not_floored():
    agents = ["rvi-q", "posterior-sampling"]
    found = compare(agents, "busy", 3, **QUICK)
    first, second = ([run.final.score for run in found.runs["busy"][agent]] for agent in agents)
    (pair,) = found.pairs
    first_margin, second_margin = stats.t.ppf(0.975, 2) * stats.sem([first, second], axis=1)
    below = np.hypot(first_margin, min(second_margin, 1 - np.mean(second)))
    assert max(first) < 0
    assert pair.difference == approx(np.mean(first) - np.mean(second))
    assert pair.interval[0] == approx(pair.difference - below)


def test_one_agent_s_seeds_are_pooled_and_two_agents_of_one_label_are_kept_apart():
    benchmarked("low", seeds=[0, 1])
    benchmarked("high", seeds=[1, 2])
    benchmarked("edited", seeds=[3, 4], settings={"rvi-q": {"epsilon": 0.5}})
    pooled = join_results(["low", "high"], "pooled")
    assert pooled.suite == benchmarked("whole").suite

    apart = join_results(["low", "high", "edited"], "apart")
    assert {label: len(runs) for label, runs in apart.runs["paper"].items()} == {
        "rvi-q (low)": 3,
        "rvi-q (edited)": 2,
    }
    assert "not every agent has every seed" in apart.suite.departures


def test_a_failed_seed_stays_failed_when_it_is_joined():
    benchmarked("first")
    benchmarked("second", "differential-q")
    plan = json.loads(Path("second/comparison.json").read_text())
    plan["entries"][0]["error"] = "KeyError: 'no luck'"
    Path("second/comparison.json").write_text(json.dumps(plan))
    Path("second/runs", plan["entries"][0]["folder"], "run.json").unlink()
    joined = join_results(["first", "second"], "both")
    assert joined.suite.agents[1].tasks["paper"].note == "1 of 3 seeds failed: KeyError: 'no luck'"
    assert joined.pairs[0].notes == ("", "1 of 3 runs failed")


@pytest.mark.parametrize(
    ("make_other", "message"),
    [
        (lambda: benchmarked("other", steps=4001), "budgets differ"),
        (lambda: benchmarked("other", tasks=["paper", "busy"]), "tasks differ"),
        (lambda: compare("rvi-q", seeds=1, out="other", **QUICK), "rules differ"),
    ],
)
@pytest.mark.usefixtures("no_figures")
def test_benchmarks_that_differ_are_refused(cli, make_other, message):
    benchmarked("first")
    make_other()
    status, _, errors = cli("report", "first", "other", "--out", "both")
    assert (status, message in errors, Path("both").exists()) == (1, True, False)


@pytest.mark.parametrize(
    "change",
    [
        {"scenarios": {"paper": Cell(penalty=99)}},
        {"price_levels": 11},
        {"reward": "expected"},
        {"steps": 4001},
    ],
)
@pytest.mark.usefixtures("no_figures")
def test_comparisons_that_differ_are_refused(change):
    compare("rvi-q", seeds=1, out="first", **QUICK)
    compare("rvi-q", seeds=1, out="other", **QUICK | change)
    with pytest.raises(ValueError, match="cannot be compared"):
        join_results(["first", "other"], "both")


def test_the_joined_results_need_a_folder_of_their_own(cli):
    benchmarked("first")
    assert "--out" in cli("report", "first", "first")[2]
    assert "choose a new folder" in cli("report", "first", "--out", "first")[2]
    assert "holds other files" in cli("report", "first", "--out", ".")[2]


def test_single_runs_and_results_of_an_earlier_release_can_be_joined(answer):
    for seed in (0, 1):
        answer("train", "rvi-q", "--steps", 100, "--seed", seed, "--out", f"seed{seed}")
    assert len(join_results(["seed0", "seed1"], "trained").runs["paper"]["rvi-q"]) == 2
    stored = TESTS / "data" / "format-1" / "plain"
    assert join_results([stored], "copy").leaderboard == load_comparison(stored).leaderboard


def test_baselines_are_solved_once_for_all_folders_unless_their_files_are_damaged(monkeypatch):
    monkeypatch.setenv("SPECTRUM_CACHE_DIR", "cache")
    expected = benchmarked("out", report=False).leaderboard
    solved = []
    solve = stored_baselines.baseline_standings
    monkeypatch.setattr(
        stored_baselines, "baseline_standings", lambda *task: solved.append(task) or solve(*task)
    )
    assert (benchmarked("other", report=False).leaderboard, len(solved)) == (expected, 0)
    stored = [Path("out/baselines.json"), *Path("cache/baselines").iterdir()]
    for path in stored:
        path.write_text(path.read_text().replace('"score": 1.0', '"score": 0.5'))
    assert (load_comparison("out").leaderboard, len(solved)) == (expected, 1)
    for path in stored:
        path.write_text('{"format_version": 1, "lines": {"a": [3]}}')
    assert (load_comparison("out").leaderboard, len(solved)) == (expected, 2)

    Path("a-file").touch()
    monkeypatch.setenv("SPECTRUM_CACHE_DIR", "a-file")
    assert (load_comparison("other").leaderboard, len(solved)) == (expected, 2)
    assert (load_comparison("out").leaderboard, len(solved)) == (expected, 3)


@pytest.mark.parametrize(
    ("python", "part", "name", "agents"),
    [
        ("3.99.0", "packages", "numpy", 1),
        (None, "packages", "numpy", 2),
        ("3.99.0", "packages", "spectrum_env", 2),
        ("3.99.0", "files", "script.py", 2),
    ],
)
def test_libraries_tell_agents_apart_only_under_one_python(python, part, name, agents):
    for folder in ("first", "second"):
        shutil.copytree(TESTS / "data/format-4/script", folder)
    for path in Path("second/runs").glob("*/run.json"):
        run = json.loads(path.read_text())
        run["versions"]["python"] = python or run["versions"]["python"]
        run["sources"][part][name] = "another"
        run["curve"][-1]["profit"] *= 1 + 1e-12
        path.write_text(json.dumps(run))
    assert len(join_results(["first", "second"], "both").agents) == agents


def test_a_plan_with_a_run_of_no_known_scenario_is_called_damaged():
    benchmarked("out")
    plan = Path("out/comparison.json")
    plan.write_text(plan.read_text().replace('"scenario": "paper"', '"scenario": "Paper"', 1))
    with pytest.raises(ValueError, match=r"comparison.json is damaged.*'Paper'"):
        load_comparison("out")
