"""prices.csv: a row for each occupancy, and a column for each period. Planners may edit it."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from os import PathLike

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.demand import Demand
from spectrum_env.files.csv_numbers import read_distinct_numbers
from spectrum_env.files.csv_options import CsvOptions, LineError, in_file
from spectrum_env.files.csv_records import (
    DELIMITERS,
    LINES_BEFORE_HEADER,
    Record,
    columns_named,
    read_records,
    rows_below,
)
from spectrum_env.files.text_files import read_text
from spectrum_env.sizes import MAX_LOAD_FILE_BYTES
from spectrum_lab.day_plans.reading.dates import NUMERIC_DATE
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY, clock_text
from spectrum_lab.day_plans.reading.times import split_stamp, start_and_length
from spectrum_lab.formatting import CsvTable

OCCUPANCY = "occupancy"
REJECT = "reject"
ROUNDING = 1e-9  # as a share of the lowest price
WHOLE_NUMBER = re.compile(r"(\d{1,9})(?:[.,]0{1,2})?")


def price_table(prices: Mapping[str, Sequence[float | None]]) -> CsvTable:
    """`prices` are by the start of each period."""
    by_occupancy = enumerate(zip(*prices.values(), strict=True))
    rows = [
        [occupancy, *(REJECT if price is None else price for price in row)]
        for occupancy, row in by_occupancy
    ]
    return CsvTable([OCCUPANCY, *prices], rows)


def read_prices(
    path: str | PathLike[str], starts: Sequence[str], channels: int, demand: Demand
) -> Floats:
    """Indexed [period, occupancy], with the choke price for "reject"."""
    lines = read_text(path, most_bytes=MAX_LOAD_FILE_BYTES).split("\n")
    try:
        header, delimiter = _find_header(lines)
        below = read_records(lines[header.line :], delimiter, header.line)
        rows = _row_of_each_occupancy(header, list(rows_below(header, below)), channels)
        columns = _column_of_each_period(header, starts)
        return _prices(rows, columns, delimiter, demand)
    except ValueError as error:
        raise in_file(path, error) from None


def _find_header(lines: list[str]) -> tuple[Record, str]:
    for index, line in enumerate(islice(lines, LINES_BEFORE_HEADER)):
        for delimiter in DELIMITERS:
            with suppress(LineError):
                record = next(read_records([line], delimiter, index))
                has_times = any(split_stamp(cell).clock for cell in record.cells)
                if has_times and columns_named(record.cells, OCCUPANCY):
                    return record, delimiter
    raise ValueError(
        f"found no header with {OCCUPANCY!r} and the start of each period, as prices.csv has"
    )


def _column_of_each_period(header: Record, starts: Sequence[str]) -> list[int]:
    """A spreadsheet may have rewritten 08:00 as 8:00:00 AM. Other columns are remarks."""
    columns: dict[str, int] = {}
    for place, heading in enumerate(header.cells):
        stamp = split_stamp(heading)
        if stamp.clock and (not stamp.date or NUMERIC_DATE.fullmatch(stamp.date)):
            minute, _ = start_and_length(stamp.clock, stamp.end)
            start = clock_text(minute % MINUTES_IN_A_DAY)
            if start in columns:
                raise LineError(header.line, f"there are two columns for {start}; keep one")
            if start not in starts:
                raise LineError(
                    header.line,
                    f"there are prices for {start}, but no period with data starts then; delete "
                    "that column, or give the period that the table was made with",
                )
            columns[start] = place
    if lacking := [start for start in starts if start not in columns]:
        raise LineError(header.line, f"there is no column for the period from {lacking[0]}")
    return [columns[start] for start in starts]


def _row_of_each_occupancy(header: Record, records: list[Record], channels: int) -> list[Record]:
    place = columns_named(header.cells, OCCUPANCY)[0]
    rows: dict[int, Record] = {}
    for record in records:
        text = record.cell(place)
        number = WHOLE_NUMBER.fullmatch(text)
        if not number or int(number[1]) >= channels:
            cause = f"the occupancy must be a whole number from 0 to {channels - 1}; got {text!r}"
            raise LineError(record.line, cause)
        if any(record.cells[len(header.cells) :]):
            raise LineError(
                record.line,
                "this row has more cells than the header; if a price has a decimal comma, put it "
                "in quotation marks or use a point",
            )
        first = rows.setdefault(int(number[1]), record)
        if first is not record:
            raise LineError(record.line, f"the occupancy {text} repeats that of line {first.line}")
    if lacking := sorted(set(range(channels)) - rows.keys()):
        raise ValueError(
            f"there is no row for the occupancy {lacking[0]}; a cell of {channels} channels needs "
            f"one for each from 0 to {channels - 1}"
        )
    return [rows[occupancy] for occupancy in range(channels)]


def _prices(rows: list[Record], columns: list[int], delimiter: str, demand: Demand) -> Floats:
    lines: dict[str, int] = {}
    for row in rows:
        for text in map(row.cell, columns):
            if text.casefold() != REJECT:
                lines.setdefault(text, row.line)
    for text, line in lines.items():
        if not re.search(r"\d", text):
            raise LineError(line, f"each price must be a number, or {REJECT!r}; got {text!r}")
    options = CsvOptions(spelling=_how_to_show_the_decimal_mark)
    values = read_distinct_numbers("price", lines, delimiter, options)
    for text, price in values.items():
        if price < demand.min_price * (1 - ROUNDING):
            lowest = f"{demand.min_price:g}, the lowest with a known demand"
            raise LineError(lines[text], f"the price {text} is below {lowest}")
    table = [[values.get(row.cell(column), demand.max_price) for row in rows] for column in columns]
    return np.maximum(table, demand.min_price)


def _how_to_show_the_decimal_mark(option: str, mark: str | None) -> str:
    """For messages, since no flag gives the mark of this file."""
    return f"by writing one price as 1{mark}50" if mark else option
