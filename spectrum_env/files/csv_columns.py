"""Which cells of a row stand under which heading, where a row is not as wide as the header."""

import re
from itertools import pairwise
from typing import NamedTuple

from spectrum_env.files.csv_options import LineError

# Roughly a number, with room for a currency on either side. `csv_numbers` reads it in earnest.
NUMBER = re.compile(r"\D{0,4}\d[\d.,'’\s]*(?:[eE][+-]?\d+)?\D{0,4}")
QUOTED_ROW_NUMBER = re.compile(r'\s*"\d+"')
ADVICE = "if the first column holds row names, as R writes it, give every column a heading"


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


def _width(cells: list[str]) -> int:
    """Up to the last cell that is not empty."""
    return max(place for place, cell in enumerate(cells, 1) if cell)


def _in_doubt(record: Record, columns: Columns) -> LineError:
    mismatch = f"{len(record.cells)} cells under {_width(columns.header.cells)} headings"
    return LineError(record.line, f"{mismatch}, so its columns are in doubt; {ADVICE}")
