"""From a load file to its counts of calls, by day and by interval of the day."""

from datetime import date, timedelta
from os import PathLike
from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Floats, Integers
from spectrum_env.files.csv_columns import Columns, check_width
from spectrum_env.files.csv_numbers import NumberCell, read_numbers
from spectrum_env.files.csv_options import LineError, in_file
from spectrum_env.files.csv_records import is_total
from spectrum_env.files.text_files import read_text
from spectrum_env.limits import MAX_LOAD_FILE_BYTES
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY, clock_text, part_of_a_day
from spectrum_lab.day_plans.reading.load_options import LoadOptions
from spectrum_lab.day_plans.reading.load_table import LoadTable, cell_at, is_missing, read_table
from spectrum_lab.day_plans.reading.times import (
    Stamp,
    looks_like_stamp,
    minute_of_day,
    read_dates,
    split_stamp,
)

UNDATED = date(2000, 1, 1)  # stands for the one day of a file that has only times of day
ROWS_THAT_SHOW_A_SPACING = 6
UTC = ("z", "utc", "gmt", "+00:00", "+0000", "+00")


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
        is_in_utc: whether the times say that they are.
        skipped_lines: those of totals and of remarks among the rows.
    """

    calls: Floats
    measured: Floats
    interval: int
    days: list[date] | None
    columns: list[str]
    date_order: str | None
    is_in_utc: bool
    skipped_lines: list[int]


class _Row(NamedTuple):
    line: int
    stamp: Stamp
    count_text: str


def read_load(path: str | PathLike[str], options: LoadOptions) -> MeasuredLoad:
    text = read_text(path, options.load_encoding, MAX_LOAD_FILE_BYTES)
    try:
        return _measured(read_table(text, options), options)
    except ValueError as error:
        raise in_file(path, error) from None


def _measured(table: LoadTable, options: LoadOptions) -> MeasuredLoad:
    rows, skipped_lines = _rows(table)
    is_dated = any(row.stamp.date for row in rows)
    first_lines = {row.stamp.date: row.line for row in reversed(rows)}
    first_lines = dict(sorted(first_lines.items(), key=lambda pair: pair[1]))
    dates, order = read_dates(first_lines, options) if is_dated else ({"": UNDATED}, None)
    if options.date_order and not is_dated:
        raise ValueError(f"it has no dates, so leave out {options.spell('date_order', None)}")
    minutes = np.array([_minute(row, dates[row.stamp.date]) for row in rows])
    _check_no_repeats(rows, minutes)
    interval = _interval(rows, minutes, options)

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
        is_in_utc=all(row.stamp.zone.casefold() in UTC for row in rows),
        skipped_lines=skipped_lines,
    )


def _rows(table: LoadTable) -> tuple[list[_Row], list[int]]:
    """The rows of data, and the lines of those that are none."""
    columns = Columns(table.header, [table.count_column])
    rows = []
    skipped_lines = []
    for record in table.rows:
        time = cell_at(record, table.time)
        count = cell_at(record, table.count_column)
        stamp = split_stamp(time)
        if not stamp.clock:
            is_remark = not count and not looks_like_stamp(time)
            if is_remark or any(map(is_total, record.cells)):
                skipped_lines.append(record.line)
                continue
        if len(record.cells) != len(table.header.cells):
            check_width(record, columns, table.delimiter)
        if table.date is not None:
            is_bare_hour = time.isdecimal()
            day = split_stamp(cell_at(record, table.date)).date
            stamp = Stamp(day, f"{time}:00" if is_bare_hour else stamp.clock, stamp.zone)
        if not stamp.clock and (table.date is not None or not looks_like_stamp(time)):
            raise LineError(record.line, f"{time!r} is not a time, such as 2026-03-02 08:15")
        rows.append(_Row(record.line, stamp, count))
    if not any(not is_missing(row.count_text) for row in rows):
        raise ValueError(f"the column {table.header.cells[table.count_column]!r} has no counts")
    return rows, skipped_lines


def _minute(row: _Row, day: date) -> int:
    """Since the start of the calendar. Spreadsheets write midnight as a date alone."""
    try:
        return day.toordinal() * MINUTES_IN_A_DAY + minute_of_day(row.stamp.clock or "0:00")
    except ValueError as error:
        raise LineError(row.line, str(error)) from None


def _text(row: _Row) -> str:
    return repr(" ".join(filter(None, row.stamp)))


def _check_no_repeats(rows: list[_Row], minutes: Integers) -> None:
    """A time may come twice only with two offsets, as it does when the clocks go back."""
    lines: dict[tuple[int, str], int] = {}
    for row, minute in zip(rows, minutes.tolist(), strict=True):
        first = lines.setdefault((minute, row.stamp.zone), row.line)
        if first != row.line:
            cause = f"the time {_text(row)} repeats that of line {first}"
            if not row.stamp.date:
                raise LineError(row.line, f"{cause}, and no column has dates, such as 2026-03-02")
            if not row.stamp.clock:
                raise LineError(row.line, f"{cause}, and has no time of day")
            raise LineError(
                row.line,
                f"{cause}; each interval needs one row. Keep the rows of one cell, or add up those "
                "that belong together. If the clocks went back here, delete one of the two hours",
            )


def _interval(rows: list[_Row], minutes: Integers, options: LoadOptions) -> int:
    """In minutes. Unless it is given, it is the commonest time from one row to the next."""
    flag = options.spell("interval", None)
    times = np.unique(minutes)
    if options.interval is not None:
        interval = part_of_a_day(flag, options.interval)
    elif len(times) < 2:
        raise ValueError(f"one row does not show how long an interval is; give it as {flag}")
    else:
        gaps, frequencies = np.unique(np.diff(times), return_counts=True)
        interval = int(gaps[frequencies.argmax()])
        if interval >= MINUTES_IN_A_DAY or MINUTES_IN_A_DAY % interval:
            raise ValueError(
                f"most rows are {timedelta(minutes=interval)} apart, but a plan needs counts for "
                f"equal parts of the day. If each row counts a shorter time, give it as {flag}"
            )
    for index in np.flatnonzero(minutes % interval)[:1]:
        raise LineError(
            rows[index].line,
            f"the time {_text(rows[index])} is not the start of one of the day's {interval}-minute "
            f"intervals (00:00, {clock_text(interval)} and so on). If the intervals are shorter, "
            f"give their length as {flag}",
        )
    if options.interval is None:
        _check_one_spacing(rows, minutes, interval, flag)
    return interval


def _check_one_spacing(rows: list[_Row], minutes: Integers, interval: int, flag: str) -> None:
    """Counts for longer intervals would pass for short ones with gaps, and overstate the load."""
    times, first_rows = np.unique(minutes, return_index=True)
    gaps = np.diff(times)
    if len(gaps) < ROWS_THAT_SHOW_A_SPACING:
        return
    runs = np.lib.stride_tricks.sliding_window_view(gaps, ROWS_THAT_SHOW_A_SPACING)
    is_even = (runs == runs[:, :1]).all(axis=1)
    is_longer = (interval < runs[:, 0]) & (runs[:, 0] < MINUTES_IN_A_DAY)
    for start in np.flatnonzero(is_even & is_longer)[:1]:
        raise LineError(
            rows[first_rows[start]].line,
            f"the rows from here are {gaps[start]} minutes apart, but most are {interval}. If they "
            f"count longer intervals, remove them; if every row counts {interval} minutes, give "
            f"{flag} as {interval}min",
        )


def _counts(rows: list[_Row], delimiter: str, options: LoadOptions) -> Floats:
    """NaN where a count is missing. Each distinct text is read once."""
    lines: dict[str, int] = {}
    for row in rows:
        lines.setdefault(row.count_text, row.line)
    cells = [
        NumberCell(line, "count", text) for text, line in lines.items() if not is_missing(text)
    ]
    needs: list[LineError] = []
    numbers = read_numbers(cells, delimiter, options.for_numbers, needs)
    if needs:
        raise needs[0]
    values = {cell.text: number for cell, number in zip(cells, numbers, strict=True)}
    return np.array([values.get(row.count_text, np.nan) for row in rows])
