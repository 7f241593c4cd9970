"""Finding the columns of price and rate in a delimited text file."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from spectrum_env.files.csv_columns import Columns, Record, check_width, without_row_names
from spectrum_env.files.csv_options import CsvOptions, LineError
from spectrum_env.limits import MAX_TABLE_POINTS

COLUMNS = ("price", "rate")
DELIMITERS = (",", ";", "\t", "|")
QUOTED_WORDS = re.compile(r'"[^"]*"(?: "[^"]*")+')  # a header as R writes it by default
UNIT = re.compile(r"\s*[(\[].*[)\]]$")  # as in "Price (EUR)"
UNIT_CELL = re.compile(r"\D*|\D*\d+\s*/\s*[^\W\d]+|[(\[].*[^\W\d].*[)\]]|\D+/.*")
TOTALS = ("total", "totals", "grand total", "subtotal", "sum", "average", "mean")
MISSING = ("na", "n/a", "#n/a", "nan", "null", "none", "inf", "?")
MOST_COLUMNS_LISTED = 30
LINES_BEFORE_HEADER = 200
HEADER_LINES = 100
LONGEST_HEADER = 100_000  # characters in a line


class Row(NamedTuple):
    line: int
    price: str
    rate: str


def read_rows(text: str, options: CsvOptions) -> tuple[list[Row], str]:
    """The two cells of each row below the header, still as text, and the delimiter."""
    lines = text.split("\n")
    header, header_end, delimiter = _find_header(lines, options)
    columns = Columns(header, _positions(header, options))
    names = [_name(cell) for cell in header.cells]
    records = []
    for record in _records(lines[header_end:], delimiter, header_end):
        filled = [cell for cell in record.cells if cell]
        is_comment = len(filled) == 1 and record.cells[0].startswith("#")
        is_header_again = [_name(cell) for cell in record.cells] == names  # where files were joined
        if filled and not is_comment and not is_header_again:
            records.append(record)
        if len(records) > MAX_TABLE_POINTS + 1:  # one may be a row of units
            break

    rows: list[Row] = []
    for index, record in enumerate(without_row_names(records, columns)):
        check_width(record, columns, delimiter)
        first_cell = records[index].cells[0]
        if first_cell.casefold().rstrip(":") in TOTALS:
            raise LineError(record.line, f"the row {first_cell!r} is no measurement; delete it")
        price, rate = columns.cells_of(record)
        is_units = index == 0 and (price or rate) and _is_unit(price) and _is_unit(rate)
        if not is_units:
            rows.append(Row(record.line, price, rate))
        if len(rows) > MAX_TABLE_POINTS:
            raise LineError(
                record.line, f"the table is longer than the limit of {MAX_TABLE_POINTS:,} rows"
            )
    return rows, delimiter


def _positions(header: Record, options: CsvOptions) -> list[int]:
    positions = []
    for column in (options.price_column, options.rate_column):
        position, *others = _matches(header.cells, column)
        if others:
            raise LineError(header.line, f"more than one column is named {column!r}; keep one")
        positions.append(position)
    if positions[0] == positions[1]:
        raise LineError(header.line, "the price and the rate must be different columns")
    return positions


def _name(cell: str) -> str:
    return UNIT.sub("", _on_one_line(cell.strip().lstrip("#"))).casefold()


def _on_one_line(cell: str) -> str:
    return " ".join(cell.split())


def _matches(header: list[str], column: str) -> list[int]:
    """The whole heading if there is one like it, as in "Price (EUR)"; else the name alone."""
    heading = _on_one_line(column).casefold()
    whole = [i for i, cell in enumerate(header) if _on_one_line(cell).casefold() == heading]
    by_name = [i for i, cell in enumerate(header) if _name(cell) == _name(column)]
    return whole if UNIT.search(column) else by_name


def _is_unit(cell: str) -> bool:
    """As "EUR", "[1000 t]" or "1/h", but no number and no mark of a missing one."""
    return bool(UNIT_CELL.fullmatch(cell)) and cell.casefold() not in MISSING


def _records(lines: list[str], delimiter: str, offset: int) -> Iterator[Record]:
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


def _find_header(lines: list[str], options: CsvOptions) -> tuple[Record, int, str]:
    """The header, the number of its last line, and the delimiter."""
    wanted = {"price_column": options.price_column, "rate_column": options.rate_column}
    candidates = []
    for index, line in enumerate(lines[:LINES_BEFORE_HEADER]):
        # A quoted heading may hold line breaks.
        onwards = [f"{each[:LONGEST_HEADER]}\n" for each in lines[index : index + HEADER_LINES]]
        delimiters = (*DELIMITERS, " ") if QUOTED_WORDS.fullmatch(line) else DELIMITERS
        for delimiter in delimiters:
            reader = csv.reader(onwards, delimiter=delimiter, skipinitialspace=True)
            try:
                cells = [cell.strip() for cell in next(reader, [])]
            except csv.Error:  # an open quote has swallowed too much
                continue
            lacking = [option for option, column in wanted.items() if not _matches(cells, column)]
            if not lacking:
                return Record(index + 1, cells, line), index + reader.line_num, delimiter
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
    if len(cells) == 1 and all(_matches(cells[0].split(), name) for name in wanted.values()):
        raise LineError(
            index + 1,
            "the headings are separated only by spaces, so the columns are in doubt; separate them "
            "with commas, semicolons or tabs, as R's write.csv does",
        )
    columns = " and ".join(repr(wanted[option]) for option in lacking)
    found = ", ".join(repr(cell[:40]) for cell in cells[:MOST_COLUMNS_LISTED] if cell)
    flags = " and ".join(options.spell(option, "NAME") for option in lacking)
    raise LineError(
        index + 1,
        f"found no header with {columns}, between commas, semicolons or tabs; "
        f"the columns here are {found}. Choose with {flags}",
    )
