"""Dates, as exports write them. A year has few distinct ones, so each can be read with checks."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from typing import NamedTuple

from dateutil import parser

from spectrum_env.files.csv_options import LineError
from spectrum_lab.day_plans.reading.load_options import LoadOptions

NUMERIC_DATE = re.compile(r"(?<!\d)(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)(?![\d.,]\d)\.?")
MONTH = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
WORD = re.compile(r"\(?([^\W\d]+)\.?\)?")
ENGLISH = parser.parserinfo()
ORDER_WORDS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
EXAMPLES = "2026-03-14 13:00, 14.03.2026 13:00 or 3/14/2026 1:00 PM"


class Dates(NamedTuple):
    by_text: dict[str, date]
    order: str | None  # in words, if the file has dates that could be written in another one


def looks_like_date(text: str) -> bool:
    has_named_month = bool(MONTH.search(text)) and len(re.findall(r"\d+", text)) == 2
    return bool(NUMERIC_DATE.search(text)) or has_named_month


def read_dates(lines: Mapping[str, int], options: LoadOptions) -> Dates:
    """Read every distinct date, given the first line of each. One order holds for all of them."""
    marks = [found for text in lines if (found := NUMERIC_DATE.search(text))]
    year_last = [found for found in marks if len(found[1]) < 4]
    if options.date_order not in (None, "ymd") and marks and not year_last:
        given = options.spell("date_order", options.date_order)
        raise ValueError(f"its dates begin with the year, so leave out {given}")
    orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
    if not options.date_order and _may_begin_with_a_short_year(year_last):
        orders.append("ymd")

    readings = {order: {text: _date_in(text, order) for text in lines} for order in orders}
    possible = [order for order in orders if all(readings[order].values())]
    if not possible:
        raise _unreadable(readings, lines, options)
    order, *others = possible
    # Between points the day nearly always comes first, and only a choice of days depends on it.
    is_customary = (
        all(found[2] == "." for found in year_last) and options.days is None and "ymd" not in orders
    )
    for text, line in lines.items():
        if others and not is_customary and readings[order][text] != readings[others[0]][text]:
            choices = " or ".join(options.spell("date_order", each) for each in possible)
            meanings = " or ".join(f"{readings[each][text]:%d %B %Y}" for each in possible)
            raise LineError(
                line, f"the date {text!r} is ambiguous: it could be {meanings}; give {choices}"
            )
    by_text = {text: day for text, day in readings[order].items() if day}
    return Dates(by_text, ORDER_WORDS[order] if year_last else None)


def _may_begin_with_a_short_year(dates: list[re.Match[str]]) -> bool:
    """In 26-03-16 and 26-03-17, the first number stays the same while the last one changes."""
    firsts = {found[1] for found in dates}
    lasts = {found[4] for found in dates}
    return len(firsts) == 1 and len(lasts) > 1 and all(len(last) < 4 for last in lasts)


def _date_in(text: str, order: str) -> date | None:
    """None unless all the text is understood. The name of a weekday must be the right one."""
    weekdays = set()
    for word in WORD.finditer(text):
        if (weekday := ENGLISH.weekday(word[1])) is not None:
            weekdays.add(weekday)
            text = text.replace(word[0], "", 1)
    text = text.strip(" ,")
    numeric = NUMERIC_DATE.fullmatch(text)
    try:
        day = _numeric_date(numeric, order) if numeric else _worded_date(text, order)
    except (ValueError, OverflowError):
        return None
    return day if day and weekdays <= {day.weekday()} else None


def _numeric_date(numeric: re.Match[str], order: str) -> date:
    parts = numeric.group(1, 3, 4)
    written = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=True))
    return date(ENGLISH.convertyear(int(written["y"])), int(written["m"]), int(written["d"]))


def _worded_date(text: str, order: str) -> date | None:
    """Two defaults show whether the text gives a year, a month and a day, and no hour."""
    is_compact = text.isdecimal() and len(text) == 8
    if not is_compact and (NUMERIC_DATE.search(text) or not looks_like_date(text)):
        return None
    hints = {"dayfirst": order == "dmy" and not is_compact, "yearfirst": order == "ymd"}
    first = parser.parse(text, default=datetime(2000, 1, 1, 1), **hints)
    second = parser.parse(text, default=datetime(2004, 3, 2, 2), **hints)
    return first.date() if first.date() == second.date() and first != second else None


def _unreadable(
    readings: Mapping[str, Mapping[str, date | None]],
    lines: Mapping[str, int],
    options: LoadOptions,
) -> LineError:
    for text, line in lines.items():
        if not any(dates[text] for dates in readings.values()):
            order = f" in the order {options.date_order}" if options.date_order else ""
            return LineError(
                line,
                f"{text!r} is not a date{order}, and no text beside a time is ignored; write the "
                f"time as {EXAMPLES}",
            )
    month_first, day_first = (
        next(text for text in lines if not readings[order][text]) for order in ("dmy", "mdy")
    )
    return LineError(
        lines[month_first],
        f"the date {month_first!r} has the month first, but {day_first!r} on line "
        f"{lines[day_first]} has the day first; write them all one way",
    )
