"""From a load file to its counts of calls, by day and by interval of the day."""

import re
from dataclasses import replace
from datetime import date
from os import PathLike
from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.files.csv_numbers import read_distinct_numbers
from spectrum_env.files.csv_options import LineError, in_file
from spectrum_env.files.csv_records import DELIMITERS, Columns, check_no_split_numbers, check_width
from spectrum_env.files.text_files import read_text
from spectrum_env.sizes import MAX_LOAD_FILE_BYTES
from spectrum_lab.day_plans.reading.chosen_days import day_test
from spectrum_lab.day_plans.reading.durations import MINUTES_IN, MINUTES_IN_A_DAY
from spectrum_lab.day_plans.reading.load_header import is_missing
from spectrum_lab.day_plans.reading.load_options import LoadOptions
from spectrum_lab.day_plans.reading.load_table import LoadTable
from spectrum_lab.day_plans.reading.spacing import spacing_of
from spectrum_lab.day_plans.reading.timeline import read_timeline
from spectrum_lab.day_plans.reading.workbook import is_workbook, sheet_as_text

ERLANGS = re.compile(r"(?<![a-z])erl(angs?)?(?![a-z])", re.IGNORECASE)
NOT_ATTEMPTS = re.compile(
    r"merl|\bbhca|\bccs\b|thousand|call.?minutes|cumul|block|answered|carried|success|drop", re.I
)
NAME_OF_A_CELL = re.compile(r"(\w*cell|site|sector|bts|[eg]?nodeb)[ _]?(id|name|no)?", re.I)
PER_UNIT = re.compile(r"(?:per[ _]|/ ?)([a-z]+)", re.IGNORECASE)


class MeasuredLoad(NamedTuple):
    """Arrays are indexed [day, interval of the day], over the chosen days that have data.

    Attributes:
        calls: the primary calls that were counted.
        measured: how many counts those were. It is 0 for a missing interval, and 2 in the hour
            that comes twice when the clocks go back.
        interval: the length of an interval, in minutes.
        offset: the minutes after midnight at which the first interval starts. It may be negative.
        marks_end: whether the file's times are the ends of their intervals.
        days: the date of each day; None if the file has only times of day.
        columns: the headings of the columns that were read, with the counts last.
        date_order: in words, where the dates could have been written in another one.
        zones: the zones or offsets of the times.
        skipped_lines: those of totals and of remarks among the rows.
        warnings: sentences about how the file may have been misread.
    """

    calls: Floats
    measured: Floats
    interval: int
    offset: int
    marks_end: bool
    days: list[date] | None
    columns: list[str]
    date_order: str | None
    zones: list[str]
    skipped_lines: list[int]
    warnings: list[str]


def read_load(path: str | PathLike[str], options: LoadOptions, call_length: float) -> MeasuredLoad:
    """`call_length` is in minutes. It turns erlangs into calls."""
    is_sheet = is_workbook(path)
    text = "" if is_sheet else read_text(path, options.load_encoding, MAX_LOAD_FILE_BYTES)
    try:
        if is_sheet:
            options = replace(options, load_decimal=options.load_decimal or ".")
            text = sheet_as_text(path, options)
        elif options.sheet:
            raise ValueError(f"it is not a workbook, so leave out {options.spell('sheet', None)}")
        return _measured(LoadTable(text, ("\t",) if is_sheet else DELIMITERS, options), call_length)
    except ValueError as error:
        raise in_file(path, error) from None


def _measured(table: LoadTable, call_length: float) -> MeasuredLoad:
    timeline = read_timeline(table)
    starts, interval, offset, marks_end, warnings = spacing_of(table, timeline)
    values = _values(table)
    unit = table.options.load_unit
    if unit is None:
        _check_heading_is_of_counts(table, interval)
        warnings += _about_fractions(table, values)
    warnings += _about_headings(table)
    calls_per_unit = {"erlangs": interval / call_length, "calls-per-hour": interval / 60}
    counts = values * calls_per_unit.get(unit or "calls", 1.0)

    ordinals, minutes_of_day = np.divmod(starts, MINUTES_IN_A_DAY)
    is_used = _are_chosen(ordinals, ~np.isnan(counts), table.options)
    if not timeline.is_dated:  # one day, even where an interval was moved across midnight
        ordinals = np.zeros_like(ordinals)
    days, day_numbers = np.unique(ordinals[is_used], return_inverse=True)
    places = (day_numbers, minutes_of_day[is_used] // interval)
    calls = np.zeros((len(days), MINUTES_IN_A_DAY // interval))
    measured = np.zeros(calls.shape)
    np.add.at(calls, places, counts[is_used])
    np.add.at(measured, places, 1)
    used = [place for place in (table.date, table.time, table.counts) if place is not None]
    return MeasuredLoad(
        calls=calls,
        measured=measured,
        interval=interval,
        offset=offset,
        marks_end=marks_end,
        days=[date.fromordinal(day) for day in days.tolist()] if timeline.is_dated else None,
        columns=[table.header.cells[place] for place in used],
        date_order=timeline.date_order,
        zones=sorted(set(timeline.zones) - {""}),
        skipped_lines=table.skipped_lines,
        warnings=warnings,
    )


def _values(table: LoadTable) -> Floats:
    """NaN where a count is missing. Each distinct text is read once."""
    columns = Columns(table.header, [table.counts])
    for row in table.rows:
        if len(row.cells) != len(table.header.cells):
            check_width(row, columns, table.delimiter)
    check_no_split_numbers(table.rows, columns, table.delimiter)
    texts = [row.cell(table.counts) for row in table.rows]
    lines: dict[str, int] = {}
    for row, text in zip(table.rows, texts, strict=True):
        if not is_missing(text):
            lines.setdefault(text, row.line)
    if not lines:
        raise ValueError(f"the column {table.header.cells[table.counts]!r} has no counts")
    name = "load" if table.options.load_unit == "erlangs" else "count"
    values = read_distinct_numbers(name, lines, table.delimiter, table.options.for_numbers)
    return np.array([values.get(text, np.nan) for text in texts])


def _check_heading_is_of_counts(table: LoadTable, interval: int) -> None:
    heading = table.header.cells[table.counts]
    per_unit = PER_UNIT.search(heading)
    minutes = MINUTES_IN.get(per_unit[1].casefold(), interval) if per_unit else interval
    spell = table.options.spell
    if ERLANGS.search(heading):
        advice = f"If it holds erlangs, give {spell('load_unit', 'erlangs')}"
    elif minutes == interval:
        return
    elif minutes == 60:
        advice = f"If it holds calls per hour, give {spell('load_unit', 'calls-per-hour')}"
    else:
        advice = "If it holds rates, convert them to counts"
    raise LineError(
        table.header.line,
        f"the heading {heading!r} suggests that this column does not hold counts. {advice}. If it "
        f"has the number of calls in each {interval} minutes, give {spell('load_unit', 'calls')}",
    )


def _about_headings(table: LoadTable) -> list[str]:
    warnings = []
    counts = table.header.cells[table.counts]
    if NOT_ATTEMPTS.search(counts) and table.options.load_unit != "calls":
        warnings.append(
            f"The heading {counts!r} suggests another unit, or only some of the calls. A plan "
            "needs all the attempts in each interval, so check that this column has them."
        )
    for place, heading in enumerate(table.header.cells):
        is_of_cells = NAME_OF_A_CELL.fullmatch(heading) and place != table.counts
        if is_of_cells and len({row.cell(place) for row in table.rows}) > 1:
            where = table.options.spell_where(heading, table.rows[0].cell(place))
            warnings.append(
                f"The column {heading!r} names several cells, whose rows were read as those of "
                f"one. Choose one, as in {where}."
            )
    return warnings


def _about_fractions(table: LoadTable, values: Floats) -> list[str]:
    fractional = np.flatnonzero(values % 1 > 0)
    if not len(fractional):
        return []
    row = table.rows[fractional[0]]
    spell = table.options.spell
    return [
        f"Some counts are not whole numbers, such as {row.cell(table.counts)} on line {row.line}, "
        "so this plan may be for the wrong load. If they are erlangs, give "
        f"{spell('load_unit', 'erlangs')}, and if they are rates, give "
        f"{spell('load_unit', 'calls-per-hour')}. If the mark in them groups thousands, give the "
        f"other one as {spell('load_decimal', None)}. If they are means over several days, plan "
        f"from the days themselves, or give {spell('load_unit', 'calls')} to use the means."
    ]


def _are_chosen(ordinals: Integers, is_counted: Booleans, options: LoadOptions) -> Booleans:
    if options.days is None:
        return is_counted
    is_chosen = day_test(options.spell("days", None), options.days)
    days = [date.fromordinal(day) for day in np.unique(ordinals[is_counted]).tolist()]
    chosen = [day.toordinal() for day in days if is_chosen(day)]
    if not chosen:
        given = options.spell("days", options.days)
        raise ValueError(f"none of its days, from {days[0]} to {days[-1]}, fits {given}")
    return is_counted & np.isin(ordinals, chosen)
