"""Learning curves, on an axis of scores that stretches towards 1."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike

from spectrum_baselines import LearningCurve
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env.arrays import Floats
from spectrum_lab.reports import style
from spectrum_lab.results.comparison import Comparison
from spectrum_lab.results.statistics import interquartile_mean, scores_by_step, seed_interval

SCORE_TICKS = (1, 0.98, 0.95, 0.9, 0.8, 0.5, 0, -2, -8, -30, *(-(10**n) for n in range(2, 16)))
SCORE_CEILING = 1.03  # the axis is the logarithm of the distance below this
Curve: TypeAlias = LearningCurve | Sequence[CurvePoint]
Curves: TypeAlias = Curve | Sequence[Curve]  # of one seed, or of several


def plot_learning_curves(
    curves: Curves | Mapping[str, Curves],
    baselines: Mapping[str, float] | None = None,
    ax: Axes | None = None,
    order: Sequence[str] = (),
) -> Axes:
    """Draw each agent's score by environment steps: the interquartile mean, with a 95% band.

    The score axis stretches towards 1, so that 0.95 and 0.99 stay apart beside −8. The band is the
    interval over seeds. If seeds have their points at different steps, each counts with its latest.

    Args:
        curves: a `LearningCurve` or its points, a list of those for several seeds, or a dict of
            either by name, such as `Comparison.curves` gives.
        baselines: scores to mark with level lines, by name.
        ax: the axes to draw on; by default pyplot's current ones.
        order: names in the order of their colours. Give several plots the same order, and each
            name keeps its colour in all of them.

    Returns:
        The axes that were drawn on.

    Example:
        >>> from matplotlib.figure import Figure
        >>> from spectrum_baselines import LearningCurve
        >>> from spectrum_env import Cell
        >>> curve = LearningCurve(Cell())
        >>> curve.checkpoint([5.0] * 20, steps=100)
        >>> curve.checkpoint([6.5] * 15 + [10] * 5, steps=1000)
        >>> plot_learning_curves(curve, {"optimal": 1.0}, Figure().add_subplot()).get_xlabel()
        'environment steps'
    """
    named = curves if isinstance(curves, Mapping) else {style.UNNAMED: curves}
    seeds_by_name = {name: _points_by_seed(given) for name, given in named.items()}
    ax = style.given_or_current(ax)
    baselines = baselines or {}
    lowest = min([0.4, *baselines.values()])
    for index, name, seeds in style.numbered(seeds_by_name, order):
        # A logarithmic axis has no step 0.
        by_step = {step: row for step, row in scores_by_step(seeds).items() if step}
        if not by_step:
            continue
        steps = list(by_step)
        scores = np.minimum(list(by_step.values()), 1.01)
        line = style.series(index, len(steps), markevery=0.12 if len(steps) > 1 else 1)
        means = interquartile_mean(scores)
        ax.plot(steps, means, label=style.literal(name), **line)
        if len(seeds) > 1:
            low, high = np.minimum([seed_interval(row) for row in scores], 1.011).T
            ax.fill_between(steps, low, high, color=line["color"], alpha=0.08, linewidth=0)
        lowest = min(lowest, means.min())

    ax.set_xscale("log")
    _set_score_axis(ax, lowest)
    style.label_levels(ax, baselines)
    return style.finish(ax, "environment steps", "score (share of optimal profit)")


def curves_figure(comparison: Comparison, scenario: str, width: float = style.PAGE_WIDTH) -> Figure:
    figure, (axes,) = style.panels(1, width, height=4.2)
    plot_learning_curves(
        comparison.curves(scenario), comparison.baseline_scores(scenario), axes, comparison.agents
    )
    style.shared_legend(figure)
    return figure


def _points_by_seed(given: object) -> list[Sequence[CurvePoint]]:
    """One agent's curves, from any of the forms that users hold."""
    given = getattr(given, "points", given)
    if not isinstance(given, Sequence) or isinstance(given, str) or not given:
        raise ValueError(f"expected a learning curve with points, or several; got {given!r}")
    if isinstance(given[0], CurvePoint):
        return [given]
    return [curve for each in given for curve in _points_by_seed(each)]


def _set_score_axis(ax: Axes, lowest_score: float) -> None:
    ax.set_yscale("function", functions=(_height_of, _score_at))
    bottom = SCORE_CEILING - 1.25 * (SCORE_CEILING - lowest_score)
    ticks = _spaced_ticks(bottom)
    ax.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylim(bottom, 1.011)


def _spaced_ticks(bottom: float) -> list[float]:
    room = (_height_of(1) - _height_of(bottom)) / 18
    ticks: list[float] = [0, 1]
    for tick in SCORE_TICKS:
        if np.abs(_height_of(tick) - _height_of(ticks)).min() > room:
            ticks.append(tick)
    return sorted(tick for tick in ticks if tick >= bottom)


def _height_of(scores: ArrayLike) -> Floats:
    return -np.log(np.maximum(np.subtract(SCORE_CEILING, scores), 1e-6))


def _score_at(heights: Floats) -> Floats:
    return SCORE_CEILING - np.exp(-heights)
