"""The picture of a day's plan: price by time and occupancy, over blocking by time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from spectrum_env.arrays import Floats
from spectrum_lab.day_plans.findings import Findings, verdict_of
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY
from spectrum_lab.reports import style
from spectrum_lab.reports.style import COLOURS, GREY, PAGE_WIDTH, PHONE_WIDTH

REJECTING = "#d5d9de"
MARKS = {"cannot be kept": "///", "broken": "xx"}


def day_figure(findings: Findings, width: float = PAGE_WIDTH) -> Figure:
    is_narrow = width <= PHONE_WIDTH
    figure = Figure((width, 7.2), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[2.2, 1])
    edges = np.arange(0, MINUTES_IN_A_DAY + 1, findings.request.period) / 60
    mesh = _draw_prices(above, findings, edges)
    figure.colorbar(mesh, ax=above, label=style.PRICE, location="top", pad=0.02, aspect=40)
    _draw_blocking(below, findings, edges)

    hours = range(0, 25, 6 if is_narrow else 3)
    below.set_xticks(hours, [f"{hour:02}:00" for hour in hours])
    below.set_xlim(0, 24)
    handles, _ = below.get_legend_handles_labels()
    handles.append(Patch(color=REJECTING, label="reject"))
    for verdict in sorted(MARKS.keys() & set(map(verdict_of, findings.periods))):
        handles.append(Patch(label=f"limit {verdict}", **_hatching(verdict)))
    if len(findings.periods) < len(edges) - 1:
        handles.append(Patch(facecolor="white", edgecolor=GREY, linewidth=0.5, label="no data"))
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=2 if is_narrow else 4,
        frameon=False,
        fontsize="small",
    )
    return figure


def _hatching(verdict: str) -> dict[str, Any]:
    return {"fill": False, "hatch": MARKS[verdict], "color": COLOURS[1], "linewidth": 0}


def _over_the_day(findings: Findings, values: list[Any]) -> Floats:
    """A row for every period of the day, from those with data. The others hold NaN."""
    request = findings.request
    known = np.array(values, float)
    whole = np.full((MINUTES_IN_A_DAY // request.period, *known.shape[1:]), np.nan)
    whole[[load.minute // request.period for load in request.loads]] = known
    return whole


def _draw_prices(axes: Axes, findings: Findings, edges: Floats) -> QuadMesh:
    cell = findings.request.cell
    prices = _over_the_day(findings, [period.prices for period in findings.periods])
    for load, period in zip(findings.request.loads, findings.periods, strict=True):
        span = (load.minute / 60, (load.minute + findings.request.period) / 60)
        axes.axvspan(*span, color=REJECTING, linewidth=0, zorder=0)
        if verdict_of(period) in MARKS:
            axes.axvspan(*span, zorder=2, **_hatching(verdict_of(period)))
    lowest = np.min(prices, initial=cell.max_price, where=np.isfinite(prices))
    mesh = axes.pcolormesh(
        edges,
        np.arange(cell.channels + 1) - 0.5,
        prices.T,
        cmap="viridis",
        vmin=lowest if lowest < cell.max_price else cell.min_price,
        vmax=cell.max_price,
        rasterized=True,
    )
    axes.set_ylabel(style.OCCUPANCY)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return mesh


def _draw_blocking(axes: Axes, findings: Findings, edges: Floats) -> None:
    limit = findings.request.max_blocking
    lines = {
        "these prices": ([period.blocking for period in findings.periods], COLOURS[0], "-"),
        "on the real clock": ([p.real_clock_blocking for p in findings.periods], COLOURS[1], "-"),
        "selling nothing": ([p.blocking_without_sales for p in findings.periods], COLOURS[2], ":"),
    }
    for label, (shares, colour, dashes) in lines.items():
        heights = _over_the_day(findings, shares)
        axes.stairs(heights, edges, baseline=None, label=label, color=colour, ls=dashes, lw=1.5)
    axes.axhline(limit, color=GREY, linestyle="--", linewidth=0.9, label="limit")
    highest = max(max(shares) for shares, _, _ in lines.values())
    axes.set_ylim(0, 1.1 * max(highest, limit))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="time of day", ylabel="primary calls blocked")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)
