"""From a load file to its counts of calls, by day and by interval of the day."""

import re
from datetime import date
from os import PathLike
from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.files.csv_numbers import read_distinct_numbers
from spectrum_env.files.csv_options import LineError, in_file
from spectrum_env.files.csv_records import Columns, Record, check_width, is_total
from spectrum_env.files.text_files import read_text
from spectrum_env.sizes import MAX_LOAD_FILE_BYTES
from spectrum_lab.day_plans.reading.durations import MINUTES_IN, MINUTES_IN_A_DAY
from spectrum_lab.day_plans.reading.load_options import LoadOptions
from spectrum_lab.day_plans.reading.load_table import LoadTable, is_missing, read_table
from spectrum_lab.day_plans.reading.spacing import (
    Row,
    check_no_repeats,
    interval_of,
    length_of_ranges,
)
from spectrum_lab.day_plans.reading.times import (
    Stamp,
    looks_like_stamp,
    minute_of_day,
    read_dates,
    split_stamp,
)

UNDATED = date(2000, 1, 1)  # stands for the one day of a file that has only times of day
ERLANGS = re.compile(r"(?<![a-z])erl(angs?)?(?![a-z])", re.IGNORECASE)
PER_UNIT = re.compile(r"(?:per[ _]|/ ?)([a-z]+)", re.IGNORECASE)


class MeasuredLoad(NamedTuple):
    """Arrays are indexed [day, interval of the day], over the days that have data.

    Attributes:
        calls: the primary calls that were counted.
        measured: how many counts those were. It is 0 for a missing interval, and 2 in the hour
            that comes twice when the clocks go back.
        interval: the length of an interval, in minutes.
        days: the date of each day; None if the file has only times of day.
        columns: the headings of the columns that were read, with the counts last.
        date_order: in words, where the dates could have been written in another one.
        zones: the zones or offsets that the times are written with.
        skipped_lines: those of totals and of remarks among the rows.
    """

    calls: Floats
    measured: Floats
    interval: int
    days: list[date] | None
    columns: list[str]
    date_order: str | None
    zones: list[str]
    skipped_lines: list[int]


def read_load(path: str | PathLike[str], options: LoadOptions) -> MeasuredLoad:
    text = read_text(path, options.load_encoding, MAX_LOAD_FILE_BYTES)
    try:
        return _measured(read_table(text, options), options)
    except ValueError as error:
        raise in_file(path, error) from None


def _measured(table: LoadTable, options: LoadOptions) -> MeasuredLoad:
    rows, skipped_lines = _rows(table)
    is_dated = any(row.stamp.date for row in rows)
    first_lines: dict[str, int] = {}
    for row in rows:
        first_lines.setdefault(row.stamp.date, row.line)
    dates, order = read_dates(first_lines, options) if is_dated else ({"": UNDATED}, None)
    if options.date_order and not is_dated:
        raise ValueError(f"it has no dates, so leave out {options.spell('date_order', None)}")
    minutes = np.array([_minute(row, dates[row.stamp.date]) for row in rows])
    check_no_repeats(rows, minutes)
    interval = interval_of(rows, minutes, options)
    _check_heading_is_of_counts(table, interval)

    counts = _counts(rows, table.delimiter, options)
    is_counted = ~np.isnan(counts)
    ordinals, minutes_of_day = np.divmod(minutes[is_counted], MINUTES_IN_A_DAY)
    days, day_numbers = np.unique(ordinals, return_inverse=True)
    places = (day_numbers, minutes_of_day // interval)
    calls = np.zeros((len(days), MINUTES_IN_A_DAY // interval))
    measured = np.zeros(calls.shape)
    np.add.at(calls, places, counts[is_counted])
    np.add.at(measured, places, 1)
    used = [place for place in (table.date, table.time, table.count_column) if place is not None]
    return MeasuredLoad(
        calls=calls,
        measured=measured,
        interval=interval,
        days=[date.fromordinal(day) for day in days.tolist()] if is_dated else None,
        columns=[table.header.cells[place] for place in used],
        date_order=order,
        zones=[] if length_of_ranges(rows) else sorted({row.stamp.zone for row in rows} - {""}),
        skipped_lines=skipped_lines,
    )


def _rows(table: LoadTable) -> tuple[list[Row], list[int]]:
    """The rows of data, and the lines of totals and remarks."""
    columns = Columns(table.header, [table.count_column])
    rows = []
    skipped_lines = []
    for record in table.rows:
        stamp = _stamp(record, table)
        count = record.cell(table.count_column)
        is_a_total = not stamp.clock and any(map(is_total, record.cells))
        if is_a_total or (not count and _is_remark(record, table)):
            skipped_lines.append(record.line)
            continue
        if len(record.cells) != len(table.header.cells):
            check_width(record, columns, table.delimiter)
        time = record.cell(table.time)
        if not stamp.clock and (table.date is not None or not looks_like_stamp(time)):
            advice = "such as 2026-03-02 08:15. If the row is a total or a remark, delete it"
            raise LineError(record.line, f"{time!r} is not a time, {advice}")
        rows.append(Row(record.line, stamp, count))
    if all(is_missing(row.count_text) for row in rows):
        raise ValueError(f"the column {table.header.cells[table.count_column]!r} has no counts")
    return rows, skipped_lines


def _stamp(record: Record, table: LoadTable) -> Stamp:
    time = record.cell(table.time)
    is_bare_hour = table.date is not None and time.isdecimal()
    if is_bare_hour:
        time += ":00"
    if table.half_of_day is not None:
        time += f" {record.cell(table.half_of_day)}"
    stamp = split_stamp(time)
    if table.date is None:
        return stamp
    return stamp._replace(date=split_stamp(record.cell(table.date)).date)


def _is_remark(record: Record, table: LoadTable) -> bool:
    """Such as "Generated 2026-03-16 09:12", in a file whose times begin with a digit."""
    time = record.cell(table.time)
    is_unlike_the_first = time[:1].isalpha() and table.rows[0].cell(table.time)[:1].isdigit()
    return is_unlike_the_first or not looks_like_stamp(time)


def _check_heading_is_of_counts(table: LoadTable, interval: int) -> None:
    heading = table.header.cells[table.count_column]
    per_unit = PER_UNIT.search(heading)
    if ERLANGS.search(heading):
        advice = f"multiply erlangs by {interval} minutes over the mean call length"
    elif per_unit and MINUTES_IN.get(per_unit[1].casefold(), interval) != interval:
        advice = "convert the rates"
    else:
        return
    raise LineError(
        table.header.line,
        f"the heading {heading!r} suggests that this column does not hold counts. A plan needs "
        f"the number of calls in each {interval} minutes, so {advice}, and rename the column",
    )


def _minute(row: Row, day: date) -> int:
    """Since the start of the calendar. A date alone is midnight."""
    try:
        return day.toordinal() * MINUTES_IN_A_DAY + minute_of_day(row.stamp.clock or "0:00")
    except ValueError as error:
        raise LineError(row.line, str(error)) from None


def _counts(rows: list[Row], delimiter: str, options: LoadOptions) -> Floats:
    """NaN where a count is missing. Each distinct text is read once."""
    lines: dict[str, int] = {}
    for row in rows:
        if not is_missing(row.count_text):
            lines.setdefault(row.count_text, row.line)
    values = read_distinct_numbers("count", lines, delimiter, options.for_numbers)
    return np.array([values.get(row.count_text, np.nan) for row in rows])
