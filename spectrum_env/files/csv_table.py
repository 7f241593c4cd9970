"""Finding the columns of price and rate in a delimited text file."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from spectrum_env.files.csv_options import CsvOptions, LineError
from spectrum_env.limits import MAX_TABLE_POINTS

COLUMNS = ("price", "rate")
DELIMITERS = (",", ";", "\t", "|")
UNIT = re.compile(r"\s*[(\[].*[)\]]$")  # as in "Price (EUR)"
UNIT_CELL = re.compile(r"\D*|\D*\d+\s*/\s*[^\W\d]+|[(\[].*[^\W\d].*[)\]]|\D+/.*")
TOTALS = ("total", "totals", "grand total", "subtotal", "sum", "average", "mean")
MISSING = ("na", "n/a", "#n/a", "nan", "null", "none", "inf", "?")
MOST_COLUMNS_LISTED = 30
LINES_BEFORE_HEADER = 200


class Row(NamedTuple):
    line: int
    price: str
    rate: str


def read_rows(text: str, options: CsvOptions) -> tuple[list[Row], str]:
    """The two cells of each row below the header, still as text, and the delimiter."""
    lines = text.split("\n")
    start, delimiter, header = _find_header(lines, options)
    names = [_name(cell) for cell in header]
    positions = []
    for column in (options.price_column, options.rate_column):
        position, *others = _matches(header, column)
        if others:
            raise LineError(start + 1, f"more than one column is named {column!r}; keep one")
        positions.append(position)
    if positions[0] == positions[1]:
        raise LineError(start + 1, "the price and the rate must be different columns")

    rows: list[Row] = []
    may_be_units = True
    for line, cells in _records(lines[start + 1 :], delimiter, start + 1):
        if not any(cells) or (cells[0].startswith("#") and len([c for c in cells if c]) == 1):
            continue
        if [_name(cell) for cell in cells] == names:  # the header again, where files were joined
            continue
        if delimiter == "," and any(cells[len(names) :]):
            raise LineError(
                line,
                f"{len(cells)} cells under a header of {len(names)}; if commas stand inside "
                "numbers, quote the numbers or separate the columns with semicolons",
            )
        if cells[0].casefold().rstrip(":") in TOTALS:
            raise LineError(line, f"the row {cells[0]!r} is no measurement; delete it")
        price, rate = (cells[position] if position < len(cells) else "" for position in positions)
        is_units = may_be_units and (price or rate) and _is_unit(price) and _is_unit(rate)
        may_be_units = False
        if not is_units:
            rows.append(Row(line, price, rate))
        if len(rows) > MAX_TABLE_POINTS:
            raise LineError(
                line, f"the table is longer than the limit of {MAX_TABLE_POINTS:,} rows"
            )
    return rows, delimiter


def _name(cell: str) -> str:
    return UNIT.sub("", cell.strip().lstrip("#").strip()).casefold()


def _matches(header: list[str], column: str) -> list[int]:
    """The whole heading if there is one like it, as in "Price (EUR)"; else the name alone."""
    whole = [i for i, cell in enumerate(header) if cell.strip().casefold() == column.casefold()]
    by_name = [i for i, cell in enumerate(header) if _name(cell) == _name(column)]
    return whole if UNIT.search(column) else by_name


def _is_unit(cell: str) -> bool:
    """As "EUR", "[1000 t]" or "1/h", but no number and no mark of a missing one."""
    return bool(UNIT_CELL.fullmatch(cell)) and cell.casefold() not in MISSING


def _records(lines: list[str], delimiter: str, offset: int) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line number and its trimmed cells."""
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
            yield line, [cell.strip() for cell in cells]
            line = offset + reader.line_num + 1
    except csv.Error as error:
        raise LineError(line, str(error)) from None


def _find_header(lines: list[str], options: CsvOptions) -> tuple[int, str, list[str]]:
    wanted = {"price_column": options.price_column, "rate_column": options.rate_column}
    candidates = []
    for index, line in enumerate(lines[:LINES_BEFORE_HEADER]):
        for delimiter in DELIMITERS:
            reader = csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True)
            cells = [cell.strip() for cell in next(reader, [])]
            lacking = [option for option, column in wanted.items() if not _matches(cells, column)]
            if not lacking:
                return index, delimiter, cells
            words = sum(cell[:1].isalpha() for cell in cells)
            if words:
                # The likeliest header has several cells, lacks least, and has the most words.
                rank = (len(cells) < 2, len(lacking), -words)
                candidates.append((rank, index, cells, lacking))
    if not any(line.strip() for line in lines):
        raise ValueError("the file is empty; it needs the columns 'price' and 'rate'")
    if not candidates:
        raise LineError(1, "found no header; add a first line such as price,rate")
    _, index, cells, lacking = min(candidates)
    columns = " and ".join(repr(wanted[option]) for option in lacking)
    found = ", ".join(repr(cell[:40]) for cell in cells[:MOST_COLUMNS_LISTED] if cell)
    flags = " and ".join(options.spell(option, "NAME") for option in lacking)
    raise LineError(
        index + 1,
        f"found no header with {columns}, between commas, semicolons or tabs; "
        f"the columns here are {found}. Choose with {flags}",
    )
