"""Finding the columns of price and rate in a delimited text file."""

import csv
import re
from itertools import islice
from typing import NamedTuple

from spectrum_env.files.csv_columns import Columns, Record, check_width, without_row_names
from spectrum_env.files.csv_options import CsvOptions, LineError
from spectrum_env.files.csv_records import (
    DELIMITERS,
    LINES_BEFORE_HEADER,
    columns_named,
    is_total,
    is_unit,
    listed_headings,
    read_records,
    rows_below,
)
from spectrum_env.sizes import MAX_TABLE_POINTS

COLUMNS = ("price", "rate")
QUOTED_WORDS = re.compile(r'"[^"]*"(?: "[^"]*")+')  # a header as R writes it by default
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
    below = rows_below(header, read_records(lines[header_end:], delimiter, header_end))
    records = list(islice(below, MAX_TABLE_POINTS + 2))  # one may be a row of units

    rows: list[Row] = []
    for index, record in enumerate(without_row_names(records, columns)):
        check_width(record, columns, delimiter)
        first_cell = records[index].cells[0]
        if is_total(first_cell):
            raise LineError(record.line, f"the row {first_cell!r} is not a measurement; delete it")
        price, rate = columns.cells_of(record)
        is_units = index == 0 and (price or rate) and is_unit(price) and is_unit(rate)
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
        position, *others = columns_named(header.cells, column)
        if others:
            raise LineError(header.line, f"more than one column is named {column!r}; keep one")
        positions.append(position)
    if positions[0] == positions[1]:
        raise LineError(header.line, "the price and the rate must be different columns")
    return positions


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
            lacking = [
                option for option, column in wanted.items() if not columns_named(cells, column)
            ]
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
    if len(cells) == 1 and all(columns_named(cells[0].split(), name) for name in wanted.values()):
        raise LineError(
            index + 1,
            "the headings are separated only by spaces, so the columns are in doubt; separate them "
            "with commas, semicolons or tabs, as R's write.csv does",
        )
    columns = " and ".join(repr(wanted[option]) for option in lacking)
    found = listed_headings(cells)
    flags = " and ".join(options.spell(option, "NAME") for option in lacking)
    raise LineError(
        index + 1,
        f"found no header with {columns}, between commas, semicolons or tabs; "
        f"the columns here are {found}. Choose with {flags}",
    )
