import numpy as np
import pytest
from helpers import DAY_NIGHT, make
from matplotlib.figure import Figure

from spectrum_baselines import LearningCurve, score, solve_optimal
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env import Cell, LinearDemand, ModulatedCell
from spectrum_lab import plot_learning_curves, plot_prices, plot_regret, plot_time_spent
from spectrum_lab.reports.model_plots import demand_figure
from spectrum_lab.reports.presentation import plots_of, presentation_of


def hourly_load(slopes):
    """A cycle of 24 phases, whose demands take these slopes in turn."""
    phases = [
        Cell(6, 1 + hour / 8, demand=LinearDemand(slope=slopes[hour % len(slopes)]))
        for hour in range(24)
    ]
    return ModulatedCell(phases, np.roll(np.eye(24), 1, axis=1))


@pytest.mark.parametrize(("curves", "panels"), [(1, 1), (3, 3), (24, 1)])
def test_each_distinct_demand_curve_is_drawn_once_in_a_few_panels(curves, panels):
    slopes = 1 + np.arange(curves) / 10
    figure = demand_figure(solve_optimal(hourly_load(slopes), 21))
    with_curves = [axes for axes in figure.axes if axes.lines]
    drawn = [line.get_ydata() for axes in with_curves for line in axes.lines]
    assert len(with_curves) == panels
    assert [rates[0] for rates in drawn if len(rates)] == pytest.approx(10 * slopes)


def test_the_prices_of_many_phases_are_one_map_for_each_policy_and_a_narrow_table():
    cell = hourly_load([1])
    result = score(6.0, cell)
    figure = plots_of({"fixed": result}).figures()["prices"]()
    optimal, fixed = (image.get_array() for axes in figure.axes for image in axes.images)
    assert np.array_equal(optimal.T, result.optimal_prices)
    assert (fixed == 6).all()
    table = presentation_of(cell).learned_prices(result)
    assert table.headings[1:4] == [f"Price, phase {phase}" for phase in (0, 8, 16)]
    assert table.caption.startswith("3 of 24 phases")


def test_good_scores_stay_apart_beside_a_terrible_one():
    def flat(value):
        return [[CurvePoint(steps, value, 0, 0, None) for steps in (10, 100)]] * 2

    axes = Figure().add_subplot()
    plot_learning_curves({"good": flat(0.99), "bad": flat(-8)}, {"threshold": 0.96}, axes)
    heights = (axes.transScale + axes.transLimits).transform([(10, y) for y in (-8, 0.96, 0.99)])
    assert 0 < heights[0, 1] < heights[1, 1] < heights[2, 1] - 0.05 < 0.95


def test_plots_draw_the_scores_own_numbers():
    result = score(6.0, make(DAY_NIGHT))
    prices, regret, time = Figure().subplots(3)
    assert plot_prices(result, prices, phase=2) is prices
    assert np.array_equal(prices.lines[0].get_ydata(), result.optimal_prices[2])
    assert plot_regret(result, regret).lines[0].get_ydata().sum() == pytest.approx(result.regret)
    assert plot_time_spent(result, time).lines[0].get_ydata().sum() == pytest.approx(100)


def test_curves_come_in_any_form_and_baselines_are_named_on_their_lines():
    curve = LearningCurve(make())
    for steps, price in ((10, 5.5), (100, 7.5)):
        curve.checkpoint(price, steps)
    baselines = {"threshold": 0.961, "other": 0.96}
    for given in (curve, curve.points, [curve, curve], {"a": curve}, {"a": [curve.points]}):
        axes = plot_learning_curves(given, baselines, Figure().add_subplot())
        assert axes.lines[0].get_ydata().tolist() == [point.score for point in curve.points]
    first, second = axes.texts
    assert (first.get_text(), first.xy[1], second.xy[1]) == ("threshold", 0.961, 0.96)
    assert first.xyann[1] - second.xyann[1] > 0.05
