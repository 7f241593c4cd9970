"""Which interval each row of a load file counts, and whether each interval has just one row."""

import re
from collections import Counter, defaultdict
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Integers
from spectrum_env.files.csv_options import LineError
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY, part_of_a_day
from spectrum_lab.day_plans.reading.load_table import LoadTable
from spectrum_lab.day_plans.reading.timeline import Timeline, commonest, may_clocks_change

ROWS_THAT_SHOW_A_SPACING = 6
REGULAR = 0.8  # the least share of the rows that keep to one pattern, in a file of counts


class Spacing(NamedTuple):
    """All in minutes. Each interval starts `offset` after a multiple of `interval`."""

    starts: Integers  # of each row's interval, less the offset, since the start of the calendar
    interval: int
    offset: int
    marks_end: bool
    warnings: list[str]


def spacing_of(table: LoadTable, timeline: Timeline) -> Spacing:
    """Unless an option or the rows state the interval, it is the commonest gap between rows."""
    minutes = timeline.minutes
    flag = table.options.spell("interval", None)
    stated = _stated_interval(table, timeline, flag)
    gaps = np.diff(np.unique(minutes)).astype(np.int64)
    if len(gaps) and not timeline.length:
        _check_not_of_single_calls(minutes, stated or commonest(gaps), is_stated=bool(stated))
    _check_no_repeats(table, timeline)
    interval = stated or _interval_between(gaps, flag)
    offset = _offset(table, minutes, interval)
    if not stated:
        _check_one_spacing(table, minutes, interval, flag)
    marks_end = _marks_end(table, timeline, interval)
    starts = minutes - offset - interval * marks_end
    _check_midnights(table, minutes, interval)

    warnings = []
    if len(gaps) and stated and not timeline.length and gaps.min() > stated:
        warnings.append(
            f"The rows are at least {gaps.min()} minutes apart, but each is taken to count only "
            f"{stated} minutes. If each counts the whole time until the next, leave out {flag}."
        )
    is_marked = table.options.time_marks or table.marks_in_heading or timeline.length or marks_end
    if not is_marked and (sign := _sign_of_ends(table, minutes, interval)):
        warnings.append(
            f"The times {sign}, as if each marked the end of its interval. If so, give "
            f"{table.options.spell('time_marks', 'end')}."
        )
    return Spacing(starts, interval, offset, marks_end, warnings)


def _stated_interval(table: LoadTable, timeline: Timeline, flag: str) -> int | None:
    length = timeline.length
    if length and MINUTES_IN_A_DAY % length:
        raise ValueError(f"its intervals of {length} minutes do not divide a day")
    if table.options.interval is None:
        return length
    given = part_of_a_day(flag, table.options.interval)
    if length not in (None, given):
        raise ValueError(f"its times are ranges of {length} minutes, so leave out {flag}")
    return given


def _check_not_of_single_calls(minutes: Integers, step: int, is_stated: bool) -> None:
    times, rows_at_each = np.unique(minutes, return_counts=True)
    # Any time is on a grid of minutes, so there the gaps and the repeats must be regular instead.
    patterns = [minutes % step] if step > 1 or is_stated else [np.diff(times), rows_at_each]
    if any(np.mean(pattern == commonest(pattern)) < REGULAR for pattern in patterns):
        spacing = f"not {step} minutes apart" if is_stated else "not evenly spaced"
        raise ValueError(
            f"its times are {spacing}, as in a file with a row for each call. A plan needs the "
            "number of calls in each interval, so count them first, as with a pivot table, and "
            "give 0 for each interval without calls"
        )


def _interval_between(gaps: Integers, flag: str) -> int:
    if not len(gaps):
        raise ValueError(f"one row does not show how long an interval is; give it as {flag}")
    gap = commonest(gaps)
    if gap >= MINUTES_IN_A_DAY or MINUTES_IN_A_DAY % gap:
        raise ValueError(
            f"most rows are {timedelta(minutes=gap)} apart, but a plan needs counts for equal "
            f"parts of the day. Only if each row counts a shorter time than that, give it as {flag}"
        )
    return gap


def _offset(table: LoadTable, minutes: Integers, interval: int) -> int:
    """The nearest way to the grid that starts at midnight."""
    offset = commonest(minutes % interval)
    is_out_of_step = minutes % interval != offset
    if is_out_of_step.any():
        row = table.rows[is_out_of_step.argmax()]
        raise LineError(
            row.line,
            f"the time {row.cell(table.time)!r} is out of step with the other rows, which are "
            f"{interval} minutes apart; correct it, or delete the row",
        )
    return offset if 2 * offset <= interval else offset - interval


def _marks_end(table: LoadTable, timeline: Timeline, interval: int) -> bool:
    """As an option says, or else the heading, or else a day that runs up to 24:00."""
    options = table.options
    if timeline.length:
        if options.time_marks == "end":
            raise ValueError(
                f"its times are ranges, so leave out {options.spell('time_marks', None)}"
            )
        return False
    if options.time_marks or table.marks_in_heading == "end":
        return options.time_marks != "start"
    at_24 = [place for place, stamp in enumerate(table.stamps) if stamp.clock.startswith("24")]
    if not at_24:
        return False
    minutes = timeline.minutes
    # Some programs write 24:00 for the midnight at which a day begins.
    neighbours = minutes[max(at_24[0] - 1, 0) : at_24[0] + 2]
    ends_its_day = minutes[at_24[0]] - interval in neighbours
    has_no_other_midnight = np.count_nonzero(minutes % MINUTES_IN_A_DAY == 0) == len(at_24)
    if ends_its_day and has_no_other_midnight and not table.marks_in_heading:
        return True
    choices = " or ".join(options.spell("time_marks", mark) for mark in ("start", "end"))
    raise LineError(
        table.rows[at_24[0]].line,
        f"with 24:00 here, each time could be the start or the end of its interval; give {choices}",
    )


def _sign_of_ends(table: LoadTable, minutes: Integers, interval: int) -> str | None:
    if (minutes.min() % MINUTES_IN_A_DAY, minutes.max() % MINUTES_IN_A_DAY) == (interval, 0):
        return "run from just after midnight up to midnight"
    if all(re.search(r"[49]:59", stamp.clock[2:]) for stamp in table.stamps):
        return "are a second short of a round time"
    return None


def _check_no_repeats(table: LoadTable, timeline: Timeline) -> None:
    """One hour of a night may come twice, as it does when the clocks go back."""
    firsts: dict[int, int] = {}
    repeats_by_day: dict[int, list[int]] = defaultdict(list)
    for place, minute in enumerate(timeline.minutes.tolist()):
        first = firsts.setdefault(minute, place)
        if first == place:
            continue
        repeats = repeats_by_day[minute // MINUTES_IN_A_DAY]
        is_in_one_hour = all(0 < abs(minute - other) < 60 for other in repeats)
        changes_zone = timeline.zones[place] != timeline.zones[first]
        if not is_in_one_hour or not (changes_zone or may_clocks_change(minute)):
            raise _repeated(table, timeline, place, first)
        repeats.append(minute)


def _repeated(table: LoadTable, timeline: Timeline, place: int, first: int) -> LineError:
    row = table.rows[place]
    options = table.options
    cause = f"the time {row.cell(table.time)!r} repeats that of line {table.rows[first].line}"
    most_at_once = max(Counter(timeline.minutes.tolist()).values())
    for column, heading in enumerate(table.header.cells):
        values = Counter(each.cell(column) for each in table.rows)
        parts_the_rows = row.cell(column) != table.rows[first].cell(column)
        names_cells = len(values) <= most_at_once and min(values.values()) > 1
        if parts_the_rows and names_cells and column != table.time and timeline.is_dated:
            where = options.spell_where(heading, table.rows[first].cell(column))
            return LineError(
                row.line,
                f"{cause}, with another {heading!r}. If that column names the cell, choose one, as "
                f"in {where}. If the rows are parts of one cell's load, add them up",
            )
    if not table.stamps[place].clock:
        return LineError(row.line, f"{cause}, and has no time of day")
    if not timeline.is_dated:
        flag = options.spell("date_column", "NAME")
        cause += f", and no column has dates such as 2026-03-02. If one has, give {flag}"
    return LineError(
        row.line,
        f"{cause}. If the file has several cells, choose one with "
        f"{options.spell_where('COLUMN', 'VALUE')}. If it has a row for each call, count "
        "the calls in each interval first",
    )


def _check_one_spacing(table: LoadTable, minutes: Integers, interval: int, flag: str) -> None:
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
            table.rows[first_rows[start]].line,
            f"the rows from here are {gaps[start]} minutes apart, but most are {interval}. If they "
            f"count longer intervals, remove them; if every row counts {interval} minutes, give "
            f"{flag} as {interval}min",
        )


def _check_midnights(table: LoadTable, minutes: Integers, interval: int) -> None:
    """Spreadsheets write midnight as a date alone, but a day's total is written that way too."""
    if interval in minutes % MINUTES_IN_A_DAY:
        return
    for row, stamp in zip(table.rows, table.stamps, strict=True):
        if not stamp.clock:
            raise LineError(
                row.line,
                f"{stamp.date!r} has no time of day, and no rows follow midnight; if this is a "
                "day's total, delete it",
            )
