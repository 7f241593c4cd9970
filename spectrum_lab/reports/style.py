"""The look that all pictures share."""

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from spectrum_lab.formatting import printable

# Okabe and Ito's colour-blind-safe palette, less its faint yellow, then Tol's wine and indigo.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#332288")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY = "#555555"
PAGE_WIDTH = 9  # inches
PHONE_WIDTH = 3.9  # inches, at which text keeps its size on a narrow screen
OPTIMAL_LINE: dict[str, Any] = {"color": "#b4b4b4", "linewidth": 6, "label": "optimal"}
DOTS_PER_INCH = 150
ROW_GAP = 0.08  # between rows of panels, so that a title stands apart from the axis above it
LONGEST_LABEL = 32
MOST_PANELS = 6  # more phases or demand curves than this share a picture
UNNAMED = "learned"  # the label of a policy or curve that is given without a name
OCCUPANCY = "occupancy (busy channels)"
PRICE = "price (money per call)"
PROFIT = "profit (money per unit time)"
REGRET = "regret (money per unit time)"
TIME_SPENT = "time spent (%)"
# Text stays text: searchable in a page, and in the font type that publishers ask for.
FILE_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "spectrum-env", "pdf.fonttype": 42}
FILE_SETTINGS |= dict.fromkeys(["figure.autolayout", "figure.constrained_layout.use"], False)
NO_DATE: Any = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
Line = TypeVar("Line")


class Draw(Protocol):
    """Draws a figure, at a width in inches."""

    def __call__(self, width: float = PAGE_WIDTH) -> Figure: ...


def given_or_current(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.gca()
    return ax


def numbered(lines: Mapping[str, Line], order: Sequence[str]) -> list[tuple[int, str, Line]]:
    """Each name and line, after the index of its colour: its place in `order`, or a later one."""
    names = list(dict.fromkeys([*order, *lines]))
    return [(names.index(name), name, line) for name, line in lines.items()]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def series(index: int, points: int, **changes: object) -> dict[str, Any]:
    """A colour and a marker, so that no line relies on colour alone."""
    every = max(1, points // 12) if points > 30 else 1
    return {
        "color": colour(index),
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 4,
        "markevery": (index % every, every),
        "linewidth": 1.4,
        **changes,
    }


def literal(name: str) -> str:
    """A user's name as Matplotlib text, never as mathematics."""
    name = printable(name)
    if len(name) > LONGEST_LABEL:
        name = f"{name[: LONGEST_LABEL - 9]}…{name[-8:]}"
    return name.replace("$", r"\$")


def label_levels(axes: Axes, levels: Mapping[str, float]) -> None:
    """Level lines, named at their right ends. Names that would overlap move down, on a leader."""
    for level in levels.values():
        axes.axhline(level, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
    scale = axes.yaxis.get_transform()
    bottom, top = scale.transform(np.array(axes.get_ylim()))
    name_height = np.inf  # heights are shares of the axes
    for name in sorted(levels, key=lambda name: -levels[name]):
        level = levels[name]
        (scaled,) = scale.transform(np.array([level]))
        line_height = (scaled - bottom) / (top - bottom)
        name_height = min(line_height, name_height - 0.055)
        axes.annotate(
            literal(name),
            (1, level),
            (1.03, name_height),
            xycoords=("axes fraction", "data"),
            textcoords="axes fraction",
            arrowprops={
                "arrowstyle": "-",
                "color": GREY,
                "lw": 0.6,
                "relpos": (0, 0.5),
                "shrinkB": 0,
            },
            va="center",
            color=GREY,
            fontsize="small",
            annotation_clip=False,
        )


def finish(axes: Axes, x_label: str, y_label: str) -> Axes:
    """Add the labels, the grid and a legend."""
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)
    # Labels are passed by hand, or names that start with an underscore would vanish.
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
    if lines:
        axes.legend(
            lines,
            [str(line.get_label()) for line in lines],
            fontsize="small",
            framealpha=0.85,
            edgecolor="none",
        )
    return axes


def panels(
    count: int = 1, width: float = 6.4, height: float = 4.0, columns: int = 3
) -> tuple[Figure, list[Axes]]:
    """A figure with panels in rows of up to `columns`. It needs no display and no pyplot."""
    columns = 1 if width <= PHONE_WIDTH else min(count, columns)
    height = min(height, 0.8 * width)
    rows = math.ceil(count / columns)
    figure = Figure((width, height * rows), layout=ConstrainedLayoutEngine(hspace=ROW_GAP))
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def shared_legend(figure: Figure) -> None:
    """Replace the panels' legends by one beneath them, where it hides no data."""
    of_panels = (axes.get_legend() for axes in figure.axes)
    legends = [legend for legend in of_panels if legend is not None]
    if legends:
        handles: Any = legends[0].legend_handles
        labels = [text.get_text() for text in legends[0].get_texts()]
        widest = 0.08 * max(map(len, labels)) + 0.6  # in inches
        columns = max(1, int(figure.get_figwidth() / widest))
        figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize="small",
        )
        figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(labels) / columns))
    for legend in legends:
        legend.remove()


def picture(figure: Figure, kind: str = "png") -> bytes:
    """The content of a "png", "pdf" or "svg" file. The same figure gives the same bytes."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(FILE_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        _lay_out_once(figure)
        figure.savefig(buffer, format=kind, dpi=DOTS_PER_INCH, metadata=NO_DATE[kind])
    return buffer.getvalue()


def _lay_out_once(figure: Figure) -> None:
    """Otherwise each file would lay the figure out again, and draw it twice."""
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
