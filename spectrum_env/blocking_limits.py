"""A model's limits on blocking.

Primary calls come in *streams*: one for each phase of a cell, or for each type in a network. Each
stream has its own penalty, and may have its own `max_blocking`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from spectrum_env.arrays import Booleans, Floats
from spectrum_env.cell import Cell
from spectrum_env.network import CallType, Model, Network

ROUNDING_ALLOWED = 1e-7  # as a share of a limit, since an optimum blocks exactly that much
Stream = TypeVar("Stream", Cell, CallType)


def streams_of(model: Model) -> Sequence[Cell | CallType]:
    return model.calls if isinstance(model, Network) else model.phases


def stream_names(model: Model) -> list[str]:
    if isinstance(model, Network):
        return model.names
    return [f"phase {phase}" for phase in range(len(model.phases))]


def has_limit(model: Model) -> bool:
    return any(stream.max_blocking is not None for stream in streams_of(model))


def refuse_limit(model: Model, who: str, advice: str) -> None:
    """For whatever cannot keep a limit, and must not ignore one."""
    if has_limit(model):
        raise ValueError(f"{who} cannot keep a limit on blocking (max_blocking); {advice}")


def with_penalties(model: Model, penalties: Floats) -> Model:
    """The model with these penalties for its streams, and with no limits."""
    if isinstance(model, Network):
        return replace(model, calls=_penalised(model.calls, penalties))
    phases = _penalised(model.phases, penalties)
    return phases[0] if isinstance(model, Cell) else replace(model, phases=phases)


def _penalised(streams: Sequence[Stream], penalties: Floats) -> list[Stream]:
    pairs = zip(streams, penalties, strict=True)
    return [replace(stream, penalty=penalty, max_blocking=None) for stream, penalty in pairs]


class BlockingLimits:
    """Arrays have an entry for each stream.

    Attributes:
        primary_rates: calls per unit time, as a mean over all the time, not only over a phase.
        penalties: in money per blocked call.
        is_limited: whether there is a limit, and any calls for it to apply to.
        max_blocking: the limit. It is 1 for a stream that is not limited.
    """

    def __init__(self, model: Model) -> None:
        streams = streams_of(model)
        self.primary_rates = _time_shares(model) * [stream.primary_rate for stream in streams]
        self.penalties = np.array([stream.penalty for stream in streams])
        given = np.array([stream.max_blocking or 1.0 for stream in streams])
        self.is_limited = (given < 1) & (self.primary_rates > 0)
        self.max_blocking = np.where(self.is_limited, given, 1.0)

    def are_broken(self, blocking: Floats) -> Booleans:
        return blocking > self.max_blocking * (1 + ROUNDING_ALLOWED)

    def are_kept(self, blocking: Floats) -> bool:
        return not self.are_broken(blocking).any()

    def excess_calls(self, blocking: Floats) -> Floats:
        """The calls per unit time that are blocked beyond each limit; negative below it."""
        return self.primary_rates * (blocking - self.max_blocking)


def cost_limit(model: Model) -> float | tuple[float | None, ...] | None:
    """The blocked calls per step that a limit allows; for several streams, a tuple of them."""
    if not has_limit(model):
        return None
    calls_per_step = (BlockingLimits(model).primary_rates / model.tick_rate).tolist()
    allowed = tuple(
        None if stream.max_blocking is None else stream.max_blocking * calls
        for stream, calls in zip(streams_of(model), calls_per_step, strict=True)
    )
    return allowed[0] if len(allowed) == 1 else allowed


def _time_shares(model: Model) -> Floats:
    """For how much of the time each stream's calls arrive."""
    if isinstance(model, Network) or len(model.phases) == 1:
        return np.ones(len(streams_of(model)))
    from spectrum_env.numerics.banded import stationary_distribution  # which loads numba

    no_arrivals = np.zeros((len(model.phases), 1))  # in an idle cell, only the phase moves
    return stationary_distribution(no_arrivals, 1.0, np.array(model.switch_rates))[:, 0]
