"""Lengths of time such as "3min", and times of day."""

import re
from datetime import timedelta

MINUTES_IN_A_DAY = 24 * 60
PART = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*")
MINUTES_IN = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1 / 60),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 1.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 60.0),
}


def minutes_in(name: str, given: object) -> float:
    """A bare number is refused, since it could be in seconds, minutes or hours."""
    if isinstance(given, timedelta):
        return given / timedelta(minutes=1)
    text = given.casefold() if isinstance(given, str) else ""
    parts = PART.findall(text)
    if not parts or PART.sub("", text) or any(unit not in MINUTES_IN for _, unit in parts):
        raise ValueError(
            f"{name} must be a length of time with its unit, such as 90s, 3min or 1h; got {given!r}"
        )
    return sum(float(amount) * MINUTES_IN[unit] for amount, unit in parts)


def part_of_a_day(name: str, given: object) -> int:
    """In minutes."""
    minutes = minutes_in(name, given)
    if not 1 <= minutes <= MINUTES_IN_A_DAY or minutes % 1 or MINUTES_IN_A_DAY % minutes:
        raise ValueError(
            f"{name} must be a whole number of minutes that divides a day, such as 15min or 1h; "
            f"got {given!r}"
        )
    return int(minutes)


def clock_text(minute: int) -> str:
    """The time of day, so many minutes after midnight."""
    return f"{minute // 60:02}:{minute % 60:02}"
