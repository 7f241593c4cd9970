"""One picture of suite version 2: a panel for each family, with score against its dial."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spectrum_env.draws.families import FAMILIES
from spectrum_lab.formatting import with_note
from spectrum_lab.reports.style import GREY, PAGE_WIDTH, PHONE_WIDTH, literal, series
from spectrum_lab.results.drawn_summary import FLOOR_AGENT, DrawnSummary
from spectrum_lab.results.suite import FAMILIES_IN_MEAN
from spectrum_lab.results.summary import Row
from spectrum_lab.results.tracks import INFORMED

FLOOR_GREY = "#dde1e6"
PANEL_INCHES = 2.3


def families_figure(summary: DrawnSummary, width: float = PAGE_WIDTH) -> Figure:
    is_narrow = width <= PHONE_WIDTH
    columns = min(2 if is_narrow else 4, len(summary.families) + 1)
    rows = math.ceil((len(summary.families) + 1) / columns)  # the legend has a place of its own
    height = 0.3 + rows * PANEL_INCHES * (0.8 if is_narrow else 1)
    figure = Figure((width, height), layout="constrained")
    font_size = 7 if is_narrow else 8.5
    for index, (family, tasks) in enumerate(summary.families.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw_rows(axes, summary, tasks)
        _label(axes, summary, family, font_size)
        if index % columns:
            axes.tick_params(labelleft=False)
        else:
            axes.set_ylabel("score, clipped at 0", fontsize=font_size)

    # Labels are passed by hand, or names that start with an underscore would vanish.
    drawn = [*figure.axes[0].lines, *figure.axes[0].collections]
    named = [artist for artist in drawn if artist.get_gid()]
    legend_place = figure.add_subplot(rows, columns, len(summary.families) + 1)
    legend_place.set_axis_off()
    labels = [str(artist.get_gid()) for artist in named]
    legend_place.legend(named, labels, loc="center left", frameon=False, fontsize=font_size - 0.5)
    figure.suptitle(summary.title(), fontsize=font_size + 1.5, wrap=True)
    return figure


def _draw_rows(axes: Axes, summary: DrawnSummary, tasks: list[str]) -> None:
    """A line carries its name for the legend as its gid. The user's own are bold, and on top."""
    places = np.arange(len(tasks))
    own_names = [row.agent for row in summary.agents]
    # Published agents take their colours from the other end, so that yours do not change them.
    published_names = sorted(row.agent for row in summary.published if row.agent != FLOOR_AGENT)
    for name, row in summary.rows():
        scores = _scores(row, tasks)
        is_own = any(row is own for own in summary.agents)
        if row is summary.baseline:
            axes.plot(places, scores, color=GREY, linewidth=1, linestyle=":", marker="_", gid=name)
        elif row.agent == FLOOR_AGENT and not is_own:
            edges = [-1, *places, len(tasks)]
            heights = [scores[0], *scores, scores[-1]]
            axes.fill_between(edges, heights, color=FLOOR_GREY, linewidth=0, gid=name)
        else:
            index = own_names.index(row.agent) if is_own else -1 - published_names.index(row.agent)
            style = series(index, len(tasks), linestyle="--" if row.track == INFORMED else "-")
            if is_own:
                style |= {"linewidth": 2.6, "markersize": 6, "zorder": 3}
                _draw_runs(axes, row, tasks, style["color"])
            elif summary.agents:
                style |= {"linewidth": 1, "markersize": 3}
            label = with_note(literal(name), INFORMED if row.track == INFORMED else "")
            axes.plot(places, scores, clip_on=False, gid=label.replace(") (", ", "), **style)


def _scores(row: Row, tasks: list[str]) -> list[float]:
    """With NaN, which leaves a gap, for a task that has none."""
    scores = (row.tasks[task].score for task in tasks)
    return [math.nan if score is None else score for score in scores]


def _draw_runs(axes: Axes, row: Row, tasks: list[str], colour: str) -> None:
    for place, task in enumerate(tasks):
        clipped = np.maximum(row.tasks[task].scores, 0)
        spread = place + np.linspace(-0.12, 0.12, len(clipped) + 2)[1:-1]
        axes.scatter(spread, clipped, s=7, color=colour, alpha=0.45, linewidths=0, zorder=2.5)


def _label(axes: Axes, summary: DrawnSummary, family: str, font_size: float) -> None:
    tasks = summary.families[family]
    axes.set_xticks(range(len(tasks)), [f"{summary._dial(task):,g}" for task in tasks])
    axes.set(xlim=(-0.3, len(tasks) - 0.7), ylim=(-0.03, 1.04))
    axes.set_xlabel(FAMILIES[family].dial, fontsize=font_size - 0.5)
    title = family if family in FAMILIES_IN_MEAN else f"{family} (not in the mean)"
    axes.set_title(title, fontsize=font_size + 1, fontweight="bold")
    axes.tick_params(labelsize=font_size - 1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25, linewidth=0.6)
