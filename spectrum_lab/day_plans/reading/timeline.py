"""The minute that each row of a load file names, counted from the start of the calendar."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from spectrum_env.arrays import Integers
from spectrum_env.files.csv_options import LineError
from spectrum_lab.day_plans.reading.dates import read_dates
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY
from spectrum_lab.day_plans.reading.load_table import LoadTable
from spectrum_lab.day_plans.reading.times import AM_PM, Stamp, minutes_east, start_and_length

MONTHS_OF_CLOCK_CHANGES = (3, 4, 9, 10, 11)
ZONE_IN_HEADING = re.compile(r"(?<![a-z])(?:UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?(?![a-z])", re.I)
UNDATED = date(2000, 1, 1)  # stands for the one day of a file that has only times of day


class Timeline(NamedTuple):
    minutes: Integers
    zones: list[str]  # of each row, or empty text
    length: int | None  # of an interval, if the times are ranges such as 08:00-08:15
    is_dated: bool
    date_order: str | None


def read_timeline(table: LoadTable) -> Timeline:
    options = table.options
    stamps = _with_offsets(table.stamps)
    first_lines: dict[str, int] = {}
    for row, stamp in zip(table.rows, stamps, strict=True):
        first_lines.setdefault(stamp.date, row.line)
    is_dated = any(first_lines)
    dates, order = read_dates(first_lines, options) if is_dated else ({"": UNDATED}, None)
    for name in ("date_order", "days", "time_zone"):
        if getattr(options, name) and not is_dated:
            raise ValueError(f"it has no dates, so leave out {options.spell(name, None)}")

    clocks, lengths = _clocks(table, stamps)
    _check_24_hour_clock(table, clocks)
    minutes = MINUTES_IN_A_DAY * np.array([dates[stamp.date].toordinal() for stamp in stamps])
    minutes += clocks
    length = _common_length(table, minutes, lengths)
    in_heading = ZONE_IN_HEADING.search(table.time_heading)
    zones = [stamp.zone or (in_heading[0] if in_heading else "") for stamp in stamps]
    if options.time_zone:
        minutes, zones = _converted(table, minutes, zones, options.time_zone)
    else:
        _check_one_zone(table, zones)
    return Timeline(minutes, zones, length or None, is_dated, order)


def _with_offsets(stamps: list[Stamp]) -> list[Stamp]:
    """In 07:00-08:00, the second part is an offset from UTC unless it moves with the first."""
    ends = {stamp.end for stamp in stamps}
    clocks = {stamp.clock for stamp in stamps}
    may_be_offsets = stamps[0].date and not any(AM_PM.search(end) for end in ends)
    if not any(ends) or not may_be_offsets or len(ends) > min(2, max(len(clocks) - 1, 1)):
        return stamps
    return [
        stamp._replace(end="", zone=f"-{stamp.end}{stamp.zone}") if stamp.end else stamp
        for stamp in stamps
    ]


def _clocks(table: LoadTable, stamps: list[Stamp]) -> tuple[Integers, Integers]:
    """The minute of the day, and the length of any range. A date alone is midnight."""
    found: list[tuple[int, int]] = []
    for row, stamp in zip(table.rows, stamps, strict=True):
        try:
            found.append(start_and_length(stamp.clock or "0:00", stamp.end))
        except ValueError as error:
            raise LineError(row.line, str(error)) from None
    clocks, lengths = np.array(found).T
    return clocks, lengths


def commonest(numbers: Integers) -> int:
    values, frequencies = np.unique(numbers, return_counts=True)
    return int(values[frequencies.argmax()])


def may_clocks_change(minute: int) -> bool:
    """They do so in the night before a Sunday, in spring or autumn."""
    ordinal, since_23 = divmod(minute + 60, MINUTES_IN_A_DAY)
    day = date.fromordinal(ordinal)
    return day.weekday() == 6 and day.month in MONTHS_OF_CLOCK_CHANGES and since_23 <= 5 * 60


def _common_length(table: LoadTable, minutes: Integers, lengths: Integers) -> int:
    length = commonest(lengths)
    for place in np.flatnonzero(lengths != length):
        is_an_hour_off = (lengths[place] - length) % MINUTES_IN_A_DAY in (60, MINUTES_IN_A_DAY - 60)
        if not (is_an_hour_off and may_clocks_change(int(minutes[place]))):
            other = table.rows[np.argmax(lengths == length)].line
            raise LineError(
                table.rows[place].line,
                f"this interval is not as long as that of line {other}, as in a file with a row "
                "for each call. A plan needs the number of calls in each of some equal intervals",
            )
    return length


def _check_24_hour_clock(table: LoadTable, clocks: Integers) -> None:
    hours = clocks // 60
    pairs = np.sort([hours[:-1], hours[1:]], axis=0)
    turns = np.flatnonzero((pairs[0] == 1) & (pairs[1] == 12))
    if len(turns) and hours.min() >= 1 and hours.max() <= 12:
        first, second = turns[0], turns[0] + 1
        before, after = table.stamps[first], table.stamps[second]
        if before.date == after.date and not AM_PM.search(after.clock + after.end):
            raise LineError(
                table.rows[second].line,
                f"{after.clock!r} follows {before.clock!r}, as on a 12-hour clock; add AM or PM to "
                "each time, or write the afternoon as 13:00 and so on",
            )


def _check_one_zone(table: LoadTable, zones: list[str]) -> None:
    """Two zones an hour apart are those of summer and winter."""
    distinct = sorted(set(zones) - {""})
    offsets = [offset for zone in distinct if (offset := minutes_east(zone)) is not None]
    if len(distinct) > 2 or (offsets and max(offsets) - min(offsets) > 60):
        raise ValueError(
            f"its times are in different zones ({', '.join(distinct[:3])}); convert them to one "
            f"with {table.options.spell('time_zone', 'Europe/Paris')}, or the name of your own"
        )


def _converted(
    table: LoadTable, minutes: Integers, zones: list[str], name: str
) -> tuple[Integers, list[str]]:
    flag = table.options.spell("time_zone", None)
    try:
        target = ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{flag} must be a name such as Europe/Paris; got {name!r}") from None
    local_minutes, local_zones = [], []
    for row, minute, zone in zip(table.rows, minutes.tolist(), zones, strict=True):
        offset = minutes_east(zone)
        if offset is None:
            cause = f"{row.cell(table.time)!r} has no offset from UTC, such as +01:00 or Z"
            advice = (
                f'If the times are in UTC, add "(UTC)" to their heading, or else leave out {flag}'
            )
            raise LineError(row.line, f"{cause}. {advice}")
        since_year_1 = timedelta(days=-1, minutes=minute - offset)
        local = (datetime(1, 1, 1, tzinfo=UTC) + since_year_1).astimezone(target)
        local_minutes.append(local.toordinal() * MINUTES_IN_A_DAY + local.hour * 60 + local.minute)
        local_zones.append(f"{local:%z}")
    return np.array(local_minutes), local_zones
