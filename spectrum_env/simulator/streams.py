"""NumPy's PCG64 in compiled code, so that a batch draws what single environments would.

Numba can call one NumPy generator but not a batch of them, and its call is not inlined.
"""

from typing import Any

import numpy as np

from spectrum_env.arrays import Records
from spectrum_env.numerics.jit import inlined

Word = np.uint64
Seed = int | np.random.SeedSequence | None
# The two words of the generator's state, and the two of its increment.
STREAM_FIELDS = ("high", "low", "stride_high", "stride_low")
_MULTIPLIER_HIGH, _MULTIPLIER_LOW = map(Word, divmod(0x2360ED051FC65DA44385DF649FCCF645, 2**64))
_HALF = Word(32)
_LOWER_HALF = Word(2**32 - 1)


def seeded_words(seed: Seed) -> tuple[int, ...]:
    """The STREAM_FIELDS of `numpy.random.default_rng(seed)`."""
    state = np.random.PCG64(seed).state["state"]
    return *divmod(state["state"], 2**64), *divmod(state["inc"], 2**64)


def new_streams(*seeds: Seed) -> Records:
    layout = np.dtype([(name, Word) for name in STREAM_FIELDS], align=True)
    return np.array([seeded_words(seed) for seed in seeds], layout)


@inlined
def _upper_word_of_product(first: Word, second: Word) -> Word:
    """From halves of words, since vector instructions have no product of 128 bits."""
    first_high = first >> _HALF
    first_low = first & _LOWER_HALF
    second_high = second >> _HALF
    second_low = second & _LOWER_HALF
    middle = first_high * second_low + ((first_low * second_low) >> _HALF)
    cross = first_low * second_high + (middle & _LOWER_HALF)
    return first_high * second_high + (middle >> _HALF) + (cross >> _HALF)


@inlined
def advanced(high: Word, low: Word, stride_high: Word, stride_low: Word) -> tuple[Word, Word]:
    """The next state, which is state × multiplier + stride in 128 bits."""
    next_low = low * _MULTIPLIER_LOW + stride_low
    carry = _upper_word_of_product(low, _MULTIPLIER_LOW) + Word(next_low < stride_low)
    return high * _MULTIPLIER_LOW + low * _MULTIPLIER_HIGH + stride_high + carry, next_low


@inlined
def uniform_of(high: Word, low: Word) -> float:
    """The number from [0, 1) that a state stands for."""
    folded = high ^ low
    turn = high >> Word(58)
    bits = (folded >> turn) | (folded << ((Word(64) - turn) & Word(63)))
    return float(np.int64(bits >> Word(11))) * 2.0**-53


@inlined
def uniform(stream: Any) -> float:
    """The next number of one record from `new_streams`."""
    high, low = advanced(stream.high, stream.low, stream.stride_high, stream.stride_low)
    stream.high = high
    stream.low = low
    return uniform_of(high, low)
