"""Dates and times of day, as exports write them.

Each cell is cut into its date and its time. A year has few distinct ones of either, so dateutil can
read every one of them, with checks, in a fraction of a second.
"""

import re
import unicodedata
import warnings
from collections.abc import Mapping
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser

from spectrum_env.files.csv_options import LineError
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY
from spectrum_lab.day_plans.reading.load_options import LoadOptions

AM_PM = r"\s*[ap]\.?m\b\.?"
CLOCK = re.compile(
    rf"(?<![\d:.])(?:\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:{AM_PM})?|\d\d?{AM_PM})(?!\d)",
    re.IGNORECASE,
)
DOTTED_CLOCK = re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.\d\d)?$")  # as in 2.3.2026 8.15
COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[T ]?(\d\d)(\d\d)(?:\d\d)?(Z?)")  # as in 20260302T0815
# What may follow the time: a zone, an offset, or the end of the interval.
ZONE = re.compile(rf"(?:[a-z]{{1,5}})?(?:\s*[-+–]?\s*\d\d?(?::?\d\d){{0,2}}(?:{AM_PM})?)?", re.I)
YEAR_AT_END = re.compile(r"(?:^|\s)(\d{4})$")  # as in Mon Mar 2 08:15:00 2026
NUMERIC_DATE = re.compile(r"(?<!\d)(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)(?![\d.,]\d)")
MONTH = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
LONGEST_STAMP = 80
ORDER_WORDS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


class Stamp(NamedTuple):
    """The parts of one cell, as text. Any may be empty."""

    date: str
    clock: str
    zone: str


def split_stamp(cell: str) -> Stamp:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    text = text.removeprefix("'")[:LONGEST_STAMP]  # a spreadsheet's mark for text
    if compact := COMPACT.fullmatch(text):
        text = compact.expand(r"\1-\2-\3 \4:\5\6")
    clock = CLOCK.search(text)
    if clock is None and DOTTED_CLOCK.search(text):
        return split_stamp(DOTTED_CLOCK.sub(r"\1:\2", text))
    if clock is None:
        return Stamp(text, "", "")
    before = text[: clock.start()].rstrip("T ,-_")
    if "1899" in before:  # the day that spreadsheets and Access give to a time without a date
        before = ""
    after = text[clock.end() :].strip(" ,")
    if before and not NUMERIC_DATE.search(before) and (year := YEAR_AT_END.search(after)):
        return Stamp(f"{before} {year[1]}", clock[0], after[: year.start()])
    if not after or ZONE.fullmatch(after):
        return Stamp(before, clock[0], after)
    return Stamp(f"{before} {after}".strip(), clock[0], "")


def looks_like_date(text: str) -> bool:
    has_named_month = bool(MONTH.search(text)) and len(re.findall(r"\d+", text)) == 2
    return bool(NUMERIC_DATE.search(text)) or has_named_month


def looks_like_stamp(cell: str) -> bool:
    stamp = split_stamp(cell)
    return bool(stamp.clock) or looks_like_date(stamp.date)


@lru_cache(maxsize=4096)
def minute_of_day(clock: str) -> int:
    """To the nearest minute, so it is 1,440 just before midnight. Raises ValueError if invalid."""
    if re.match(r"24[:h]", clock):
        raise ValueError(
            f"{clock!r} suggests that each time is the end of its interval; give the times at "
            "which the intervals start"
        )
    try:
        time = parser.parse(clock.lower().replace("h", ":"))
    except (ValueError, OverflowError):
        raise ValueError(f"{clock!r} is not a time of day") from None
    return min(60 * time.hour + time.minute + (time.second >= 30), MINUTES_IN_A_DAY)


class Dates(NamedTuple):
    by_text: dict[str, date]
    order: str | None  # in words, if the file has dates that could be written in another one


def read_dates(lines: Mapping[str, int], options: LoadOptions) -> Dates:
    """Read every distinct date, given the first line of each. One order holds for all of them."""
    marks = [found for text in lines if (found := NUMERIC_DATE.search(text))]
    year_last = [found for found in marks if len(found[1]) < 4]
    if options.date_order:
        orders = [options.date_order]
        if not year_last and marks and options.date_order != "ymd":
            given = options.spell("date_order", options.date_order)
            raise ValueError(f"its dates begin with the year, so leave out {given}")
    elif all(found[2] == "." for found in year_last):
        orders = ["dmy"]  # nobody writes the month first between points
    else:
        orders = ["dmy", "mdy"]

    readings = {order: {text: _date_in(text, order) for text in lines} for order in orders}
    possible = [order for order in orders if all(readings[order].values())]
    if not possible:
        raise _unreadable(readings, lines, options)
    order, *others = possible
    for text, line in lines.items():
        if others and readings[order][text] != readings[others[0]][text]:
            choices = " or ".join(options.spell("date_order", each) for each in possible)
            meanings = " or ".join(f"{readings[each][text]:%d %B %Y}" for each in possible)
            raise LineError(
                line, f"the date {text!r} is ambiguous: it could be {meanings}; give {choices}"
            )
    by_text = {text: day for text, day in readings[order].items() if day}
    return Dates(by_text, ORDER_WORDS[order] if year_last else None)


def _date_in(text: str, order: str) -> date | None:
    numeric = NUMERIC_DATE.search(text)
    if numeric and len(numeric[1]) == 4:
        order = "ymd"
    day = _parsed("/".join(numeric.group(1, 3, 4)) if numeric else text, order)
    if day is None or numeric is None:
        return day
    # Where the order that it is told gives no date, dateutil tries another without saying so.
    written = dict(zip(order, map(int, numeric.group(1, 3, 4)), strict=True))
    return day if (day.day, day.month) == (written["d"], written["m"]) else None


def _parsed(text: str, order: str) -> date | None:
    """None unless the text gives the year, the month and the day. Two defaults show if it does."""
    hints = {"dayfirst": order == "dmy" and not text.isdigit(), "yearfirst": order == "ymd"}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about names of time zones, which do not matter
            first = parser.parse(text, default=datetime(2000, 1, 1), **hints)
            second = parser.parse(text, default=datetime(2004, 3, 2), **hints)
    except (ValueError, OverflowError):
        return None
    return first.date() if first == second else None


def _unreadable(
    readings: Mapping[str, Mapping[str, date | None]],
    lines: Mapping[str, int],
    options: LoadOptions,
) -> LineError:
    for text, line in lines.items():
        if not any(dates[text] for dates in readings.values()):
            order = f" in the order {options.date_order}" if options.date_order else ""
            examples = "2026-03-14, 14.03.2026, 3/14/2026 or 14 Mar 2026"
            return LineError(line, f"{text!r} is not a date{order}; write it as {examples}")
    month_first, day_first = (
        next(text for text in lines if not readings[order][text]) for order in ("dmy", "mdy")
    )
    return LineError(
        lines[month_first],
        f"the date {month_first!r} has the month first, but {day_first!r} on line "
        f"{lines[day_first]} has the day first; write them all one way",
    )
