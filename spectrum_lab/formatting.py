"""Output in which names that users chose stay plain text: files, JSON, CSV and the terminal."""

import codecs
import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

NO_VALUE = "–"
FORMULA_STARTS = ("=", "+", "-", "@")
CLOSEST_ASCII = "spectrum-env"  # a codec error handler, for consoles without Unicode
LOOKALIKES = str.maketrans(
    {"–": "-", "−": "-", "×": "x", "…": "...", "²": "^2", "±": "+-", "─": "-"}
)


class Table(NamedTuple):
    """Text in rows and columns, ready to be laid out in a terminal, a file or a picture."""

    headings: list[str]
    rows: list[list[str]]
    caption: str = ""


class CsvTable(NamedTuple):
    """The content of a CSV file. Unlike a `Table`, it holds numbers as numbers."""

    columns: Sequence[str]
    rows: Iterable[Iterable[object]]


def _closest_ascii(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end].translate(LOOKALIKES)
    return text.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(CLOSEST_ASCII, _closest_ascii)


def printable(text: str) -> str:
    """One line, with control characters spelt out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def html_text(text: str) -> str:
    """HTML that shows a user's words just as they are."""
    return escape(printable(text))


def with_note(name: str, note: str) -> str:
    return f"{name} ({note})" if note else name


def spread_over(count: int, most: int) -> list[int]:
    """At most so many of the numbers below `count`, evenly spaced from 0."""
    return list(range(0, count, math.ceil(count / most)))


def prices_on_offer(price_levels: int | None) -> str:
    return f"{price_levels:,} prices" if price_levels else "any price"


def fields_of(thing: object, *names: str) -> dict[str, Any]:
    """Those of these attributes that it has, by name."""
    return {name: getattr(thing, name) for name in names if hasattr(thing, name)}


def slug(name: str) -> str:
    """A short piece of a file name, with no path separator or dot. It need not be unique."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40] or "x"


def plain(value: object) -> Any:
    """The value in JSON's own types, with null for whatever is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: object) -> str:
    return json.dumps(plain(value), allow_nan=False)


def to_csv(table: CsvTable) -> bytes:
    """UTF-8 CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(table.columns)
    for row in table.rows:
        writer.writerow([_csv_value(value) for value in plain(list(row))])
    text = buffer.getvalue()
    # Excel needs the byte-order mark to read anything beyond ASCII.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _csv_value(value: object) -> object:
    if not isinstance(value, str):
        return value
    is_formula = value.lstrip().startswith(FORMULA_STARTS)
    return f"'{printable(value)}" if is_formula else printable(value)


def to_markdown(table: Table, has_figures: bool = True) -> str:
    """With figures, all columns but the first are aligned right. Nothing is escaped."""
    rules = ["---"] + ["--:" if has_figures else "---"] * (len(table.headings) - 1)
    lines = [table.headings, rules, *table.rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def to_html(table: Table, css_class: str) -> str:
    """Without its caption."""
    headings = [html_text(heading) for heading in table.headings]
    rows = [heading_row(headings)]
    rows += [html_row(headings, map(html_text, row)) for row in table.rows]
    return f'<div class="wide"><table class="cards {css_class}">{"".join(rows)}</table></div>'


def heading_row(headings: Iterable[str]) -> str:
    cells = "".join(f"<th>{heading}</th>" for heading in headings)
    return f'<tr class="headings">{cells}</tr>\n'


def html_row(headings: Iterable[str], cells: Iterable[str], css_class: str = "") -> str:
    """Both are HTML already. Each cell carries its heading, for a narrow screen to show."""
    pairs = zip(headings, cells, strict=True)
    body = "".join(f'<td data-name="{heading}">{cell}</td>' for heading, cell in pairs)
    return f'<tr class="{css_class}">{body}</tr>\n' if css_class else f"<tr>{body}</tr>\n"


def aligned(table: Table, left: int) -> str:
    """A table as text, with the first `left` columns flush left and the rest flush right."""
    rows = [table.headings, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def padded(index: int, cell: str) -> str:
        text = "-" if cell == NO_VALUE else cell
        return text.ljust(widths[index]) if index < left else text.rjust(widths[index])

    lines = ("  ".join(padded(index, cell) for index, cell in enumerate(row)) for row in rows)
    return "\n".join(lines)


def percent(share: float) -> str:
    """To two decimals, or two digits if that is more. Below a millionth, it is only "<0.0001%"."""
    if 0 < share < 1e-6:
        return "<0.0001%"
    return f"{100 * share:.2g}%" if 0 < share < 0.001 else f"{100 * share:.2f}%"


def figure(value: float | None, decimals: int = 3) -> str:
    """A number for a table: fixed decimals, unless they would hide it or run long."""
    if value is None:
        return NO_VALUE
    if value and not 10.0**-decimals <= abs(value) < 1e9:
        return f"{value:.2e}"
    return f"{value:,.{decimals}f}"
