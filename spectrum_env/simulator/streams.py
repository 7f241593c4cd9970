"""NumPy's PCG64 in compiled code, so that a batch draws what single environments would.

Numba can call one NumPy generator but not a batch of them, and its call is not inlined.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from spectrum_env.arrays import Records
from spectrum_env.numerics.jit import inlined

STREAM_FIELDS = [(name, np.uint64) for name in ("high", "low", "stride_high", "stride_low")]
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


def seed_stream(stream: np.void, seed: int | np.random.SeedSequence | None) -> None:
    """Put a record with STREAM_FIELDS in the state of `numpy.random.default_rng(seed)`."""
    state = np.random.PCG64(seed).state["state"]
    stream["high"], stream["low"] = divmod(state["state"], 2**64)
    stream["stride_high"], stream["stride_low"] = divmod(state["inc"], 2**64)


def new_streams(*seeds: int | np.random.SeedSequence | None) -> Records:
    streams = np.zeros(len(seeds), np.dtype(STREAM_FIELDS, align=True))
    for stream, seed in zip(streams, seeds, strict=True):
        seed_stream(stream, seed)
    return streams


@intrinsic  # type: ignore[untyped-decorator]
def _advance(
    typing_context: object, high: object, low: object, stride_high: object, stride_low: object
) -> Any:
    """state × multiplier + stride, in the 128-bit integers that numba itself lacks."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, words: list[ir.Value]) -> Any:
        wide = ir.IntType(128)
        word = ir.IntType(64)

        def joined(upper: ir.Value, lower: ir.Value) -> ir.Value:
            shifted = builder.shl(builder.zext(upper, wide), wide(64))
            return builder.or_(shifted, builder.zext(lower, wide))

        state = joined(words[0], words[1])
        stride = joined(words[2], words[3])
        state = builder.add(builder.mul(state, wide(_MULTIPLIER)), stride)
        halves = [builder.trunc(half, word) for half in (builder.lshr(state, wide(64)), state)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.uint64, 2)(*[types.uint64] * 4), generate


@inlined
def uniform(stream: Any) -> float:
    high, low = _advance(stream.high, stream.low, stream.stride_high, stream.stride_low)
    stream.high = high
    stream.low = low
    folded = high ^ low
    turn = high >> np.uint64(58)
    bits = (folded >> turn) | (folded << ((np.uint64(64) - turn) & np.uint64(63)))
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53
