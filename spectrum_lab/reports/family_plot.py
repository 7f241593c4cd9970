"""One picture of suite version 2: a panel for each family, with score against its dial."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from spectrum_env.draws.families import DRAWN_TASKS, FAMILIES
from spectrum_lab.formatting import printable, with_note
from spectrum_lab.reports.style import GREY, PAGE_WIDTH, PHONE_WIDTH, ROW_GAP, literal, series
from spectrum_lab.results.drawn_summary import DrawnSummary
from spectrum_lab.results.suite import FAMILIES_IN_MEAN
from spectrum_lab.results.summary import MODEL_MARK, Row
from spectrum_lab.results.tracks import INFORMED

FLOOR_GREY = "#dde1e6"
PANEL_INCHES = 2.3
PUBLISHED_AS_USUAL = "Published results have the standard budgets and draws."


def families_figure(summary: DrawnSummary, width: float = PAGE_WIDTH) -> Figure:
    is_narrow = width <= PHONE_WIDTH
    columns = min(2 if is_narrow else 4, len(summary.families) + 1)
    rows = math.ceil((len(summary.families) + 1) / columns)  # the legend has a place of its own
    height = 0.5 + rows * PANEL_INCHES * (0.8 if is_narrow else 1)
    figure = Figure((width, height), layout=ConstrainedLayoutEngine(hspace=ROW_GAP))
    font_size = 7 if is_narrow else 8.5
    for index, (family, tasks) in enumerate(summary.families.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        names = _draw_rows(axes, summary, tasks)  # the same in every panel
        _label(axes, summary, family, font_size)
        if index % columns:
            axes.tick_params(labelleft=False)
        else:
            axes.set_ylabel("score, clipped at 0", fontsize=font_size)

    legend_place = figure.add_subplot(rows, columns, len(summary.families) + 1)
    legend_place.set_axis_off()
    # Labels are passed by hand, or names that start with an underscore would vanish.
    legend_place.legend(
        names.keys(),
        names.values(),
        loc="center left",
        frameon=False,
        fontsize=font_size - 0.5,
        title=f"{MODEL_MARK} learns a model",
        title_fontsize=font_size - 0.5,
    )
    title = summary.title() if summary.standard else f"{summary.title()}\n{PUBLISHED_AS_USUAL}"
    figure.suptitle(title, fontsize=font_size + 1.5, wrap=True)
    return figure


def _draw_rows(axes: Axes, summary: DrawnSummary, tasks: list[str]) -> dict[Artist, str]:
    """Returns what it drew for each row, with the row's name for the legend."""
    names: dict[Artist, str] = {}
    for index, row in enumerate(summary.agents):
        bold = {"linewidth": 2.6, "markersize": 6, "zorder": 3}
        line = _draw_agent(axes, row, _scores(row, tasks), index, bold)
        _draw_runs(axes, row, tasks, line)
        names[line] = _name(row)

    baseline = _scores(summary.baseline, tasks)
    (line,) = axes.plot(baseline, color=GREY, linewidth=1, linestyle=":", marker="_")
    names[line] = summary.baseline.agent

    mark = "published" if summary.agents else ""
    thin = {"linewidth": 1.0, "markersize": 3.0} if summary.agents else {}
    # A request may have lowered the budgets of data, and published scores do not belong at those.
    is_moved = [summary._dial(task) != DRAWN_TASKS[task].value for task in tasks]
    rivals = [row for row in summary.published if row is not summary._floor]
    # They take their colours from the other end, so that the user's agents do not change them.
    alphabetical = sorted(row.agent for row in rivals)
    for row in rivals:
        scores = np.where(is_moved, math.nan, _scores(row, tasks)).tolist()
        line = _draw_agent(axes, row, scores, -1 - alphabetical.index(row.agent), thin)
        names[line] = _name(row, mark)
    names[_draw_floor(axes, summary._floor, tasks)] = _name(summary._floor, mark)
    return names


def _name(row: Row, mark: str = "") -> str:
    notes = [mark, INFORMED if row.track == INFORMED else ""]
    return row._marked(with_note(literal(printable(row.agent)), ", ".join(filter(None, notes))))


def _draw_agent(
    axes: Axes, row: Row, scores: list[float], colour_index: int, sizes: dict[str, float]
) -> Line2D:
    style = series(colour_index, len(scores), linestyle="--" if row.track == INFORMED else "-")
    style.update(sizes)
    (line,) = axes.plot(scores, clip_on=False, **style)
    return line


def _draw_floor(axes: Axes, row: Row, tasks: list[str]) -> Artist:
    """An area that reaches past the first level and the last, to the panel's edges."""
    scores = _scores(row, tasks)
    heights = [scores[0], *scores, scores[-1]]
    return axes.fill_between(range(-1, len(tasks) + 1), heights, color=FLOOR_GREY, linewidth=0)


def _scores(row: Row, tasks: list[str]) -> list[float]:
    """With NaN, which leaves a gap, for a task that has none."""
    scores = (row.tasks[task].score for task in tasks)
    return [math.nan if score is None else score for score in scores]


def _draw_runs(axes: Axes, row: Row, tasks: list[str], line: Line2D) -> None:
    colour = line.get_color()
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
