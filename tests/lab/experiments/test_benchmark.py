import json
import shutil
from pathlib import Path

import oracles
import pytest
from helpers import ROOT, THRESHOLD_PROFIT, stamps, strict_json
from pytest import approx

from spectrum_baselines import solve_optimal
from spectrum_env import Cell, scenario
from spectrum_lab import benchmark, compare, load_comparison

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_workers", "no_figures")]
BEST = solve_optimal(Cell(), 21).profit
SMALL = {"seeds": 1, "out": "out", "checkpoints": 2}


@pytest.mark.usefixtures("no_figures")
def test_it_is_compare_with_two_more_keys(cli, answer):
    both = "rvi-q", "--steps", 5000, "--seeds", 3, "--out", "out", "--checkpoints", 2
    compared = answer("compare", *both, "--scenario", "paper", "--scenario", "edge")
    before = stamps("out")
    tasks = "--task", "voice-video", "--task", "edge", "--task", "paper"
    found = answer("benchmark", *both, *tasks)
    assert stamps("out") == before
    assert found.keys() - compared.keys() == {"suite", "mean_score"}
    assert found["leaderboard"][: len(compared["leaderboard"])] == compared["leaderboard"]
    assert answer("report", "out") == found

    raw = {line["scenario"]: line for line in compared["leaderboard"] if line["agent"] == "rvi-q"}
    paper, edge, network = found["suite"]["agents"][0]["tasks"].values()
    assert [paper["score"], edge["score"]] == approx([raw["paper"]["score"], raw["edge"]["score"]])
    assert edge["score"] < -1
    assert (network["status"], network["score"]) == ("cannot take", None)
    assert found["mean_score"] == {"rvi-q": approx(max(paper["score"], 0) / 3)}
    assert not found["suite"]["standard"]
    assert found["suite"]["departures"] == ["3 of 9 tasks", "seeds 0 to 2", "5,000 steps"]
    printed = cli("benchmark", *both, *tasks)[1]
    for text in (
        printed,
        *(Path("out", n).read_text("utf-8") for n in ("report.html", "summary.md", "summary.tex")),
    ):
        assert "NOT the standard suite" in text
        assert "cannot take" in text
        assert "hidden-load" not in text
        assert "(s)" not in text
    assert "<td>edge</td><td>34</td><td>0.99937</td>" in Path("out/report.html").read_text("utf-8")

    Path("out/summary.tex").write_text("my own notes")
    answer("compare", *both)
    assert [path.name for path in Path("out").glob("summary.*")] == ["summary.tex"]
    Path("out/summary.md").write_text("as shares of the ceiling; the mean floors each task at 0.")
    answer("report", "out")
    assert not Path("out/summary.md").exists()  # version 0.3 wrote that caption


@pytest.mark.usefixtures("no_figures")
def test_the_budget_is_enforced_however_the_steps_are_taken():
    ways = ["plain", "unwrapped", "copy", "spec"]
    agents = dict.fromkeys(ways, "mine:Greedy") | {"batch": "mine:GreedyBatch"}
    settings = {way: {"way": way} for way in ways}
    result = benchmark(agents, "paper", steps=700, settings=settings, **SMALL)
    for row in result.suite.agents:
        task = row.tasks["paper"]
        assert task.score == approx(oracles.profit(Cell(), [8.5] * 20) / BEST)
        assert task.note == "stopped at its budget"
        assert result.runs["paper"][row.agent][0].final.steps == 700
    for name in ("summary.md", "summary.tex"):
        assert "batch on paper: stopped at its budget" in Path("out", name).read_text("utf-8")


@pytest.mark.with_torch
@pytest.mark.usefixtures("no_figures")
def test_an_unbudgeted_run_is_not_reused_and_sb3_stops_within_a_rollout():
    options = {"steps": 100, "settings": {"ppo": {"n_steps": 64}}, **SMALL}
    compared = compare({"ppo": "stable_baselines3:PPO"}, **options)
    limited = benchmark({"ppo": "stable_baselines3:PPO"}, "paper", **options)
    assert [each.runs["paper"]["ppo"][0].final.steps for each in (compared, limited)] == [128, 100]


@pytest.mark.usefixtures("no_figures")
def test_fewer_prices_do_not_lower_the_bar():
    result = benchmark("mine:Coarse", "paper", steps=10, **SMALL)
    share = oracles.profit(Cell(), [5] * 13 + [10] * 7) / BEST
    assert result.mean_score == {"mine:Coarse": approx(share)}
    assert result.runs["paper"]["mine:Coarse"][0].final.score > share + 0.05
    assert result.suite.notes() == ["mine:Coarse on paper: took no steps in its environment"]


def test_hidden_load_is_taken_against_the_ceiling(answer):
    found = answer(
        "benchmark",
        "mine:CellsOnly",
        "--task",
        "hidden-load",
        "--task",
        "voice-video",
        "--seeds",
        1,
    )
    lines = {
        line["agent"]: line for line in found["leaderboard"] if line["scenario"] == "hidden-load"
    }
    assert list(lines)[:4] == ["optimal", "ceiling", "filter", "memoryless"]
    assert set(lines) == {*list(lines)[:4], "mean-load", "mine:CellsOnly"}
    cell = scenario("hidden-load")
    earned = oracles.dense_profit(cell, 8.5)
    assert lines["mine:CellsOnly"]["score"] == approx(earned / solve_optimal(cell, 21).profit)
    assert lines["mine:CellsOnly"]["ceiling"] == lines["ceiling"]["score"] == approx(0.95, abs=1e-3)
    hidden, network = found["suite"]["agents"][0]["tasks"].values()
    assert hidden["score"] == approx(earned / lines["ceiling"]["profit"])
    assert (network["status"], network["note"]) == ("cannot take", "one price at a time")
    assert found["missing"] == []


@pytest.mark.usefixtures("no_figures")
def test_the_example_agent_joins_a_benchmark(answer):
    shutil.copy(ROOT / "examples" / "own_agent.py", "mine.py")
    line = ("benchmark", "mine:TrialAndError", "--seeds", 1, "--steps", 900, "--out", "out")
    found = answer(*line, "--task", "hidden-load", "--task", "voice-video")
    hidden, network = found["suite"]["agents"][0]["tasks"].values()
    assert (len(hidden["scores"]), network["status"]) == (1, "cannot take")


def test_a_lost_seed_forfeits_its_task(cli):
    status, out, _ = cli(
        "benchmark", "mine:Unlucky", "--task", "paper", "--steps", 9, "--out", "out", "--json"
    )
    found = strict_json(out)
    assert (status, found["mean_score"], len(found["missing"])) == (1, {"mine:Unlucky": 0}, 2)
    assert found["suite"]["agents"][0]["tasks"]["paper"]["status"] == "failed"
    assert "some runs failed" in found["suite"]["departures"]

    plan = json.loads(Path("out/comparison.json").read_text())
    plan["entries"] = [entry | {"error": None} for entry in plan["entries"]]
    Path("out/comparison.json").write_text(json.dumps(plan))
    assert "some runs unfinished" in load_comparison("out").suite.departures


@pytest.mark.usefixtures("no_figures")
def test_a_task_cannot_be_declined_after_its_first_step():
    result = benchmark("mine:Unready", "paper", **SMALL)
    assert (result.suite.agents[0].tasks["paper"].status, len(result.missing)) == ("failed", 1)


def test_an_agent_that_takes_none_of_the_chosen_tasks_scores_0():
    assert benchmark("rvi-q", "voice-video", **SMALL).mean_score == {"rvi-q": 0}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pop", "did you mean 'ppo'"),
        ("mine.py", "as in my_script:train"),
        ("rvi-q --task light", "unknown task"),
        ("rvi-q --set step_size=-1", "step_size must be"),
        ("rvi-q --set steps=9", "same budget"),
        ("ppo --set n_steps=100000", "over the budget of 3,000,000"),
        ("nowhere:Agent", "cannot load"),
    ],
)
def test_mistakes_are_errors_and_not_scores_of_0(cli, line, message):
    status, _, errors = cli("benchmark", *line.split())
    assert (status, message in errors, Path("runs").exists()) == (1, True, False)


@pytest.mark.usefixtures("no_figures")
def test_a_save_that_raises_or_crashes_does_not_lose_the_score():
    result = benchmark("mine:BadAtSaving", "paper", 2, steps=1)
    task = result.suite.agents[0].tasks["paper"]
    assert task.scores == approx([THRESHOLD_PROFIT / BEST] * 2)
    assert task.note == "its save raised NotImplementedError, its save did not finish"


@pytest.mark.usefixtures("no_figures")
def test_env_arguments_may_be_set_in_init():
    (run,) = benchmark("mine:ChoosingLate", "edge", steps=1, **SMALL).runs["edge"].popitem()[1]
    assert (run.env["observation"], run.caveats) == ("fraction", [])
    assert run.final.profit == approx(oracles.profit(scenario("edge"), [6.5] * 15 + [10] * 5))


def test_a_copy_has_its_curve_and_regret_and_early_chance_does_not_erase_them():
    result = benchmark("mine:Undecided", "paper", 1, steps=3000, checkpoints=20)
    (line,) = (line for line in result.leaderboard if not line.is_baseline)
    assert 300 <= line.steps_to_stay < 500
    giving_away = BEST - oracles.profit(Cell(), [0] * 20)
    assert line.cumulative_regret == approx(3000 * giving_away / Cell().tick_rate, rel=0.2)
