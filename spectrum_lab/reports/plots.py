"""The report's plots, each drawn on a Matplotlib axis of yours, or on pyplot's current one.

Give several plots the same `order` of names, and each name keeps its colour in all of them.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from spectrum_baselines import Score
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env import checks
from spectrum_env.arrays import Floats
from spectrum_lab.reports import network_plots
from spectrum_lab.reports.style import OPTIMAL_LINE, finish, label_levels, literal, numbered, series
from spectrum_lab.results.statistics import bootstrap_interval, interquartile_mean, scores_by_step

OCCUPANCY = "occupancy (busy channels)"
PRICE, PROFIT = "price (money per call)", "profit (money per unit time)"
SCORE_TICKS = (1, 0.98, 0.95, 0.9, 0.8, 0.5, 0, -2, -8, -30, *(-(10**n) for n in range(2, 16)))
SCORE_CEILING = 1.03  # the axis is the logarithm of the distance below this


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.gca()
    return ax


def _named(results: Score | Mapping[str, Score]) -> Mapping[str, Score]:
    if not results:
        raise ValueError("there is nothing to plot; pass a Score, or several by name")
    return {"learned": results} if isinstance(results, Score) else results


def are_of_a_network(results: Mapping[str, Score]) -> bool:
    return next(iter(results.values())).summary is not None


def _by_name(curves: Any) -> dict[str, list[Sequence[CurvePoint]]]:
    """Each name's curves, one per seed, from any of the forms that users hold."""

    def seeds(given: Any) -> list[Sequence[CurvePoint]]:
        given = getattr(given, "points", given)
        if not isinstance(given, Sequence) or isinstance(given, str) or not given:
            raise ValueError(f"expected a learning curve with points, or several; got {given!r}")
        if isinstance(given[0], CurvePoint):
            return [given]
        return [curve for each in given for curve in seeds(each)]

    named = curves if isinstance(curves, Mapping) else {"learned": curves}
    return {name: seeds(given) for name, given in named.items()}


def plot_learning_curves(
    curves: Any,
    baselines: Mapping[str, float] | None = None,
    ax: Axes | None = None,
    order: Sequence[str] = (),
) -> Axes:
    """The interquartile mean of each agent's curves, with a 95% bootstrap band.

    `curves` is a `LearningCurve` or its points, a list of those for several seeds, or a dict of
    either by name. The score axis stretches towards 1, so 0.95 and 0.99 stay apart beside −8.
    """
    named, ax = _by_name(curves), _axes(ax)
    lowest = min([0.4, *(baselines or {}).values()])
    for index, name, seeds in numbered(named, order):
        by_step = {step: row for step, row in scores_by_step(seeds).items() if step}
        if not by_step:
            if any(point.steps and point.score is not None for point in seeds[0]):
                warnings.warn(
                    f"the curves of {name!r} share no step, so are not drawn", stacklevel=2
                )
            continue
        steps, scores = list(by_step), np.minimum(list(by_step.values()), 1.01)
        style = series(index, len(steps), markevery=0.12 if len(steps) > 1 else 1)
        means = interquartile_mean(scores)
        ax.plot(steps, means, label=literal(name), **style)
        low, high = np.array([bootstrap_interval(row) for row in scores]).T
        ax.fill_between(steps, low, high, color=style["color"], alpha=0.13, linewidth=0)
        lowest = min(lowest, means.min())

    ax.set_xscale("log")
    ax.set_yscale("function", functions=(_stretch, lambda height: SCORE_CEILING - np.exp(-height)))
    bottom = SCORE_CEILING - 1.25 * (SCORE_CEILING - lowest)
    ticks = _spaced_ticks(bottom)
    ax.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylim(bottom, 1.011)
    label_levels(ax, baselines or {})
    return finish(ax, "environment steps", "score (share of optimal profit)")


def _spaced_ticks(bottom: float) -> list[float]:
    room = (_stretch(1) - _stretch(bottom)) / 18
    ticks: list[float] = [0, 1]
    for tick in SCORE_TICKS:
        if np.abs(_stretch(tick) - _stretch(np.array(ticks))).min() > room:
            ticks.append(tick)
    return sorted(tick for tick in ticks if tick >= bottom)


def _stretch(scores: Any) -> Floats:
    return -np.log(np.maximum(SCORE_CEILING - scores, 1e-6))


def plot_prices(
    results: Score | Mapping[str, Score],
    ax: Axes | None = None,
    phase: int = 0,
    order: Sequence[str] = (),
    call_type: int = 0,
) -> Axes:
    """Learned prices over the optimal ones, in one phase of the load, or for one type of call."""
    ax, named = _axes(ax), _named(results)
    if are_of_a_network(named):
        checks.integer("in a network, phase", phase, 0, 0)
        return network_plots.plot_prices(named, ax, call_type, order)
    checks.integer("in a cell, call_type", call_type, 0, 0)
    optimal = np.atleast_2d(next(iter(named.values())).optimal_prices)
    phase = checks.integer("phase", phase, 0, len(optimal) - 1)
    marker = "o" if optimal.shape[1] == 1 else ""
    ax.plot(optimal[phase], drawstyle="steps-mid", marker=marker, markersize=12, **OPTIMAL_LINE)
    prices = {name: np.atleast_2d(result.prices)[phase] for name, result in named.items()}
    _by_occupancy(ax, prices, PRICE, order)
    if (rejecting := next(iter(named.values())).max_price) is not None:
        label_levels(ax, {"reject": rejecting})
    return ax


def plot_regret(
    results: Score | Mapping[str, Score], ax: Axes | None = None, order: Sequence[str] = ()
) -> Axes:
    """Where each policy loses money, by occupancy or by type. Each adds up to its regret."""
    ax = _axes(ax)
    if are_of_a_network(_named(results)):
        return network_plots.plot_regret(_named(results), ax, order)
    lost = {k: np.atleast_2d(v.regret_by_occupancy).sum(axis=0) for k, v in _named(results).items()}
    peaks = [line.max() for line in lost.values() if line.max() > 0]
    if peaks and max(peaks) > 10 * min(peaks):  # or one bad agent would flatten the others
        ax.set_yscale(
            "symlog", linthresh=10.0 ** np.floor(np.log10(max(min(peaks), 1e-4 * max(peaks))))
        )
    _by_occupancy(ax, lost, "regret (money per unit time)", order).set_ylim(bottom=0)
    return ax


def plot_time_spent(
    results: Score | Mapping[str, Score], ax: Axes | None = None, order: Sequence[str] = ()
) -> Axes:
    """The share of time that each policy spends at each occupancy, or a network's first load."""
    if are_of_a_network(_named(results)):
        return network_plots.plot_time_spent(_named(results), _axes(ax), order)
    shares = {k: 100 * np.atleast_2d(v.stationary).sum(axis=0) for k, v in _named(results).items()}
    ax = _by_occupancy(_axes(ax), shares, "time spent (%)", order)
    ax.set_ylim(bottom=0)
    return ax


def _by_occupancy(ax: Axes, lines: Mapping[str, Floats], up: str, order: Sequence[str]) -> Axes:
    for index, name, values in numbered(lines, order):
        ax.plot(values, label=literal(name), **series(index, len(values)))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    return finish(ax, OCCUPANCY, up)
