"""Suite version 2, from the request to the report."""

import csv
import json
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import oracles
import pytest
from helpers import python
from pytest import approx
from scipy import stats

from spectrum_agents import ScriptRun
from spectrum_baselines import solve_hidden, solve_optimal
from spectrum_env import scenario
from spectrum_lab import benchmark, compare, join_results, write_report

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_workers", "no_drawing", "scripts")]
QUIET = {"suite": 2, "report": False, "progress": False}


@pytest.fixture
def scripts():
    shutil.copy(Path(__file__).with_name("drawn_scripts.py"), "drawn.py")


def true_score(task, draw, level=12):
    cell = scenario(task, draw=draw)
    best = solve_hidden(cell).upper_bound if "memory" in task else solve_optimal(cell, 21).profit
    return oracles.dense_profit(cell, cell.max_price * level / 20) / best


def test_each_seed_is_scored_on_its_own_draw_and_clipped(cli, answer, no_drawing):
    tasks = "--task", "offset-4", "--task", "noise-1", "--task", "size-1"
    request = "benchmark", "it=drawn:middling", "blind", "--suite", 2, *tasks, "--seeds", 3
    found = answer(*request, "--out", "out")
    assert answer("report", "out") == found
    assert found["suite"]["families"] == {name[:-2]: [name] for name in tasks[1::2]}
    row, blind = found["suite"]["agents"]

    true = np.array([[true_score(t, draw) for draw in range(3)] for t in ("noise-1", "offset-4")])
    assert true.min() < 0 < true.max()
    by_seed = np.maximum(true, 0).mean(axis=0)
    assert row["tasks"]["offset-4"]["scores"] == approx(true[1])
    assert row["families"]["offset"]["score"] == approx(np.maximum(true[1], 0).mean())
    assert found["mean_score"]["it"] == approx(by_seed.mean())
    assert row["interval"] == approx(
        np.clip(stats.ttest_1samp(by_seed, 0).confidence_interval(), 0, 1)
    )
    all_scores = np.array([task["scores"] for task in row["tasks"].values()])
    assert row["losing_share"] == approx((all_scores < 0).mean())

    theirs = np.maximum([blind["tasks"][task]["scores"] for task in ("noise-1", "offset-4")], 0)
    (pair,) = found["pairs"]
    paired = stats.ttest_rel(by_seed, theirs.mean(axis=0))
    assert pair["interval"] == approx(np.clip(paired.confidence_interval(), -1, 1))
    assert pair["chance_of_better"] == approx(
        (np.sign(np.maximum(true, 0) - theirs).mean() + 1) / 2
    )

    with open("out/scores.csv") as file:
        line = list(csv.DictReader(file))[4]
    assert (line["task"], line["seed"], line["dial"]) == ("offset-4", "1", "100")
    assert float(line["score"]) == approx(true[1, 1])
    printed = cli(*request, "--out", "out")[1]
    assert "lose money" in printed
    assert "are for the draws 0 to 4" in printed
    assert "\\%" in Path("out/summary.tex").read_text()

    page = Path("out/report.html").read_text("utf-8")
    assert page.count("<picture>") == 1
    assert f"{true[1, 1]:.3f}" in page
    for figure in set(no_drawing):  # for a page and for a phone
        figure.draw_without_rendering()
    panels = no_drawing[0].axes
    titles = [axes.get_title() for axes in panels]
    assert titles == ["noise", "offset", "size (not in the mean)", ""]
    legend = {text.get_text() for text in panels[-1].get_legend().texts}
    assert legend > {"it", "blind", "blind (published)", "bid-price (published, informed) †"}
    assert panels[1].lines[0].get_ydata() == approx([np.maximum(true[1], 0).mean()])

    own_page = Path(answer("report", "out", "--task", "noise-1", "--draw", 2)["report"])
    assert "noise-1, draw 2" in own_page.read_text("utf-8")
    assert Path("out/report.html").read_text("utf-8") == page
    assert "unknown draw '3'" in cli("report", "out", "--task", "noise-1", "--draw", 3)[2]
    assert "both a task and a draw" in cli("report", "out", "--task", "noise-1")[2]
    write_report("out")
    assert not own_page.exists()


def test_memory_is_scored_against_each_draw_s_ceiling():
    result = benchmark("drawn:middling", "memory-3", [1001], **QUIET)
    assert result.suite.agents[0].tasks["memory-3"].scores == approx([true_score("memory-3", 1001)])


@pytest.mark.parametrize(("levels", "ceiling_levels"), [(11, 21), (16, 16), (41, 41)])
def test_other_prices_in_memory_are_scored_against_the_higher_ceiling(levels, ceiling_levels):
    settings = {"it": {"levels": levels}}
    result = benchmark({"it": "drawn:at_a_fifth"}, "memory-1", [2], settings=settings, **QUIET)
    cell = scenario("memory-1", draw=2)
    ceiling = solve_hidden(cell, ceiling_levels).upper_bound
    expected = oracles.dense_profit(cell, 0.2 * cell.max_price) / ceiling
    assert expected > 0.2
    assert result.mean_score["it"] == approx(expected)


def test_continuous_prices_in_memory_get_the_ceiling_of_a_fine_grid():
    """A real run with continuous prices takes long to simulate, so the test makes one up."""
    result = benchmark("drawn:middling", "memory-1", [2], **QUIET)
    ((name, cell),) = result.cells.items()
    (run,) = result.runs[name]["drawn:middling"]
    continuous = SimpleNamespace(env={"price_levels": None}, spec=run.spec, net_profit=100)
    found = result._scenarios[name].shown_score(continuous)
    assert found == approx(100 / solve_hidden(cell, 201).upper_bound, rel=2e-3)


def test_a_script_is_told_nothing_of_its_task_but_the_budget_and_the_limit():
    tasks = ["data-2", "noise-4", "offset-1", "size-1", "limit-2"]
    result = benchmark("drawn:telling", tasks, [7], out="out", **QUIET)
    told = {}
    for task in tasks:
        (path,) = Path("out/runs").glob(f"{task}-*/told.json")
        told[task] = json.loads(path.read_text())
        assert told[task]["tick_rate"] == scenario(task, draw=7).tick_rate
    assert len({each["handed"] for each in told.values()}) == 1
    assert [each["steps"] for each in told.values()] == [30_000] + [1_000_000] * 4
    assert told["limit-2"]["keys"] == ["cost", "event"]
    assert told["limit-2"]["cost_limit"] > 0
    assert result.suite.agents[0].losing_share == 0

    run = ScriptRun.for_task("limit-2", seed=7, steps=1_000_000)
    runpy.run_path("drawn.py")["telling"](run)
    debugged = json.loads((run.folder / "told.json").read_text())
    assert debugged | {"handed": ""} == told["limit-2"] | {"handed": ""}
    code = f"import gymnasium; print(gymnasium.make({run.env_id!r}).unwrapped.tick_rate)"
    assert float(python(code)) == debugged["tick_rate"]


def test_a_run_may_go_over_by_a_tenth_and_by_at_most_60000_steps():
    result = benchmark("drawn:endless", ["data-4", "noise-1"], 1, **QUIET)
    runs = [by_agent["drawn:endless"][0] for by_agent in result.runs.values()]
    assert [(run.steps, run.stopped) for run in runs] == [(3_300, True), (1_060_000, True)]
    fixed = benchmark("drawn:endless", "paper", 1, steps=100_000, report=False)
    assert fixed.runs["paper"]["drawn:endless"][0].steps == 160_000


def test_steps_can_only_lower_the_budgets_of_data():
    result = benchmark("blind", ["data", "noise-1"], 1, steps=20_000, **QUIET)
    budgets = [by_agent["blind"][0].spec.steps for by_agent in result.runs.values()]
    assert budgets == [20_000, 20_000, 10_000, 3_000, 20_000]
    longer = benchmark("blind", "noise-1", 1, steps=3_000_000, **QUIET)
    assert longer.suite.departures[-1] == "3,000,000 steps"


def test_a_lost_run_counts_as_0_and_so_does_a_level_that_cannot_be_taken():
    agents = {"whole": "drawn:middling", "crashing": "drawn:crashing_on_seed_1", "ppo": "ppo"}
    result = benchmark(agents, "data-4", 3, **QUIET)
    whole, crashing, ppo = (row.tasks["data-4"] for row in result.suite.agents)
    assert crashing.scores == [whole.scores[0], 0, whole.scores[2]]
    assert (crashing.status, "unlucky" in result.suite.notes()[1]) == ("failed", True)
    assert "some runs failed" in result.suite.departures
    assert (ppo.status, result.mean_score["ppo"]) == ("cannot take", 0)
    write_report(result)
    with open(result.folder / "scores.csv") as file:
        finished = [line["seed"] for line in csv.DictReader(file) if line["agent"] == "crashing"]
    assert finished == ["0", "2"]
    assert "unlucky" in write_report(result, task="data-4", draw=1).read_text("utf-8")


@pytest.mark.parametrize("agent", ["drawn:crashing_on_seed_1", "drawn:declining_seed_1"])
def test_a_lost_run_is_missing_everywhere_and_does_not_lower_the_losing_share(agent):
    settings = {"it": {"level": 0}}
    result = benchmark({"it": agent, "blind": "blind"}, "noise-1", 3, settings=settings, **QUIET)
    row = result.suite.agents[0]
    assert [entry.seed for entry in result.missing] == row.tasks["noise-1"].missing_seeds == [1]
    assert result.pairs[0].notes == ("1 of 3 runs failed", "")
    assert (row.families["noise"].status, row.losing_share) == ("failed", 1)


def test_a_task_that_is_declined_on_every_draw_is_no_failure():
    result = benchmark("drawn:declining_seed_1", "noise-1", [1], **QUIET)
    assert (result.missing, result.suite.agents[0].families["noise"].status) == ([], "cannot take")


def test_published_scores_are_not_drawn_at_a_lowered_budget(no_drawing):
    result = benchmark("blind", "data", 1, steps=20_000, suite=2, progress=False)
    _, _, best_published, *_ = no_drawing[0].axes[0].lines
    assert np.isnan(best_published.get_ydata()).tolist() == [True, True, False, False]
    assert "standard budgets" in no_drawing[0].get_suptitle()
    assert "ppo has a 0 in data (data-4: cannot take)" in (result.folder / "summary.md").read_text()


def test_a_script_cannot_ask_for_another_draw():
    (entry,) = benchmark("drawn:another_draw", "noise-1", 1, **QUIET).missing
    assert "draw would change the task" in entry.error


def test_seeds_from_several_folders_are_pooled():
    whole = benchmark("blind", ["noise-1", "limit-1"], 3, **QUIET)
    benchmark("blind", ["noise-1", "limit-1"], [2], out="late", **QUIET)
    benchmark("blind", ["noise-1", "limit-1"], 2, out="early", **QUIET)
    assert join_results(["late", "early"], "both").suite == whole.suite

    settings = {"blind": {"cutoff": 0.5}}
    benchmark("blind", ["noise-1", "limit-1"], [5, 6], settings=settings, out="other", **QUIET)
    mixed = join_results(["early", "other"], "mixed")
    assert [row.seeds for row in mixed.suite.agents] == [[0, 1], [5, 6]]
    assert "not every agent has every seed" in mixed.suite.departures
    first, second = mixed.mean_score.values()
    assert mixed.pairs[0].difference == approx(first - second)
    assert mixed.pairs[0].notes == ("", "other draws")
    write_report(mixed)


def test_there_is_no_mean_without_one_of_its_families():
    result = benchmark("blind", "limit-1", 2, **QUIET)
    assert result.mean_score == {"blind": None}
    assert result.suite.agents[0].families["limit"].score is not None


def test_the_other_commands_take_a_draw(answer):
    drawn = "--scenario", "noise-2", "--draw", 7
    best = solve_optimal(scenario("noise-2", draw=7), 21).profit
    assert answer("solve", *drawn, "--price-levels", 21)["optimal"]["profit"] == approx(best)
    trained = answer("train", "blind", *drawn, "--out", "run")
    assert trained["optimal_profit"] == approx(best)
    assert answer("score", "run/agent.npz", *drawn)["score"] == trained["score"]
    compared = answer(
        "compare", "blind", *drawn, "--scenario", "paper", "--seeds", 1, "--no-report"
    )
    assert compared["leaderboard"][0]["profit"] == approx(best)
    in_python = compare("blind", ["noise-2", "paper"], 1, draw=7, report=False)
    assert in_python.leaderboard[0].profit == approx(best)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("benchmark blind --task noise", "choose that with --suite 2"),
        ("benchmark blind --suite 2 --task paper", "choose that with --suite 1"),
        ("benchmark blind --suite 2 --task nois", "did you mean 'noise'"),
        ("benchmark blind --suite 3", "suite must be an integer from 1 to 2"),
        ("benchmark blind --suite 2 --task data-4 --steps 5000", "would have no effect on data-4"),
        ("compare blind --scenario noise-1", "--draw 1000"),
        ("compare blind --draw 1", "these scenarios are all fixed"),
        ("solve --draw 1", "--draw needs a drawn task"),
        ("solve --scenario busy --draw 1", "busy is a fixed scenario"),
    ],
)
def test_mistakes_are_named(cli, command, message):
    status, _, errors = cli(*command.split())
    assert (status, message in errors) == (1, True), errors
