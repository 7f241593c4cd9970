from dataclasses import replace

import numpy as np
import pytest
from helpers import TESTS
from pytest import approx
from scipy import stats

from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env import Cell
from spectrum_lab import compare, load_comparison
from spectrum_lab.results.standings import agent_standing
from spectrum_lab.results.statistics import mean_curve
from spectrum_lab.runs.record import first_to_stay


def test_regret_that_was_not_counted_is_not_shown_as_zero():
    stored = load_comparison(TESTS / "data" / "format-3" / "benchmark")
    first, second = stored.runs["paper"]["rvi-q"]
    uncounted = replace(second, curve=[second.final._replace(cumulative_regret=None)])
    assert agent_standing("paper", "rvi-q", [first, second], 21, None).cumulative_regret > 0
    assert agent_standing("paper", "rvi-q", [first, uncounted], 21, None).cumulative_regret is None


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_figures")
def test_the_leaderboard_follows_from_the_runs():
    cells = {"small": Cell(5, 1, 20), "hopeless": Cell(primary_rate=18)}
    comparison = compare(["posterior-sampling"], cells, [3, 8, 9], out="out", steps=3000, workers=1)
    board = {(line.scenario, line.agent): line for line in comparison.leaderboard}
    line, runs = (
        board["small", "posterior-sampling"],
        comparison.runs["small"]["posterior-sampling"],
    )
    assert line.scores == {
        seed: run.result.score for seed, run in zip([3, 8, 9], runs, strict=True)
    }
    scores = list(line.scores.values())
    assert line.score == approx(np.mean(scores))
    low, high = stats.t.interval(0.95, 2, np.mean(scores), stats.sem(scores))
    assert line.interval == approx((low, min(high, 1)))
    firsts = [min(point.steps for point in run.curve if point.score >= 0.95) for run in runs]
    assert line.steps_to_goal == sorted(firsts)[1]
    lost = [run.final.cumulative_regret for run in runs]
    assert 0 < line.cumulative_regret == approx(np.mean(lost))
    assert {"numpy", "gymnasium", "spectrum-env"} <= runs[0].versions.keys()
    assert runs[0].spec.settings["prior_strength"] == 0.5  # the default, written out
    assert board["small", "optimal"].score == 1 > board["small", "threshold"].score
    assert board["hopeless", "posterior-sampling"].score is None


def test_the_step_from_which_a_curve_stays_ignores_an_early_touch():
    def curve(*scores):
        return [CurvePoint(steps, score, 0, 0, 0) for steps, score in enumerate(scores, 1)]

    assert first_to_stay(mean_curve([curve(1, 0, 0.9, 1), curve(1, 1, 1, 1)]), 0.95) == 3
    assert first_to_stay(mean_curve([curve(0.99, -0.66)]), 0.95) is None
