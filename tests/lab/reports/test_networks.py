import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import NETWORKS, strict_json
from matplotlib.figure import Figure
from pytest import approx

from spectrum_baselines import profit, score, solve_optimal
from spectrum_env import scenario
from spectrum_lab import plot_prices, plot_regret, plot_time_spent


def test_the_summary_is_the_time_weighted_mean_at_each_load():
    best = solve_optimal(scenario("voice-video"), 21)
    result, used = score(best, best.cell), best.states @ [1, 6]
    video = result.summary["prices"][1]
    at_40 = np.average(best.prices[used == 40, 1], weights=best.stationary[used == 40])
    assert (video["price"][video["load"].index(40 / 60)], max(video["load"])) == (
        approx(at_40),
        0.9,
    )
    assert video["map"][30][2] == best.prices[(best.states == [30, 2]).all(axis=1), 1]
    assert video["map"][55][0] is None
    prices, regret, time = Figure().subplots(3)
    assert approx(at_40) in list(plot_prices(result, prices, call_type=1).lines[1].get_ydata())
    fixed = score([7, 85], best.cell)
    bars = [bar.get_width() for bar in plot_regret(fixed, regret).patches]
    assert bars == list(fixed.regret_by_type)
    assert sum(bars) == approx(best.profit - profit(best.cell, [7, 85]))
    assert plot_time_spent(result, time).lines[0].get_ydata().sum() == approx(100, abs=0.5)


def test_solve(cli, answer):
    solved = answer("solve", "--scenario", "voice-video", "--price-levels", 21, "--plot", "d.png")
    assert solved["optimal"]["profit"] == approx(
        NETWORKS["voice-video"]["optimal_profit_21_prices"]
    )
    assert (solved["static"]["price"], len(solved["threshold"]["reserve"])) == ([7, 85], 2)
    assert "video, optimal" in cli("solve", "--scenario", "voice-video")[1]
    points = answer("solve", "--scenario", "voice-video", "--sweep", "slope=1,2")
    network = scenario("voice-video")
    for slope, point in zip((1, 2), points, strict=True):
        calls = [replace(call, demand=replace(call.demand, slope=slope)) for call in network.calls]
        best = solve_optimal(replace(network, calls=calls))
        assert (point["slope"], point["optimal"]["profit"]) == (slope, approx(best.profit))


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_a_comparison_stores_and_draws_summaries(cli, answer, no_drawing):
    scenarios = ("--scenario", "highway", "--scenario", "voice-video", "--scenario", "paper")
    briefly = ("--seeds", 1, "--steps", 16_384, "--checkpoints", 2)
    board = answer("compare", "ppo", *scenarios, *briefly, "--out", "out")
    assert {row["agent"] for row in board["leaderboard"] if row["scenario"] == "highway"} == {
        "ppo", "optimal", "threshold", "static", "uncoordinated",
    }  # fmt: skip
    for figure in set(no_drawing):  # once each, rather than once for each type of file
        figure.draw_without_rendering()
    kinds = [path.stem for path in sorted(Path("out/figures").glob("[12]-*.png"))]
    assert [kind.rpartition("-")[2] for kind in kinds] == [
        "curves",
        "loads",
        "types",
        "curves",
        "loads",
        "maps",
        "types",
    ]
    (run,) = Path("out/runs").glob("highway*")
    stored = strict_json((run / "run.json").read_text())["result"]
    assert (run / "run.json").stat().st_size < 50_000
    assert answer("score", run)["profit"] == stored["profit"]
    assert "cell 3, learned" in cli("score", run)[1]
    with open("out/regret_by_type.csv") as file:
        lost = [
            float(row["regret"]) for row in csv.DictReader(file) if row["scenario"] == "highway"
        ]
    assert sum(lost) == approx(stored["regret"])
