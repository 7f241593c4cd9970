"""Which of a file's days a plan is for."""

import re
from collections.abc import Callable
from datetime import date

from spectrum_lab.day_plans.reading.dates import ENGLISH

KINDS = {"weekdays": range(5), "weekends": range(5, 7)}
DATES = re.compile(r"(\d{4}-\d\d-\d\d)(?:\s*(?:\.\.|:|to)\s*(\d{4}-\d\d-\d\d))?")


def day_test(flag: str, choice: str) -> Callable[[date], bool]:
    """A day is chosen if it fits any of the parts between commas."""
    weekdays: set[int] = set()
    spans = []
    for part in map(str.strip, choice.casefold().split(",")):
        if part in KINDS:
            weekdays.update(KINDS[part])
        elif (weekday := ENGLISH.weekday(part)) is not None:
            weekdays.add(weekday)
        elif span := _span(part):
            spans.append(span)
        else:
            raise ValueError(
                f"{flag} must be weekdays, weekends, a range such as 2026-03-02..2026-03-06, or a "
                f"list such as sun,mon,tue; got {choice!r}"
            )
    if weekdays and spans:  # it could mean the days that fit both, or those that fit either
        raise ValueError(f"{flag} takes days of the week or dates, but not both; got {choice!r}")
    return lambda day: day.weekday() in weekdays or any(a <= day <= b for a, b in spans)


def _span(text: str) -> tuple[date, date] | None:
    dates = DATES.fullmatch(text)
    if dates is None:
        return None
    try:
        first, last = date.fromisoformat(dates[1]), date.fromisoformat(dates[2] or dates[1])
    except ValueError:
        return None
    return (first, last) if first <= last else None
