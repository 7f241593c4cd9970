"""The picture of a day's plan: the traffic, the prices and the blocking, by time of day."""

import textwrap

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from spectrum_env.arrays import Floats
from spectrum_lab.day_plans.findings import Findings, Verdict, verdict_of
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY
from spectrum_lab.formatting import figure as number
from spectrum_lab.reports.style import COLOURS, GREY, PAGE_WIDTH, PHONE_WIDTH

REJECTING = "#a6abb2"
MOST_COLOURS = 12
BAR_COLOURS = {
    Verdict.KEPT: COLOURS[5],
    Verdict.KEPT_ON_THE_MEAN_DAY: COLOURS[5],
    Verdict.AT_RISK: COLOURS[4],
    Verdict.BROKEN: COLOURS[3],
    Verdict.UNKEEPABLE: COLOURS[1],
}


def day_figure(findings: Findings, width: float = PAGE_WIDTH) -> Figure:
    is_narrow = width <= PHONE_WIDTH
    figure = Figure((width, 11 if is_narrow else 9), layout="constrained")
    traffic, prices, blocking = figure.subplots(3, sharex=True, height_ratios=[1, 2.2, 1.1])
    request = findings.request
    edges = (request.first_minute + np.arange(0, MINUTES_IN_A_DAY + 1, request.period)) / 60
    panels = {
        traffic: ("Your own calls per hour", _draw_traffic),
        prices: ("What to charge for a call", _draw_prices),
        blocking: (f"Your own calls that are blocked, {findings.scope}", _draw_blocking),
    }
    hours = range(0, 25, 6 if is_narrow else 3)
    for axes, (title, draw) in panels.items():
        _add_legend(axes, draw(axes, findings, edges), is_narrow)
        axes.set_title(textwrap.fill(title, 34 if is_narrow else 80), loc="left", fontsize="medium")
        axes.set_xticks(hours, [f"{hour:02}:00" for hour in hours])
        axes.tick_params(labelbottom=True)
        axes.spines[["top", "right"]].set_visible(False)
    blocking.set_xlim(edges[0], edges[-1])

    earning = f"Spare channels bring in {number(findings.revenue, 2)} a day."
    lines = [earning, findings.overall_verdict]
    title = "\n".join(textwrap.fill(line, 34 if is_narrow else 80) for line in lines)
    figure.suptitle(title, fontweight="bold", fontsize="medium" if is_narrow else "large")
    return figure


def _add_legend(axes: Axes, handles: list[Artist], is_narrow: bool) -> None:
    """Beside the panel, or on a phone below it."""
    if is_narrow:
        axes.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=2,
            ncols=2,
            columnspacing=0.8,
            handlelength=1.2,
            frameon=False,
            fontsize="small",
        )
    else:
        axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _over_the_day(findings: Findings, values: Floats) -> Floats:
    """A row for every period of the day, from those with data. The others hold NaN."""
    request = findings.request
    whole = np.full((MINUTES_IN_A_DAY // request.period, *values.shape[1:]), np.nan)
    whole[[load.number for load in request.loads]] = values
    return whole


def _draw_traffic(axes: Axes, findings: Findings, edges: Floats) -> list[Artist]:
    loads = findings.request.loads
    by_day = np.array([load.counted_days for load in loads])
    mean = _over_the_day(findings, np.array([load.rate for load in loads]))
    has_several_days = by_day.shape[1] > 1
    label = "average day" if has_several_days else "calls per hour"
    line = axes.stairs(mean, edges, baseline=None, color=COLOURS[0], linewidth=2, label=label)
    handles: list[Artist] = [line]
    if has_several_days:
        least = _over_the_day(findings, np.nanmin(by_day, axis=1))
        most = _over_the_day(findings, np.nanmax(by_day, axis=1))
        label = "quietest to busiest day"
        handles.append(
            axes.stairs(
                most, edges, baseline=least, fill=True, color="#cfe5f4", label=label, zorder=0
            )
        )
    axes.set_ylim(0, 1.08 * max(np.nanmax(by_day), 1))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return handles


def _draw_prices(axes: Axes, findings: Findings, edges: Floats) -> list[Artist]:
    prices = np.array([period.prices for period in findings.periods], float)
    bands = _price_bands(np.unique(prices[np.isfinite(prices)]))
    # Colours go by rank, so that prices which lie close together can still be told apart.
    colours = [*colormaps["RdYlBu_r"](np.linspace(0.05, 0.95, len(bands))), REJECTING]
    ranks = np.searchsorted([band[-1] for band in bands], prices)  # "reject" is NaN, and comes last
    axes.pcolormesh(
        edges,
        np.arange(prices.shape[1] + 1) - 0.5,
        _over_the_day(findings, ranks.astype(float)).T,
        cmap=ListedColormap(colours),
        vmin=-0.5,
        vmax=len(bands) + 0.5,
        rasterized=True,
    )
    axes.set_ylabel("channels that are busy")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    labels = [" to ".join(dict.fromkeys(f"{p:.4g}" for p in band[[0, -1]])) for band in bands]
    pairs = zip(colours[::-1], ["do not sell", *labels[::-1]], strict=True)
    handles: list[Artist] = [Patch(color=colour, label=label) for colour, label in pairs]
    if len(findings.periods) < len(edges) - 1:
        handles.append(Patch(facecolor="white", edgecolor=GREY, linewidth=0.5, label="no data"))
    return handles


def _price_bands(prices: Floats) -> list[Floats]:
    """The distinct prices, in rising order, each alone or with its neighbours."""
    if len(prices) <= MOST_COLOURS:
        return list(prices[:, np.newaxis])
    bounds = np.linspace(prices[0], prices[-1], MOST_COLOURS + 1)[1:-1]
    return [band for band in np.split(prices, prices.searchsorted(bounds)) if len(band)]


def _draw_blocking(axes: Axes, findings: Findings, edges: Floats) -> list[Artist]:
    request = findings.request
    limit = 100 * request.max_blocking
    width = request.period / 60
    middles = edges[[load.number for load in request.loads]] + width / 2
    percents = 100 * np.array([period.real_clock_blocking for period in findings.periods])
    verdicts = [verdict_of(period, request) for period in findings.periods]
    axes.bar(middles, percents, 0.85 * width, color=[BAR_COLOURS[each] for each in verdicts])
    handles: list[Artist] = [
        axes.axhline(
            limit, color="black", linestyle="--", linewidth=1, label=f"limit of {limit:g}%"
        )
    ]
    for verdict, colour in BAR_COLOURS.items():
        if verdict in verdicts:
            handles.append(Patch(color=colour, label=f"limit {verdict}"))
    least = 100 * np.array([each.real_clock_blocking_without_sales for each in findings.periods])
    handles += axes.plot(
        middles, least, "o", color=GREY, markersize=3, label="with no sales all day"
    )
    axes.set_ylim(0, 1.15 * max(percents.max(), limit))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}%"))
    return handles
