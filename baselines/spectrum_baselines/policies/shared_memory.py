"""Which arrays, tensors and buffers lie in the same memory, as after `torch.from_numpy`."""

import array
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spectrum_baselines.unwrapping.libraries import is_tensor

BUFFERS = (np.ndarray, bytearray, memoryview, array.array)


class Span(NamedTuple):
    start: int
    end: int


def has_memory(thing: object) -> bool:
    return issubclass(type(thing), BUFFERS) or is_tensor(thing)


def overlap(first: object, second: object) -> bool:
    lower, upper = sorted([_span(first), _span(second)])
    return upper.start < lower.end


def overlapping_pairs(things: Iterable[object]) -> Iterator[tuple[object, object]]:
    """Not every such pair, but enough of them to link all that overlap."""
    furthest_end = 0
    furthest = None
    for thing in sorted(things, key=_span):
        start, end = _span(thing)
        if start < furthest_end:
            yield furthest, thing
        if end > furthest_end:
            furthest_end = end
            furthest = thing


def _span(thing: object) -> Span:
    if not is_tensor(thing):
        return Span(*np.lib.array_utils.byte_bounds(np.asarray(thing)))
    with suppress(RuntimeError, ValueError):  # sparse, or not yet made
        memory = thing.untyped_storage()
        if memory.data_ptr():
            return Span(memory.data_ptr(), memory.data_ptr() + memory.nbytes())
    return Span(0, 0)
