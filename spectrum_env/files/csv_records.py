"""The rows and headings of a delimited text file, whatever its columns mean."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from spectrum_env.files.csv_options import LineError

# Roughly a number, with room for a currency on either side. `csv_numbers` reads it in earnest.
NUMBER = re.compile(r"\D{0,4}\d[\d.,'’\s]*(?:[eE][+-]?\d+)?\D{0,4}")
QUOTED_ROW_NUMBER = re.compile(r'\s*"\d+"')
GROUPED = re.compile(r"\D{0,4}[1-9]\d{0,2},\d{3}(?:\.\d+)?\D{0,4}")  # as in 2,590
WITH_A_COMMA = re.compile(r"\D{0,4}[\d.]+,[\d.]+\D{0,4}")
ADVICE = "if the first column holds row names, as R writes it, give every column a heading"
DELIMITERS = (",", ";", "\t", "|")
UNIT = re.compile(r"\s*[(\[].*[)\]]$")  # as in "Price (EUR)"
UNIT_CELL = re.compile(r"\D*|\D*\d+\s*/\s*[^\W\d]+|[(\[].*[^\W\d].*[)\]]|\D+/.*")
TOTALS = ("total", "totals", "grand total", "subtotal", "sum", "average", "mean")
MISSING = ("na", "n/a", "#n/a", "nan", "null", "none", "inf", "?")
MOST_COLUMNS_LISTED = 30
LINES_BEFORE_HEADER = 200


class Record(NamedTuple):
    line: int
    cells: list[str]
    text: str  # of its first line, with the quotation marks

    def cell(self, position: int) -> str:
        """Empty past the end of a short row."""
        return self.cells[position] if position < len(self.cells) else ""


class Columns(NamedTuple):
    """The header, and the places in it of the columns that are wanted."""

    header: Record
    positions: list[int]

    def cells_of(self, record: Record, shift: int = 0) -> list[str]:
        return [record.cell(position + shift) for position in self.positions]

    def hold_numbers(self, record: Record, shift: int) -> bool:
        return all(map(NUMBER.fullmatch, self.cells_of(record, shift)))


def without_row_names(records: list[Record], columns: Columns) -> list[Record]:
    """R writes each row's name in a first column that has no heading. That column is dropped."""
    width = len(columns.header.cells)
    if any(len(record.cells) != width + 1 for record in records):
        return records
    fits_shifted = any(columns.hold_numbers(record, shift=1) for record in records)
    fits_as_it_is = any(columns.hold_numbers(record, shift=0) for record in records)
    if fits_shifted and (not fits_as_it_is or _are_numbered_by_r(records, columns)):
        return [record._replace(cells=record.cells[1:]) for record in records]
    # `check_width` would miss such a table if its last column were empty throughout.
    first_cells = [record.cells[0] for record in records]
    if fits_shifted and _may_be_row_numbers(first_cells):
        raise _in_doubt(records[0], columns)
    return records


def _may_be_row_numbers(cells: list[str]) -> bool:
    """Those of a filtered table have gaps, but still rise."""
    if not all(re.fullmatch(r"[1-9][0-9]{0,8}", cell) for cell in cells):
        return False
    return all(int(first) < int(second) for first, second in pairwise(cells))


def _are_numbered_by_r(records: list[Record], columns: Columns) -> bool:
    """R quotes its headings and its row numbers, and no other number."""
    names = [record.cells[0] for record in records]
    if not columns.header.text.lstrip().startswith('"') or len(set(names)) < len(names):
        return False
    return all(
        QUOTED_ROW_NUMBER.match(record.text) and record.text.count('"') < 2 * _filled(record)
        for record in records
    )


def _filled(record: Record) -> int:
    return sum(map(bool, record.cells))


def check_width(record: Record, columns: Columns, delimiter: str) -> None:
    """Refuse a row whose numbers could as well stand one column or more to the side."""
    headings = columns.header.cells
    mismatch = f"{len(record.cells)} cells under a header of {len(headings)}"
    if len(record.cells) < len(headings) and headings[0] in ("", "#") and headings[-1]:
        raise LineError(
            record.line, f"{mismatch}; if the first heading has no column under it, delete it"
        )
    if delimiter == "," and any(record.cells[len(headings) :]):
        raise LineError(
            record.line,
            f"{mismatch}; if commas stand inside numbers, quote the numbers or separate the "
            f"columns with semicolons; {ADVICE}",
        )
    # A spreadsheet pads a short header with empty cells.
    unnamed = _width(record.cells) - _width(headings)
    if any(columns.hold_numbers(record, shift + 1) for shift in range(unnamed)):
        raise _in_doubt(record, columns)


def check_no_split_numbers(records: list[Record], columns: Columns, delimiter: str) -> None:
    """Refuse rows of one shape that could all have a comma inside a number, given a sign of it.

    The sign is that they are longer than the header or other rows, or a group such as 050.
    """
    if delimiter != "," or not records:
        return
    shortest = min(len(record.cells) for record in records)
    headings = _width(columns.header.cells)
    last_wanted = max(columns.positions)
    by_shape = defaultdict(list)
    for record in records:
        if record.cell(last_wanted + 1):
            by_shape[len(record.cells), _width(record.cells)].append(record)
    for (length, _), rows in by_shape.items():
        pattern = WITH_A_COMMA if length > max(shortest, headings) else GROUPED
        if not all(_split_number(row, last_wanted, pattern) for row in rows):
            continue
        groups = {row.cell(last_wanted + 1) for row in rows}
        is_padded = len(groups) > 1 and any(re.fullmatch(r"0\d\d", group) for group in groups)
        if is_padded or length > min(shortest, headings):
            raise LineError(
                rows[0].line,
                f"{_split_number(rows[0], last_wanted, pattern)!r} could be one number or two; put "
                "each number in quotation marks, or separate the columns with semicolons",
            )


def _split_number(record: Record, last_wanted: int, pattern: re.Pattern[str]) -> str | None:
    """Two cells that, if they were one, would bring another number into the last wanted column."""
    if not NUMBER.fullmatch(record.cell(last_wanted + 1)):
        return None
    joined = [",".join(pair) for pair in pairwise(record.cells[: last_wanted + 2])]
    return next((it for it in joined[::-1] if pattern.fullmatch(it) and it in record.text), None)


def _width(cells: list[str]) -> int:
    """Up to the last cell that is not empty."""
    return max(place for place, cell in enumerate(cells, 1) if cell)


def _in_doubt(record: Record, columns: Columns) -> LineError:
    mismatch = f"{len(record.cells)} cells under {_width(columns.header.cells)} headings"
    return LineError(record.line, f"{mismatch}, so its columns are in doubt; {ADVICE}")


def plain_name(cell: str) -> str:
    return UNIT.sub("", _on_one_line(cell.strip().lstrip("#"))).casefold()


def _on_one_line(cell: str) -> str:
    return " ".join(cell.split())


def columns_named(header: list[str], column: str) -> list[int]:
    """The whole heading if there is one like it, as in "Price (EUR)"; else the name alone."""
    heading = _on_one_line(column).casefold()
    whole = [i for i, cell in enumerate(header) if _on_one_line(cell).casefold() == heading]
    by_name = [i for i, cell in enumerate(header) if plain_name(cell) == plain_name(column)]
    return whole if UNIT.search(column) else by_name


def is_unit(cell: str) -> bool:
    """As "EUR", "[1000 t]" or "1/h", but no number and no mark of a missing one."""
    return bool(UNIT_CELL.fullmatch(cell)) and cell.casefold() not in MISSING


def read_records(lines: list[str], delimiter: str, offset: int) -> Iterator[Record]:
    """With trimmed cells. `offset` is the number of lines before these."""
    # An open quote swallows all that follows, and with it this last line.
    reader = csv.reader(
        io.StringIO("\n".join([*lines, "", "\0"])), delimiter=delimiter, skipinitialspace=True
    )
    line = offset + 1
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if cells and cells[-1].endswith("\0"):
                raise LineError(line, "a quotation mark is never closed")
            text = lines[line - offset - 1] if cells else ""
            yield Record(line, [cell.strip() for cell in cells], text)
            line = offset + reader.line_num + 1
    except csv.Error as error:
        raise LineError(line, str(error)) from None


def rows_below(header: Record, records: Iterator[Record]) -> Iterator[Record]:
    """Without empty rows, comments, and the header again where files were joined."""
    names = [plain_name(cell) for cell in header.cells]
    # For speed, the last cell is compared first. It is often a count, and counts repeat.
    cached_name = lru_cache(maxsize=4096)(plain_name)
    for record in records:
        cells = record.cells
        if not any(cells):
            continue
        is_comment = cells[0].startswith("#") and not any(cells[1:])
        may_be_header = len(cells) == len(names) and cached_name(cells[-1]) == names[-1]
        is_header = may_be_header and list(map(plain_name, cells)) == names
        if not is_comment and not is_header:
            yield record


def is_total(cell: str) -> bool:
    return cell.casefold().rstrip(":") in TOTALS


def listed_headings(header: list[str]) -> str:
    return ", ".join(repr(cell[:40]) for cell in header[:MOST_COLUMNS_LISTED] if cell)
