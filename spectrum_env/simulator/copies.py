"""What the compiled batches of a cell and of a network share, such as the copies' random streams.

A batch keeps one array for each quantity, not one record for each copy, so that the compiler can
step several copies with each vector instruction.
"""

import numpy as np
from numpy.typing import NDArray

from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.numerics.jit import compiled, inlined
from spectrum_env.simulator import dynamics
from spectrum_env.simulator.streams import STREAM_FIELDS, advanced, uniform_of

Streams = NDArray[np.uint64]  # a row for each of STREAM_FIELDS, and a column for each copy

# The tables of `dynamics` as arrays, which compiled code indexes without a branch.
EVENTS = np.array(dynamics.EVENTS)
MOVES = np.array(dynamics.MOVES)
SOLD = np.array(dynamics.SOLD)
BLOCKED = np.array(dynamics.BLOCKED)
# NumPy makes an array sooner from a dtype than from a type, which counts in a step of a few µs.
BOOL = np.dtype(np.bool_)
INT8 = np.dtype(np.int8)
INT16 = np.dtype(np.int16)
INT64 = np.dtype(np.int64)
FLOAT32 = np.dtype(np.float32)


def unseeded_streams(size: int) -> Streams:
    return np.zeros((len(STREAM_FIELDS), size), np.uint64)


@inlined
def _draw(streams: Streams, copy: int) -> float:
    high, low = advanced(streams[0, copy], streams[1, copy], streams[2, copy], streams[3, copy])
    streams[0, copy] = high
    streams[1, copy] = low
    return uniform_of(high, low)


@compiled
def draw_uniforms(streams: Streams, chosen: Integers) -> Floats:
    """The next number of each chosen copy's own stream."""
    draws = np.empty(len(chosen))
    for position in range(len(chosen)):
        draws[position] = _draw(streams, chosen[position])
    return draws


@inlined
def draw_for_running(streams: Streams, elapsed: Integers, time_limit: int, draws: Floats) -> None:
    """Fill in the next number of each copy whose episode has not ended."""
    for copy in range(len(elapsed)):
        if elapsed[copy] < time_limit:
            draws[copy] = _draw(streams, copy)


@inlined
def count_step(elapsed: Integers, time_limit: int, truncated: Booleans) -> int:
    """Add a step to each running episode, and mark those that it ends. Returns how many."""
    truncations = 0
    for copy in range(len(elapsed)):
        is_ending = elapsed[copy] + 1 == time_limit
        elapsed[copy] += elapsed[copy] < time_limit
        truncated[copy] = is_ending
        truncations += is_ending
    return truncations


@inlined
def are_offered(actions: Integers, levels: int) -> bool:
    """Whether all lie from 0 to `levels` − 1. Read as unsigned, a negative one is very large."""
    highest = np.uint64(0)
    for action in actions.flat:
        highest = max(highest, np.uint64(action))
    return bool(highest < np.uint64(levels))
