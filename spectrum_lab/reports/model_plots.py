"""Pictures of the model itself: its demand, and its profit as one field changes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spectrum_baselines import Solution
from spectrum_env.arrays import Floats
from spectrum_env.demand import Demand
from spectrum_lab.formatting import spread_over
from spectrum_lab.reports import style
from spectrum_lab.reports.style import COLOURS, PAGE_WIDTH, literal

Profits = Mapping[str, Mapping[float, float]]  # by name, and then by the field's value
BASELINE_LINES: list[dict[str, Any]] = [
    {"color": "#1c2733", "linestyle": "-", "marker": "."},
    {"color": "#6b7580", "linestyle": "--", "marker": "x"},
    {"color": "#6b7580", "linestyle": ":", "marker": "+"},
    {"color": "#a0a8b0", "linestyle": "-", "marker": "1"},
    {"color": "#a0a8b0", "linestyle": "-.", "marker": "2"},
]


def sweep_figure(
    field: str,
    baselines: Profits,
    agents: Profits,
    order: Sequence[str] = (),
    width: float = PAGE_WIDTH,
) -> Figure:
    """The paper's Figure 3, for any field."""
    figure, (axes,) = style.panels(1, width, height=4.2)
    for name, line in zip(baselines, BASELINE_LINES, strict=False):
        _plot_profits(axes, baselines[name], label=name, linewidth=1.2, **line)
    for name, profits in agents.items():
        line = style.series(list(order).index(name), len(profits), markersize=6, linewidth=0.8)
        _plot_profits(axes, profits, label=literal(name), **line)
    best = max(baselines["optimal"].values())
    bottom, _ = axes.get_ylim()
    if bottom < -best < 0:
        _compress_losses(axes, best)
    style.finish(axes, field.replace("_", " "), style.PROFIT)
    style.shared_legend(figure)
    return figure


def _plot_profits(axes: Axes, profit_by_value: Mapping[float, float], **line: Any) -> None:
    values, profits = np.array(sorted(profit_by_value.items())).T
    axes.plot(values, profits, **line)


def _compress_losses(axes: Axes, best: float) -> None:
    """Make the axis logarithmic below −`best`, or one bad agent would flatten the others."""
    axes.set_yscale("symlog", linthresh=best, linscale=3)
    bottom = 1.3 * axes.dataLim.y0
    top = 1.08 * best
    losses = [-float(f"{best * 4**power:.1g}") for power in range(20)]
    ticks = [*MaxNLocator(4).tick_values(0, best), *losses]
    axes.set_yticks([tick for tick in ticks if bottom <= tick <= top])
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(bottom, top)


class _Curve(NamedTuple):
    """A demand curve, the phases or types of call that have it, and the optimal prices on it."""

    demand: Demand
    names: list[str]
    posted: Floats
    time: Floats


def demand_figure(optimum: Solution) -> Figure:
    """Each demand curve, the measurements behind it, and the prices that the optimum posts.

    Equal curves are drawn once. A few different ones get a panel each, and many share one.
    """
    curves = _distinct_curves(optimum)
    if len(curves) > style.MOST_PANELS:
        return _overlaid_figure(curves)
    figure, all_axes = style.panels(len(curves), PAGE_WIDTH, height=4)
    for axes, curve in zip(all_axes, curves, strict=True):
        demand = curve.demand
        if demand.measured is not None:
            _plot_measurements(axes, demand.measured, demand.max_price)
        _plot_demand(axes, demand, color=COLOURS[0], label="demand curve")
        _plot_posted_prices(axes, curve)
        axes.set_title(_title(curve), fontsize="medium")
        _finish_demand(axes)
    style.shared_legend(figure)
    return figure


def _distinct_curves(optimum: Solution) -> list[_Curve]:
    by_name = optimum.posted_prices()
    names_by_demand = defaultdict(list)
    for name, (demand, _, _) in by_name.items():
        names_by_demand[demand].append(name)
    curves = []
    for demand, names in names_by_demand.items():
        _, posted, time = zip(*(by_name[name] for name in names), strict=True)
        curves.append(_Curve(demand, names, np.concatenate(posted), np.concatenate(time)))
    return curves


def _title(curve: _Curve) -> str:
    first, *others = map(literal, curve.names)
    return f"{first} and {len(others)} more" if len(others) > 2 else ", ".join([first, *others])


def _overlaid_figure(curves: list[_Curve]) -> Figure:
    figure, (axes,) = style.panels(1, PAGE_WIDTH, height=4.5)
    shades = ScalarMappable(Normalize(0, len(curves) - 1), "viridis")
    for index, curve in enumerate(curves):
        _plot_demand(axes, curve.demand, color=shades.to_rgba(np.array(index)), linewidth=1)
        _plot_posted_prices(axes, curve, largest=60)
    bar = figure.colorbar(shades, ax=axes, label="demand curve")
    named = spread_over(len(curves), 12)
    bar.set_ticks(named, labels=[_title(curves[index]) for index in named])
    _finish_demand(axes)
    style.shared_legend(figure)
    return figure


def _plot_demand(axes: Axes, demand: Demand, **line: Any) -> None:
    prices = np.union1d(demand.knots, np.linspace(demand.min_price, demand.max_price, 400))
    axes.plot(prices, demand(prices), **line)


def _finish_demand(axes: Axes) -> None:
    label = "optimal prices (a larger dot is posted for longer)"
    axes.plot([], "o", color=COLOURS[1], alpha=0.6, label=label)
    style.finish(axes, style.PRICE, "secondary calls per unit time")


def _plot_measurements(axes: Axes, measured: Floats, max_price: float) -> None:
    prices, rates = measured.T
    axes.plot(prices, rates, ".", color="#9aa3ad", label="measured", rasterized=True)
    if prices.max() < max_price:
        axes.axvspan(prices.max(), max_price, color=COLOURS[4], alpha=0.12, linewidth=0)
        transform = axes.get_xaxis_transform()
        axes.text(max_price, 0.97, "never measured ", transform=transform, ha="right", va="top")


def _plot_posted_prices(axes: Axes, curve: _Curve, largest: float = 250) -> None:
    """A dot on the curve for each narrow band of prices, larger the longer it is posted."""
    demand, _, posted, time = curve
    shares, edges = np.histogram(posted, 200, (demand.min_price, demand.max_price), weights=time)
    totals, _ = np.histogram(posted, edges, weights=time * posted)
    is_posted = shares > 0
    means = totals[is_posted] / shares[is_posted]
    sizes = 8 + largest * shares[is_posted] / shares.max()
    axes.scatter(means, demand(means), sizes, COLOURS[1], alpha=0.6, linewidths=0, zorder=3)
