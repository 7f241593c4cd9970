"""Cutting a cell into its date, its time of day and its zone, and reading the time of day.

Whatever is not recognised as a time or a zone stays with the date, which must then be understood
whole. So no text is ever ignored.
"""

import re
import unicodedata
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser

from spectrum_lab.day_plans.reading.dates import NUMERIC_DATE, looks_like_date
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY

HALF_A_DAY = MINUTES_IN_A_DAY // 2
AM_PM = re.compile(r"[ap]\.? ?m\b\.?", re.IGNORECASE)
CLOCK = rf"(?:\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?{AM_PM.pattern})?|\d\d? ?{AM_PM.pattern})"
UNTIL = r" ?(?:to|[-–—~]) ?"
BARE_HOUR = rf"(?<!\S)\d\d?(?={UNTIL}[\d:]+ ?{AM_PM.pattern})"  # as in 1-2 PM
ZONE_NAMES = (
    "Z|UTC|GMT|BST|IST|[WCE]ES?T|MES?Z|MSK|(?:[ACEHMNP]|AK|A[CEW]|NZ)[SD]?T|JST|KST|SGT|HKT|WIB"
    "|[WCE]AT|SAST|BRT"
)
ZONE = rf"(?:{ZONE_NAMES})? ?[-+]\d\d?(?::?\d\d)?|{ZONE_NAMES}|\[?[a-z]+/[a-z_]+\]?"
TIME = re.compile(
    rf"(?<![\d:.+])(?<!UTC-)(?<!GMT-)(?P<clock>{CLOCK}|{BARE_HOUR})(?:{UNTIL}(?P<end>{CLOCK}))?(?!\d)"
    rf"(?: ?(?:uhr|hrs|h)\b)?(?: ?(?P<zone>{ZONE})(?![a-z\d]))?",
    re.IGNORECASE,
)
OFFSET = re.compile(r"(?:Z|UTC|GMT)? ?(?:([-+])(\d\d?):?(\d\d)?)?", re.IGNORECASE)
DOTTED_CLOCK = re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.\d\d)?(?![\d.])")  # as in 2.3.2026 8.15
COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)[T ]?([0-2]\d)(\d\d)(?:\d\d)?(Z?)")
# The days that spreadsheets, Access and pandas give to a time without a date.
NO_DATE = re.compile(r"1899\D12\D3[01]|12\D3[01]\D1899|3[01]\D12\D1899|1900-01-01")
LONGEST_STAMP = 80
AS_ZEROS = str.maketrans("123456789", "000000000")

PLAIN_NUMBER = re.compile(r"\d{5,19}(?:[.,]\d+)?")
SERIAL_DAYS = (30_000, 70_000)  # the years 1982 to 2091
EPOCH_SECONDS = (5e8, 4e9)  # 1985 to 2096


class Stamp(NamedTuple):
    """The parts of one cell, as text. Any may be empty."""

    date: str
    clock: str = ""
    end: str = ""  # as in 08:00-08:15, which only the other rows can tell from an offset
    zone: str = ""

    def has_time_of(self, other: "Stamp") -> bool:
        return (self.clock, self.end, self.zone) == (other.clock, other.end, other.zone)


def split_stamp(cell: str) -> Stamp:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    text = " ".join(text.removeprefix("'").split())  # a spreadsheet's mark for text
    if len(text) > LONGEST_STAMP:
        return Stamp(text)
    if compact := COMPACT.fullmatch(text):
        text = compact.expand(r"\1-\2-\3 \4:\5\6")
    time = _time_in_shape(text.translate(AS_ZEROS))
    if time is None:
        with_colon = DOTTED_CLOCK.sub(r"\1:\2", text)
        return Stamp(text) if with_colon == text else split_stamp(with_colon)
    before = text[: time.start()].rstrip("T ,-_")
    after = text[time.end() :].strip(" ,")
    clock = text[time.start("clock") : time.end("clock")]
    end = text[time.start("end") : time.end("end")]
    zone = text[time.start("zone") : time.end("zone")]
    stamp = Stamp(before, clock, end, zone)
    if after:
        return _with_text_after(stamp, after)
    return stamp._replace(date="") if NO_DATE.fullmatch(before) else stamp


@lru_cache(maxsize=4096)
def _time_in_shape(shape: str) -> re.Match[str] | None:
    """`TIME` treats all digits alike, and a long file has few shapes once they are all zeros."""
    return TIME.search(shape)


def _with_text_after(stamp: Stamp, after: str) -> Stamp:
    """It is the date or its year, or else the end of the interval with a date of its own."""
    if NUMERIC_DATE.fullmatch(stamp.date) and not stamp.end and (until := re.match(UNTIL, after)):
        end = split_stamp(after[until.end() :])
        is_next_day = re.fullmatch(r"0?0:00(:00)?", end.clock) and NUMERIC_DATE.fullmatch(end.date)
        has_same_zone = not end.end and end.zone == stamp.zone
        if end.clock and (end.date == stamp.date or is_next_day) and has_same_zone:
            return stamp._replace(end=end.clock)
    return stamp._replace(date=f"{stamp.date} {after}".strip())


def looks_like_stamp(cell: str) -> bool:
    stamp = split_stamp(cell)
    return bool(stamp.clock) or looks_like_date(stamp.date)


def number_as_stamp(cell: str) -> str | None:
    """The time as text, for a serial date, for 2026031608, or for a count since 1970.

    That count may be of seconds, milliseconds, microseconds or nanoseconds.
    """
    if not PLAIN_NUMBER.fullmatch(cell) or COMPACT.fullmatch(cell):
        return None
    number = float(cell.replace(",", "."))
    if SERIAL_DAYS[0] < number < SERIAL_DAYS[1]:
        return str(datetime(1899, 12, 30) + timedelta(seconds=round(number * 86_400)))
    if re.fullmatch(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])", cell):
        return f"{cell[:4]}-{cell[4:6]}-{cell[6:8]} {cell[8:]}:00"
    for seconds in (number, number / 1e3, number / 1e6, number / 1e9):
        if EPOCH_SECONDS[0] < seconds < EPOCH_SECONDS[1]:
            return f"{datetime(1970, 1, 1) + timedelta(seconds=round(seconds))} UTC"
    return None


@lru_cache(maxsize=4096)
def minute_of_day(clock: str) -> int:
    """To the nearest minute. It is 1,440 for 24:00. Raises ValueError if invalid."""
    if re.fullmatch(r"24[:h]00(:00([.,]0+)?)?", clock):
        return MINUTES_IN_A_DAY
    text = f"{clock}:00" if clock.isdecimal() else clock.lower().replace("h", ":")
    try:
        time = parser.parse(AM_PM.sub(lambda half: f"{half[0][0]}m", text))
    except (ValueError, OverflowError):
        raise ValueError(f"{clock!r} is not a time of day") from None
    return 60 * time.hour + time.minute + (time.second >= 30)


@lru_cache(maxsize=4096)
def start_and_length(clock: str, end: str) -> tuple[int, int]:
    """In minutes. The length is 0 without an end. An AM or PM at one end holds for the range."""
    start = minute_of_day(clock)
    if not end:
        return start, 0
    finish = minute_of_day(end)
    has_half = [bool(AM_PM.search(text)) for text in (clock, end)]
    length = (finish - start) % (HALF_A_DAY if sum(has_half) == 1 else MINUTES_IN_A_DAY)
    if has_half == [False, True] and start < 13 * 60:
        start = (finish - length) % MINUTES_IN_A_DAY
    is_last_minute = start % 5 == 0 and finish % 5 == 4  # as in 08:00-08:14
    return start, length + is_last_minute


def minutes_east(zone: str) -> int | None:
    """Of Greenwich. None unless the zone is an offset, or is UTC."""
    offset = OFFSET.fullmatch(zone) if zone else None
    if offset is None:
        return None
    sign, hours, minutes = offset.groups(default="0")
    return (-1 if sign == "-" else 1) * (60 * int(hours) + int(minutes))
