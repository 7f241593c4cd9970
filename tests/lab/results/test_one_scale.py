"""Under a hidden load people see shares of the ceiling, and programs keep their old figures."""

import csv
import pickle
import re
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import oracles
import pytest
from helpers import HIDDEN_LOAD, SMALL_CHANGING_LOAD, make
from matplotlib.figure import Figure
from pytest import approx

from spectrum_baselines import score, simulate, solve_hidden, solve_memoryless, solve_optimal
from spectrum_baselines.scoring.ceiling_scale import CeilingScale
from spectrum_env import Cell, scenario
from spectrum_lab import benchmark, compare, load_comparison, plot_learning_curves, write_report
from spectrum_lab.reports.curve_plots import curves_figure
from spectrum_lab.results.summarising import published

pytestmark = pytest.mark.usefixtures("no_workers", "no_drawing")
QUIET = {"progress": False, "workers": 1}
# This draw's ceiling is about 0.9 of its optimum, and is solved in a moment.
TASK = "memory-2"
CELL = scenario(TASK, draw=0)
DRAW = "--scenario", TASK, "--draw", 0
SCRIPT = """
import gymnasium
import numpy as np
from spectrum_baselines import BatchPolicy

def train(run):
    levels = run.settings["levels"]
    env = gymnasium.make(run.env_id, price_levels=levels)
    env.reset(seed=0)
    env.step(0)
    action = round(run.settings["height"] * (levels - 1))
    return BatchPolicy(lambda seen: np.full(len(seen), action)), env
"""


def ceiling(levels=21):
    return solve_hidden(CELL, levels).upper_bound


def words_after(start, printed):
    (line,) = (line for line in printed.splitlines() if line.strip().startswith(f"{start}  "))
    return line.strip().removeprefix(start).split()


def rows_of(path, key):
    with open(path, newline="") as file:
        return {row[key]: row for row in csv.DictReader(file)}


def last_points(axes):
    return {line.get_label(): line.get_ydata()[-1] for line in axes.lines}


def levels_of(axes):
    return {text.get_text(): text.xy[1] for text in axes.texts}


@pytest.mark.parametrize(("flags", "levels"), [(("--price-levels", 21), 21), ((), None)])
def test_solve_prints_shares_of_the_ceiling(cli, answer, flags, levels):
    profit = solve_memoryless(CELL, levels).profit
    share = profit / ceiling(levels or 101)
    printed = cli("solve", *DRAW, *flags, "--csv", "a.csv")[1].partition("The share of each")[0]
    assert words_after("memoryless", printed)[1] == f"{share:.3f}"
    assert words_after("optimal (sees the phase; no score)", printed)[1] == "–"
    assert f"{ceiling(levels or 101):.4f}  1.000" in printed

    solved = answer("solve", *DRAW, *flags)
    assert solved["memoryless"]["score"] == approx(profit / solve_optimal(CELL, levels).profit)
    shares = [solved[name]["share_of_ceiling"] for name in ("optimal", "ceiling", "memoryless")]
    assert shares == [None, 1, approx(share)]
    assert float(rows_of("a.csv", "policy")["memoryless"]["share_of_ceiling"]) == approx(share)


def test_one_run_has_one_figure_in_train_score_and_report(cli, answer, no_drawing):
    line = "train", "rvi-q", *DRAW, "--steps", 2000, "--checkpoints", 2
    _, trained, progress = cli(*line, "--out", "run")
    (run,) = load_comparison("run").runs[TASK]["rvi-q"]
    share = run.final.profit / ceiling()
    assert abs(share - run.final.score) > 0.01
    assert run.result.share_of_ceiling == approx(share)
    assert progress.splitlines()[-1].endswith(f"score {share:.3f}")
    assert no_drawing[0].get_suptitle().endswith(f"score {share:.4f}")

    for printed in (trained, cli("score", "run")[1]):
        shown, _, shortfall = words_after("rvi-q (greedy)", printed)
        assert (shown, shortfall) == (f"{share:.4f}", f"{ceiling() - run.final.profit:.4f}")
    assert words_after("rvi-q", cli("report", "run")[1])[0] == f"{share:.3f}"
    for found in (answer(*line), answer("score", "run")):
        assert (found["score"], found["share_of_ceiling"]) == approx((run.final.score, share))
        assert found["baselines"]["ceiling"]["share_of_ceiling"] == 1


@pytest.mark.slow
def test_a_simulated_run_has_one_interval(cli, answer):
    trained = cli("train", "phase-filter", *DRAW, "--steps", 5000, "--out", "run")[1]
    scored = answer("score", "run")
    share = scored["profit"] / ceiling()
    low, high = (f"{end / ceiling():.3f}" for end in scored["interval"])
    assert scored["share_of_ceiling"] == approx(share)
    for printed in (trained, cli("score", "run")[1]):
        assert f"score {share:.3f}, 95% interval {low} to {high}." in printed
    reported = words_after("phase-filter (simulated)", cli("report", "run")[1])
    assert reported[:4] == [f"{share:.3f}", low, "to", high]


@pytest.mark.parametrize(
    ("suite", "task", "levels"),
    [
        (2, TASK, 21),
        (2, TASK, 11),
        (2, TASK, 41),
        pytest.param(1, "hidden-load", 41, marks=pytest.mark.slow),
    ],
)
def test_a_benchmark_shows_its_summary_s_figure_everywhere(suite, task, levels):
    Path("fixed.py").write_text(SCRIPT)
    settings = {"it": {"levels": levels, "height": 0.3 if suite == 2 else 0.9}}
    result = benchmark(
        {"it": "fixed:train"}, task, 1, suite=suite, settings=settings, out="out", **QUIET
    )
    (name,) = result.cells
    share = result.mean_score["it"]
    (line,) = (line for line in result.standings(name) if line.agent == "it")
    assert abs(share - line.score) > 0.003
    assert line.share_of_ceiling == approx(share, rel=1e-12)
    for file in ("out/leaderboard.csv", "out/runs.csv", "out/curves.csv"):
        assert float(rows_of(file, "agent")["it"]["share_of_ceiling"]) == approx(share)
    assert last_points(curves_figure(result, name).axes[0])["it"] == approx(share)

    page = write_report(result, False, **({"task": task, "draw": 0} if suite == 2 else {}))
    text = page.read_text("utf-8")
    assert f'data-name="Score">{share:.3f}<' in text
    assert f"{line.score:.3f}" not in re.sub(r"base64,[^\"]*", "", text)
    for summary in (str(result), *(Path("out", f"summary.{x}").read_text() for x in ("md", "tex"))):
        assert f"{share:.3f}" in summary


@pytest.mark.slow
def test_published_curves_end_at_their_published_scores():
    result = benchmark("rvi-q", "hidden-load", 1, steps=100, checkpoints=1, **QUIET)
    axes = curves_figure(result, "hidden-load").axes[0]
    ends = last_points(axes)
    rivals = [row for row in result.suite.published if f"{row.agent} (published)" in ends]
    assert rivals
    for row in rivals:
        assert ends[f"{row.agent} (published)"] == approx(row.mean_score, abs=2e-4)
    (memoryless,) = published()["baseline"]["hidden-load"]["scores"]
    assert levels_of(axes)["memoryless"] == approx(memoryless, abs=1e-4)


def test_a_comparison_shows_one_scale_and_keeps_the_other(cli):
    Path("fixed.py").write_text(SCRIPT)
    heights = {"low": 0.2, "high": 0.3}
    settings = {name: {"levels": 21, "height": height} for name, height in heights.items()}
    agents = dict.fromkeys(heights, "fixed:train")
    result = compare(agents, {"mine": CELL}, 1, steps=1, settings=settings, out="out", **QUIET)
    low, high = (oracles.dense_profit(CELL, each * CELL.max_price) for each in heights.values())
    optimum = solve_optimal(CELL, 21).profit

    printed = cli("report", "out")[1]
    page = Path("out/report.html").read_text("utf-8")
    for text in (printed, page, str(result), result._repr_html_()):
        assert f"{low / ceiling():.3f}" in text
        assert f"{low / optimum:.3f}" not in text
        assert f"{low / ceiling():.3f} of the ceiling" not in text
        assert "a score is a share of the ceiling" in text
    for text in (printed, page):
        assert f"{(low - high) / ceiling():+.3f}" in text
    assert result.pairs[0].difference == approx((low - high) / optimum)
    assert result.score_arrays()["low"].item() == approx(low / optimum)

    curves = result.curves("mine")
    assert curves["low"][0][-1].score == approx(low / optimum)
    own_plot = plot_learning_curves(curves, result.baseline_scores("mine"), Figure().add_subplot())
    for axes in (own_plot, curves_figure(result, "mine").axes[0]):
        assert last_points(axes)["low"] == approx(low / ceiling())
        assert max(levels_of(axes).values()) == levels_of(axes)["ceiling"] == 1
        assert "optimal" not in levels_of(axes)
        assert axes.get_ylabel() == "score (share of the ceiling)"


def test_the_goal_of_a_curve_is_a_share_of_the_ceiling():
    result = compare("rvi-q", {"mine": CELL}, 1, steps=100, checkpoints=1, **QUIET)
    (run,) = result.runs["mine"]["rvi-q"]
    optimum = solve_optimal(CELL, 21).profit
    profit = 0.96 * ceiling()
    final = run.final._replace(score=profit / optimum, profit=profit, regret=optimum - profit)
    results = replace(result._scenarios["mine"], runs={"it": [replace(run, curve=[final])]})
    for lines, steps in ((results.lines, None), (results.shown_lines, 100)):
        assert [line.steps_to_stay for line in lines if line.agent == "it"] == [steps]


@pytest.mark.parametrize("measure", [score, partial(simulate, steps=100_000, seed=0)])
def test_a_result_solves_its_ceiling_only_when_it_is_asked(measure, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(CeilingScale, "_solve", None)
        result = measure(0.2 * CELL.max_price, make(HIDDEN_LOAD, cell=CELL))
        copied = pickle.loads(pickle.dumps(result))
    share = result.profit / ceiling()
    assert (result.share_of_ceiling, copied.share_of_ceiling) == approx((share, share))
    assert words_after("share_of_ceiling", str(result)) == [f"{share:.6g}"]
    assert f"{result.score:.6g}" not in str(result)
    assert not {"share_of_ceiling", "_scale"} & set(asdict(result))


def test_there_is_no_share_of_a_ceiling_where_the_phase_is_seen(cli, answer):
    assert score(6.5, Cell()).share_of_ceiling is None
    assert simulate(6.5, Cell(), 10_000).share_of_ceiling is None
    Path("small.toml").write_text(SMALL_CHANGING_LOAD)
    line = "compare", "rvi-q", "--scenario", "small.toml", "--steps", 100, "--seeds", 1
    assert "ceiling" not in cli(*line, "--out", "out")[1]
    assert {each["share_of_ceiling"] for each in answer("report", "out")["leaderboard"]} == {None}
    rows = rows_of("out/leaderboard.csv", "agent").values()
    assert {row["share_of_ceiling"] for row in rows} == {""}
