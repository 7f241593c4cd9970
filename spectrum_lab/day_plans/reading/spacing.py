"""How far apart the rows of a load file are, and whether each interval has just one."""

import re
from collections import defaultdict
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Integers
from spectrum_env.files.csv_options import LineError
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY, clock_text, part_of_a_day
from spectrum_lab.day_plans.reading.load_options import LoadOptions
from spectrum_lab.day_plans.reading.times import Stamp, minute_of_day

ROWS_THAT_SHOW_A_SPACING = 6
RANGE_END = re.compile(r"(?:to|[-–])\s*(\d\d?):(\d\d)")  # as in 08:00-08:15


class Row(NamedTuple):
    line: int
    stamp: Stamp
    count_text: str

    @property
    def time_text(self) -> str:
        return repr(" ".join(filter(None, self.stamp)))


def check_no_repeats(rows: list[Row], minutes: Integers) -> None:
    """One hour of a day may come twice with two offsets, as it does when the clocks go back."""
    firsts: dict[int, Row] = {}
    repeats_by_day: dict[int, list[int]] = defaultdict(list)
    for row, minute in zip(rows, minutes.tolist(), strict=True):
        first = firsts.setdefault(minute, row)
        if first is row:
            continue
        repeats = repeats_by_day[minute // MINUTES_IN_A_DAY]
        is_in_one_hour = all(0 < abs(minute - other) < 60 for other in repeats)
        if row.stamp.zone == first.stamp.zone or not is_in_one_hour:
            raise _repeated(row, first)
        repeats.append(minute)


def _repeated(row: Row, first: Row) -> LineError:
    cause = f"the time {row.time_text} repeats that of line {first.line}"
    if not row.stamp.date:
        return LineError(row.line, f"{cause}, and no column has dates, such as 2026-03-02")
    if not row.stamp.clock:
        return LineError(row.line, f"{cause}, and has no time of day")
    return LineError(
        row.line,
        f"{cause}; each interval needs one row. Keep the rows of one cell, or add up those that "
        "belong together. If the clocks went back here, delete one of the two hours",
    )


def interval_of(rows: list[Row], minutes: Integers, options: LoadOptions) -> int:
    """In minutes. Unless an option or the rows state it, it is the commonest gap between rows."""
    flag = options.spell("interval", None)
    interval = length_of_ranges(rows)
    if options.interval is not None:
        interval = part_of_a_day(flag, options.interval)
    is_stated = interval is not None
    interval = interval or _commonest_gap(minutes, flag)
    is_off_the_grid = minutes % interval != 0
    if is_off_the_grid.any():
        row = rows[is_off_the_grid.argmax()]
        raise LineError(
            row.line,
            f"the time {row.time_text} is not the start of one of the day's "
            f"{interval}-minute intervals (00:00, {clock_text(interval)} and so on). If the "
            f"intervals are shorter, give their length as {flag}",
        )
    if not is_stated:
        _check_one_spacing(rows, minutes, interval, flag)
    _check_midnights(rows, minutes, interval)
    return interval


def length_of_ranges(rows: list[Row]) -> int | None:
    """Where times are written as 08:00-08:15. Unlike an offset, that end moves with the start."""
    lengths = set()
    stamps = {(row.stamp.clock, row.stamp.zone) for row in rows}
    for clock, zone in stamps:
        end = RANGE_END.fullmatch(zone)
        if end is None:
            return None
        lengths.add((60 * int(end[1]) + int(end[2]) - minute_of_day(clock)) % MINUTES_IN_A_DAY)
    if len(lengths) > 1 or len(stamps) == 1:
        return None
    (length,) = lengths
    return length if length and MINUTES_IN_A_DAY % length == 0 else None


def _commonest_gap(minutes: Integers, flag: str) -> int:
    gaps, frequencies = np.unique(np.diff(np.unique(minutes)), return_counts=True)
    if not len(gaps):
        raise ValueError(f"one row does not show how long an interval is; give it as {flag}")
    gap = int(gaps[frequencies.argmax()])
    if gap >= MINUTES_IN_A_DAY or MINUTES_IN_A_DAY % gap:
        raise ValueError(
            f"most rows are {timedelta(minutes=gap)} apart, but a plan needs counts for equal "
            f"parts of the day. If each row counts a shorter time, give it as {flag}"
        )
    return gap


def _check_one_spacing(rows: list[Row], minutes: Integers, interval: int, flag: str) -> None:
    """Counts for longer intervals would pass for short ones with gaps, and overstate the load."""
    times, first_rows = np.unique(minutes, return_index=True)
    gaps = np.diff(times)
    if len(gaps) < ROWS_THAT_SHOW_A_SPACING:
        return
    runs = np.lib.stride_tricks.sliding_window_view(gaps, ROWS_THAT_SHOW_A_SPACING)
    is_even = (runs == runs[:, :1]).all(axis=1)
    is_longer = (interval < runs[:, 0]) & (runs[:, 0] < MINUTES_IN_A_DAY)
    is_suspect = is_even & is_longer
    if is_suspect.any():
        start = is_suspect.argmax()
        raise LineError(
            rows[first_rows[start]].line,
            f"the rows from here are {gaps[start]} minutes apart, but most are {interval}. If they "
            f"count longer intervals, remove them; if every row counts {interval} minutes, give "
            f"{flag} as {interval}min",
        )


def _check_midnights(rows: list[Row], minutes: Integers, interval: int) -> None:
    """Spreadsheets write midnight as a date alone, but a day's total is written that way too."""
    if interval in minutes % MINUTES_IN_A_DAY:
        return
    for row in rows:
        if not row.stamp.clock:
            raise LineError(
                row.line,
                f"{row.time_text} has no time of day, and no rows follow midnight; if this is a "
                "day's total, delete it",
            )
