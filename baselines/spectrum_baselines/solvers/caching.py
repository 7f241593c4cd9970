"""Remembering what was computed for the last few models."""

from collections.abc import Callable
from functools import lru_cache
from typing import Generic, TypeVar

from spectrum_env.network import Model, Network
from spectrum_env.simulator.networks.states import count_states

LARGE = 20_000_000  # states × types; what is remembered of such a network takes gigabytes

Result = TypeVar("Result")


class CachedByModel(Generic[Result]):
    """`lru_cache` for a function of a model, and of further arguments that can be hashed.

    It remembers only one large network, so that a sweep needs no more memory than a single solve.
    """

    def __init__(self, function: Callable[..., Result], size: int) -> None:
        self._function = function
        self._cached = lru_cache(maxsize=size)(lambda _, *arguments: function(*arguments))
        self._last_large: Model | None = None

    def __call__(self, cell: Model, *arguments: object) -> Result:
        try:
            hash(cell)
        except TypeError:  # a demand of the user's own class need not be hashable
            return self._function(cell, *arguments)
        if _is_large(cell) and cell != self._last_large:
            self.cache_clear()
            self._last_large = cell
        return self._cached(_demand_samples(cell), cell, *arguments)

    def cache_clear(self) -> None:
        self._cached.cache_clear()


def _is_large(cell: Model) -> bool:
    return isinstance(cell, Network) and count_states(cell) * len(cell.calls) > LARGE


def _demand_samples(cell: Model) -> tuple[bytes, ...]:
    """What can differ between equal models: the rates of a user's function, and measurements."""
    rates = [curve(curve.knots) for curve in cell.curves]
    measured = [curve.measured for curve in cell.curves if curve.measured is not None]
    return tuple(array.tobytes() for array in rates + measured)
