"""Learning curves, on an axis of scores that stretches towards 1."""

from collections.abc import Mapping, Sequence
from itertools import cycle, product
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
from spectrum_lab.results.curves import published_curves
from spectrum_lab.results.statistics import interquartile_mean, scores_by_step, seed_interval
from spectrum_lab.results.suite import VERSION_1
from spectrum_lab.results.summary import PUBLISHED_MARK

SCORE_TICKS = (1, 0.98, 0.95, 0.9, 0.8, 0.5, 0, -2, -8, -30, *(-(10**n) for n in range(2, 16)))
AXIS_POLE = 1.03  # the axis is the logarithm of the distance below this
BEHIND_STYLES = tuple(product(("", "x", "+", "."), ("-", "--", "-.", ":")))  # marker and dashes
Curve: TypeAlias = LearningCurve | Sequence[CurvePoint]
Curves: TypeAlias = Curve | Sequence[Curve]  # of one seed, or of several


def plot_learning_curves(
    curves: Curves | Mapping[str, Curves],
    baselines: Mapping[str, float] | None = None,
    ax: Axes | None = None,
    order: Sequence[str] = (),
    behind: Mapping[str, Curves] | None = None,
) -> Axes:
    """Draw each agent's score by environment steps: the interquartile mean, with a 95% band.

    The score axis stretches towards 1, so that 0.95 and 0.99 stay apart beside −8. The band is the
    interval over seeds. If seeds have their points at different steps, each counts with its latest.

    Args:
        curves: a `LearningCurve` or its points, a list of those for several seeds, or a dict of
            either by name, such as `Comparison.curves` gives.
        baselines: scores to mark with level lines, by name. If one is named "ceiling", as in
            `Comparison.baseline_scores` of a hidden load, every score is drawn as a share of it,
            and "optimal" is left out.
        ax: the axes to draw on; by default pyplot's current ones.
        order: names in the order of their colours. Give several plots the same order, and each
            name keeps its colour in all of them.
        behind: more curves by name, such as some of `published_curves`. They are drawn in grey,
            behind the others, and without bands.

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
    ceiling = baselines.get("ceiling")
    unit = ceiling or 1.0
    if ceiling:
        baselines = {name: score / unit for name, score in baselines.items() if name != "optimal"}
    lowest = min([0.4, *baselines.values()])
    for index, name, seeds in style.numbered(seeds_by_name, order):
        steps, scores = _to_draw(seeds, unit)
        if not steps:
            continue
        line = style.series(index, len(steps), markevery=0.12 if len(steps) > 1 else 1)
        means = interquartile_mean(scores)
        ax.plot(steps, means, label=style.literal(name), **line)
        if len(seeds) > 1:
            low, high = np.minimum([seed_interval(row) for row in scores], 1.011).T
            ax.fill_between(steps, low, high, color=line["color"], alpha=0.08, linewidth=0)
        lowest = min(lowest, means.min())
    for (name, given), (marker, dashes) in zip((behind or {}).items(), cycle(BEHIND_STYLES)):
        steps, scores = _to_draw(_points_by_seed(given), unit)
        if steps:
            means = interquartile_mean(scores)
            (drawn,) = ax.plot(steps, means, dashes, label=style.literal(name))
            drawn.set(color=style.GREY, alpha=0.7, zorder=1)
            if len(steps) == 1:
                drawn.set(marker=marker or "o")
            else:
                drawn.set(marker=marker, markevery=0.12)
            lowest = min(lowest, means[-1])  # a poor start may run off the picture

    ax.set_xscale("log")
    _set_score_axis(ax, lowest)
    style.label_levels(ax, baselines)
    whole = "the ceiling" if ceiling else "optimal profit"
    return style.finish(ax, "environment steps", f"score (share of {whole})")


def curves_figure(comparison: Comparison, scenario: str, width: float = style.PAGE_WIDTH) -> Figure:
    figure, (axes,) = style.panels(1, width, height=4.2)
    results = comparison._scenarios[scenario]
    curves = {agent: [run.curve for run in runs] for agent, runs in results.shown_runs.items()}
    baselines = {
        line.agent: line.score
        for line in results.shown_lines
        if line.is_baseline and line.score is not None
    }
    plot_learning_curves(curves, baselines, axes, comparison.agents, _rivals(comparison, scenario))
    style.shared_legend(figure)
    return figure


def _rivals(comparison: Comparison, task: str) -> dict[str, Curves]:
    """The curves of the best published agents, in each track that the user's agents are in."""
    summary = comparison.suite
    if summary is None or summary.version != VERSION_1.version:
        return {}
    curves = published_curves(task)
    best = (rival for row in summary.agents for rival in summary._best_rivals(row.track, task))
    names = {rival.agent + PUBLISHED_MARK for rival in best}
    shown = comparison._scenarios[task].shown_published
    return {name: list(map(shown, seeds)) for name, seeds in curves.items() if name in names}


def _to_draw(seeds: Sequence[Sequence[CurvePoint]], unit: float) -> tuple[list[int], Floats]:
    """The steps, and the scores by step and seed. A logarithmic axis has no step 0."""
    by_step = {step: row for step, row in scores_by_step(seeds).items() if step}
    return list(by_step), np.minimum(np.divide(list(by_step.values()), unit), 1.01)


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
    bottom = AXIS_POLE - 1.25 * (AXIS_POLE - lowest_score)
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
    return -np.log(np.maximum(np.subtract(AXIS_POLE, scores), 1e-6))


def _score_at(heights: Floats) -> Floats:
    return AXIS_POLE - np.exp(-heights)
