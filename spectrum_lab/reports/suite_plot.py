"""One picture of a benchmark: agents × tasks, coloured against each task's best simple baseline."""

from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch, Rectangle
from matplotlib.typing import ColorType

from spectrum_lab.reports.style import COLOURS, GREY, PAGE_WIDTH, PHONE_WIDTH, literal
from spectrum_lab.results import hardness
from spectrum_lab.results.summary import MODEL_NOTE, Row, ScoreCell, ScoreTable, Section, Summary

ABOVE = COLOURS[0]
BELOW = COLOURS[1]
BASELINE_GREY = "#e3e7eb"
INK = "#1c2733"
ROW_INCHES = 0.33
MEASURE_ROWS = 0.55  # the height of a line of measures, as a share of a row of scores


class _Shade(NamedTuple):
    colour: str
    strength: float  # from 0 for white to 1 for the colour itself

    def rgb(self) -> ColorType:
        red, green, blue = 1 - self.strength * (1 - np.array(to_rgb(self.colour)))
        return red, green, blue


class _Tile(NamedTuple):
    text: str
    font_size: int
    ink: ColorType
    face: ColorType


LEGEND = {
    "above the baseline": _Shade(ABOVE, 0.75),
    "below it": _Shade(BELOW, 0.35),
    "0 or less": _Shade(BELOW, 0.8),
}


def suite_figure(summary: Summary, width: float = PAGE_WIDTH) -> Figure:
    table = ScoreTable.of(summary)
    sections = table.sections
    lines = table.lines
    row_count = len(lines) + sum(bool(section.heading) for section in sections)
    is_narrow = width <= PHONE_WIDTH
    font_size = _font_size(is_narrow)
    rows_of_measures = 0 if is_narrow else MEASURE_ROWS * len(hardness.HEADINGS) + 0.2
    height = 1.5 + ROW_INCHES * (row_count + rows_of_measures)
    if is_narrow:
        height += 0.6  # for headings that stand upright
    # A browser sets small text a little wider, which would cut off the longest name.
    figure = Figure((width, height), layout=ConstrainedLayoutEngine(w_pad=0.09))
    axes = figure.add_subplot()

    columns = [*range(len(summary.tasks)), len(summary.tasks) + 0.2]  # the mean stands apart
    baselines = [cell.score or 0.0 for cell in _cells(summary.baseline)]
    places = _draw_headings(axes, sections, font_size)
    for y, (_, row) in zip(places, lines, strict=True):
        for x, cell, baseline in zip(columns, _cells(row), baselines, strict=True):
            _draw_tile(axes, x, y, _tile(cell, baseline, row is summary.baseline, is_narrow))

    if is_narrow:
        axes.set_xticks(columns, [*summary.tasks, "mean"], fontsize=font_size, rotation=90)
    else:
        axes.set_xticks(columns, [*summary.tasks, "mean"], fontsize=7.4, rotation=0)
        _draw_measures(axes, summary.tasks, top=-0.5 - rows_of_measures)
    axes.set_yticks(places, [literal(line.name) for line in lines], fontsize=font_size)
    axes.get_xticklabels()[-1].set_fontweight("bold")
    for label, line in zip(axes.get_yticklabels(), lines, strict=True):
        if any(line.row is row for row in summary.agents):
            label.set_fontweight("bold")
    axes.set(xlim=(-0.5, columns[-1] + 0.5), frame_on=False)
    axes.set_ylim(row_count - 0.5, -0.5 - rows_of_measures)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    figure.suptitle(summary.title(), fontsize=font_size + 1, wrap=True)
    patches = [Patch(color=shade.rgb(), label=name) for name, shade in LEGEND.items()]
    figure.legend(
        handles=patches,
        loc="outside lower center",
        ncols=3,
        frameon=False,
        fontsize=font_size,
        title=MODEL_NOTE,
        title_fontsize=font_size,
    )
    return figure


def _draw_measures(axes: Axes, tasks: list[str], top: float) -> None:
    """What makes each task hard, between its name and its scores."""
    write = partial(axes.text, va="center", color=GREY, fontsize=7.4)
    places = top + MEASURE_ROWS * (np.arange(len(hardness.HEADINGS)) + 0.5)
    for y, heading in zip(places, hardness.HEADINGS, strict=True):
        write(-0.01, y, heading.lower(), ha="right", transform=axes.get_yaxis_transform())
    for x, task in enumerate(tasks):
        for y, text in zip(places, hardness.hardness_of(task).texts(), strict=True):
            write(x, y, text, ha="center")


def _draw_headings(axes: Axes, sections: list[Section], font_size: int) -> list[int]:
    """Give each heading a row of its own. Returns the row of each line of scores."""
    places: list[int] = []
    y = 0
    for section in sections:
        if section.heading:
            axes.text(
                -0.48, y + 0.1, section.heading, va="center", fontsize=font_size, style="italic"
            )
            y += 1
        places += range(y, y + len(section.lines))
        y += len(section.lines)
    return places


def _font_size(is_narrow: bool) -> int:
    return 6 if is_narrow else 9


def _cells(row: Row) -> list[ScoreCell]:
    """Each task's score, and last the mean."""
    return [*map(ScoreCell.of_task, row.tasks.values()), ScoreCell.of_mean(row)]


def _tile(cell: ScoreCell, baseline: float, is_baseline: bool, is_narrow: bool) -> _Tile:
    font_size = _font_size(is_narrow)
    if cell.score is None:
        return _Tile(cell.status.replace(" ", "\n"), font_size - 2, ink=GREY, face="white")
    shade = _shade(cell.score, baseline)
    return _Tile(
        text=_short_text(cell.score, is_narrow),
        font_size=font_size,
        ink="white" if shade.strength > 0.62 else INK,
        face=BASELINE_GREY if is_baseline else shade.rgb(),
    )


def _draw_tile(axes: Axes, x: float, y: float, tile: _Tile) -> None:
    axes.add_patch(Rectangle((x - 0.48, y - 0.46), 0.96, 0.92, facecolor=tile.face))
    axes.text(
        x,
        y,
        tile.text,
        ha="center",
        va="center",
        linespacing=0.9,
        color=tile.ink,
        fontsize=tile.font_size,
    )


def _shade(score: float, baseline: float) -> _Shade:
    """Deeper the more of the way it has gone from the baseline to 1, or to 0."""
    if score > baseline:
        return _Shade(ABOVE, 0.15 + 0.7 * min((score - baseline) / (1 - baseline), 1))
    return _Shade(BELOW, 0.12 + 0.68 * min((baseline - score) / baseline, 1))


def _short_text(score: float, is_narrow: bool) -> str:
    """A minus sign and a second digit each take the room of one decimal."""
    decimals = 2 if is_narrow else 3
    if score < 0:
        decimals -= 1
    if score <= -10:
        decimals -= 1
    if score <= -1000:
        decimals = 0
    return f"{score:.{decimals}f}".replace("-", "−")
