"""From a file of measured prices and rates to the points of a curve, with no silent repairs."""

import csv
import re
import warnings
from itertools import islice, pairwise
from os import PathLike
from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.files.csv_numbers import NumberCell, read_numbers
from spectrum_env.files.csv_options import CsvOptions, LineError, in_file
from spectrum_env.files.csv_records import (
    DELIMITERS,
    LINES_BEFORE_HEADER,
    Columns,
    Record,
    check_no_split_numbers,
    check_width,
    columns_named,
    is_total,
    is_unit,
    listed_headings,
    read_records,
    rows_below,
    without_row_names,
)
from spectrum_env.files.text_files import read_text
from spectrum_env.sizes import MAX_TABLE_POINTS

MOST_CHANGES_LISTED = 8
COLUMNS = ("price", "rate")
QUOTED_WORDS = re.compile(r'"[^"]*"(?: "[^"]*")+')  # a header as R writes it by default
HEADER_LINES = 100
LONGEST_HEADER = 100_000  # characters in a line


class Point(NamedTuple):
    price: float
    line: int
    rate: float


class Measurements(NamedTuple):
    prices: list[float]  # of a curve that never rises, and ends at a rate of 0
    rates: list[float]
    measured: Floats  # a row of price and rate for each line, before any fit


def read_measurements(path: str | PathLike[str], options: CsvOptions) -> Measurements:
    text = read_text(path, options.encoding)
    changes: list[str] = []
    needs: list[LineError] = []  # gathered, so that one message names every missing option
    try:
        rows, delimiter = _read_rows(text, options)
        if not rows:
            raise ValueError("there are no rows below the header")
        cells = [NumberCell(row.line, name, getattr(row, name)) for row in rows for name in COLUMNS]
        numbers = read_numbers(cells, delimiter, options, needs)
        measured = sorted(
            Point(price, row.line, rate * options.rate_scale)
            for row, price, rate in zip(rows, numbers[::2], numbers[1::2], strict=True)
        )
        flaw = None if options.fit else _first_flaw(measured)
        if flaw:
            line, cause = flaw
            hint = f"ask for a monotone fit with {options.spell('fit', 'monotone')}"
            needs.append(LineError(line, f"{cause}; correct the file, or {hint}"))
        points = _fitted(measured, changes) if flaw or options.fit else measured
        try:
            points = _choked(points, options, changes)
        except LineError as need:
            needs.append(need)
    except ValueError as error:
        raise in_file(path, error) from None
    if needs:
        raise ValueError(f"{path}, {'. Also, '.join(map(str, needs))}")
    if changes:
        warnings.warn(f"{path}: {'; '.join(changes)}", stacklevel=4)
    return Measurements(
        prices=[point.price for point in points],
        rates=[point.rate for point in points],
        measured=np.array([(point.price, point.rate) for point in measured]),
    )


def _first_flaw(points: list[Point]) -> tuple[int, str] | None:
    for first, second in pairwise(points):
        if second.price == first.price:
            return second.line, f"the price {second.price:g} repeats that of line {first.line}"
        if second.rate > first.rate:
            return second.line, (
                f"demand rises to {second.rate:g} at price {second.price:g}, from {first.rate:g} "
                f"at price {first.price:g} on line {first.line}"
            )
    return None


def _fitted(points: list[Point], changes: list[str]) -> list[Point]:
    """The least-squares curve that never rises; a price measured twice weighs twice."""
    from scipy.optimize import isotonic_regression

    prices, lines, rates = map(np.array, zip(*points, strict=True))
    distinct, firsts, counts = np.unique(prices, return_index=True, return_counts=True)
    means = np.add.reduceat(rates, firsts) / counts
    fitted = isotonic_regression(means, weights=counts, increasing=False).x
    if (counts > 1).any():
        repeated = [f"{price:g}" for price in distinct[counts > 1]]
        changes.append(f"averaged the repeated measurements at price {_some(repeated)}")
    moved = np.flatnonzero(~np.isclose(fitted, means, rtol=1e-12, atol=0))
    if len(moved):
        moved = moved[np.argsort(-np.abs(fitted - means)[moved], kind="stable")]
        moves = [f"{means[i]:g} to {fitted[i]:g} at price {distinct[i]:g}" for i in moved]
        changes.append(f"the monotone fit moved the rate from {_some(moves)}")
    return list(map(Point, distinct.tolist(), lines[firsts].tolist(), fitted.tolist()))


def _some(items: list[str]) -> str:
    rest = len(items) - MOST_CHANGES_LISTED
    listed = ", ".join(items[:MOST_CHANGES_LISTED])
    return f"{listed} and {rest:,} more" if rest > 0 else listed


def _choked(points: list[Point], options: CsvOptions, changes: list[str]) -> list[Point]:
    choke_price = options.choke_price
    name = options.spell("choke_price")
    if points[0].rate == 0:
        raise LineError(points[0].line, "demand is 0 even at the lowest price")
    last = next((point for point in points if point.rate == 0), points[-1])
    if last.rate == 0:
        if choke_price not in (None, last.price):
            raise LineError(
                last.line,
                f"demand already reaches 0 at price {last.price:g}; leave out {name}",
            )
        return points
    if choke_price is None or choke_price <= last.price:
        raise LineError(
            last.line,
            f"demand is still {last.rate:g} at the highest price, {last.price:g}; give the "
            f"higher price at which it reaches 0, as {name}",
        )
    changes.append(f"added the rate 0 at the choke price {choke_price:g}")
    return [*points, Point(choke_price, 0, 0.0)]


class Row(NamedTuple):
    line: int
    price: str
    rate: str


def _read_rows(text: str, options: CsvOptions) -> tuple[list[Row], str]:
    """The two cells of each row below the header, still as text, and the delimiter."""
    lines = text.split("\n")
    header, header_end, delimiter = _find_header(lines, options)
    columns = Columns(header, _positions(header, options))
    below = rows_below(header, read_records(lines[header_end:], delimiter, header_end))
    records = list(islice(below, MAX_TABLE_POINTS + 2))  # one may be a row of units

    rows: list[Row] = []
    aligned = without_row_names(records, columns)
    for index, record in enumerate(aligned):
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
    check_no_split_numbers(aligned, columns, delimiter)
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
