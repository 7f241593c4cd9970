"""Input checks whose errors name the field and what it allows."""

import dataclasses
import re
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any, Self, cast

import numpy as np

from spectrum_env.sizes import LARGEST_NUMBER, SMALLEST_BLOCKING_LIMIT, SMALLEST_POSITIVE_NUMBER

NO_HIGHEST = 2**62


def _real(value: object) -> float:
    """The value as a plain real number, or NaN, which fails every range check."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        return cast(float, value)  # not converted, so that a large integer keeps its digits
    return float("nan")


def _got(value: object) -> str:
    is_quoted = isinstance(value, str) and re.fullmatch(r"\s*[-+]?[\d.][\d._e+-]*\s*", value)
    return f"{value!r}, which is text: remove the quotes" if is_quoted else repr(value)


def number(name: str, value: object, *, positive: bool = False) -> float:
    lowest = SMALLEST_POSITIVE_NUMBER if positive else 0
    if not lowest <= _real(value) <= LARGEST_NUMBER:
        kind = "positive" if positive else "non-negative"
        span = f"from {lowest:g} to {LARGEST_NUMBER:g}"
        raise ValueError(f"{name} must be a {kind} number, {span}; got {_got(value)}")
    return float(_real(value))


def signed_number(name: str, value: object) -> float:
    if not abs(_real(value)) <= LARGEST_NUMBER:
        span = f"from {-LARGEST_NUMBER:g} to {LARGEST_NUMBER:g}"
        raise ValueError(f"{name} must be a number {span}; got {_got(value)}")
    return float(_real(value))


def fraction(name: str, value: object) -> float:
    if not 0 <= _real(value) <= 1:
        raise ValueError(f"{name} must be a number from 0 to 1; got {value!r}")
    return float(_real(value))


def blocking_limit(value: object) -> float | None:
    """A limit of 1 would allow everything, so whoever gives it means 1%, and is refused."""
    if value is None:
        return None
    if not SMALLEST_BLOCKING_LIMIT <= _real(value) < 1:
        raise ValueError(
            f"max_blocking must be a share of at least {SMALLEST_BLOCKING_LIMIT:g} and below 1, "
            f"such as 0.02 for 2%; got {_got(value)}"
        )
    return float(_real(value))


def integer(name: str, value: object, lowest: int, highest: int = NO_HIGHEST) -> int:
    real = _real(value)
    if not lowest <= real <= highest or real != int(real):
        span = f"from {lowest:,} to {highest:,}"
        if highest == NO_HIGHEST:
            span = f"of at least {lowest:,}"
        raise ValueError(f"{name} must be an integer {span}; got {_got(value)}")
    return int(real)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false; got {value!r}")
    return bool(value)


def listed(name: str, values: object) -> list[Any]:
    if isinstance(values, str | dict) or not np.iterable(values):
        raise ValueError(f"{name} must be a list; got {values!r}")
    return list(values)


def _advice(value: object, allowed: Collection[str]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(str(value), list(allowed), n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return f"{value!r}{hint}; allowed: {', '.join(allowed)}"


def how_many(count: int, noun: str) -> str:
    """Such as "1 type" or "1,200 types"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"unknown {name} {_advice(value, allowed)}")
    return value


def keywords(owner: str, given: Iterable[str], allowed: Collection[str]) -> None:
    for key in given:
        if key not in allowed:
            # In Python's own words, which TorchRL looks for.
            raise TypeError(f"{owner} got an unexpected keyword argument {_advice(key, allowed)}")


def field_names(cls: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(cls) if field.init]


class Checked:
    """Base of frozen dataclasses that check and normalise their fields on construction."""

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        keywords(cls.__name__, kwargs, field_names(cls))
        return super().__new__(cls)

    def _store(self, **fields: object) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)
