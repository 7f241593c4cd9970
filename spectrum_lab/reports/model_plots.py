"""Pictures of the model itself: its demand, and its profit as one field changes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spectrum_baselines import Solution
from spectrum_env.arrays import Floats
from spectrum_env.demand import Demand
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


def demand_figure(optimum: Solution) -> Figure:
    """Each demand curve, the measurements behind it, and the prices that the optimum posts."""
    curves = optimum.posted_prices()
    figure, all_axes = style.panels(len(curves), PAGE_WIDTH, height=4)
    for axes, name in zip(all_axes, curves, strict=True):
        demand, posted, time = curves[name]
        if demand.measured is not None:
            _plot_measurements(axes, demand.measured, demand.max_price)
        prices = np.union1d(demand.knots, np.linspace(demand.min_price, demand.max_price, 400))
        axes.plot(prices, demand(prices), color=COLOURS[0], label="demand curve")
        _plot_posted_prices(axes, demand, posted, time)
        axes.set_title(literal(name), fontsize="medium")
        style.finish(axes, style.PRICE, "secondary calls per unit time")
    style.shared_legend(figure)
    return figure


def _plot_measurements(axes: Axes, measured: Floats, max_price: float) -> None:
    prices, rates = measured.T
    axes.plot(prices, rates, ".", color="#9aa3ad", label="measured", rasterized=True)
    if prices.max() < max_price:
        axes.axvspan(prices.max(), max_price, color=COLOURS[4], alpha=0.12, linewidth=0)
        transform = axes.get_xaxis_transform()
        axes.text(max_price, 0.97, "never measured ", transform=transform, ha="right", va="top")


def _plot_posted_prices(axes: Axes, demand: Demand, posted: Floats, time: Floats) -> None:
    """A dot on the curve for each narrow band of prices, larger the longer it is posted."""
    shares, edges = np.histogram(posted, 200, (demand.min_price, demand.max_price), weights=time)
    totals, _ = np.histogram(posted, edges, weights=time * posted)
    is_posted = shares > 0
    means = totals[is_posted] / shares[is_posted]
    sizes = 8 + 250 * shares[is_posted] / shares.max()
    axes.scatter(means, demand(means), sizes, COLOURS[1], alpha=0.6, linewidths=0, zorder=3)
    axes.plot([], "o", color=COLOURS[1], alpha=0.6, label="optimal prices, by time posted")
