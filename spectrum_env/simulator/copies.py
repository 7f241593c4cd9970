"""What the compiled batches of a cell and of a network share, such as each copy's record."""

import numpy as np

from spectrum_env.arrays import Floats, Integers, Records
from spectrum_env.numerics.jit import compiled, inlined
from spectrum_env.simulator.streams import STREAM_FIELDS, uniform

# It fills one cache line. A network keeps its occupancy and its prices in arrays of their own.
COPY = np.dtype(
    [*STREAM_FIELDS, ("phase", "i8"), ("occupancy", "i8"), ("elapsed", "i8"), ("price", "f8")],
    align=True,
)
# NumPy makes an array sooner from a dtype than from a type, which counts in a step of a few µs.
BOOL = np.dtype(np.bool_)
INT8 = np.dtype(np.int8)
INT16 = np.dtype(np.int16)
INT64 = np.dtype(np.int64)
FLOAT32 = np.dtype(np.float32)


@compiled
def draw_uniforms(copies: Records, chosen: Integers) -> Floats:
    """The next number of each chosen copy's own stream."""
    draws = np.empty(len(chosen))
    for position in range(len(chosen)):
        draws[position] = uniform(copies[chosen[position]])
    return draws


@inlined
def are_offered(actions: Integers, levels: int) -> bool:
    """Whether all lie from 0 to `levels` − 1. Read as unsigned, a negative one is very large."""
    highest = np.uint64(0)
    for index in range(len(actions)):
        highest = max(highest, np.uint64(actions[index]))
    return bool(highest < np.uint64(levels))
