"""Passes over long arrays, shared between threads.

The blocks depend only on the length, and their results come back in order, so the number of threads
changes no digit. No thread outlives its pass, so a process may fork afterwards, and passes may run
side by side. numba's own threads allow neither.
"""

import os
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from threading import Thread
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from spectrum_env.numerics.jit import inlined

MOST_BLOCKS = 8  # and so the most threads, beyond which memory cannot keep up
SHORTEST_BLOCK = 100_000  # rows; a shorter one is done before a thread has started

Block = tuple[int, int]  # its first row, and the first that follows it
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Number = TypeVar("Number", bound=np.generic)


def thread_count() -> int:
    """One for each core that this process may use, unless `OMP_NUM_THREADS` gives a number."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked):
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def block_count(length: int) -> int:
    """A power of two, which the usual numbers of cores share evenly."""
    count = 1
    while count < MOST_BLOCKS and 2 * count * SHORTEST_BLOCK <= length:
        count *= 2
    return count


def in_blocks(
    function: Callable[Concatenate[Block, Arguments], Result],
    length: int,
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> list[Result]:
    """The result for each block of `length` rows. The function is NumPy's work or `threaded`."""
    count = block_count(length)
    if count == 1:
        return [function((0, length), *arguments, **keywords)]
    blocks = list(pairwise(length * number // count for number in range(count + 1)))
    return in_threads(lambda number: function(blocks[number], *arguments, **keywords), count)


def zeros(shape: tuple[int, ...], dtype: type[Number]) -> NDArray[Number]:
    """The threads share the first touch of the new memory, which can outlast the work on it."""
    table = np.empty(shape, dtype)
    rows = table.reshape(max(shape), -1)
    in_blocks(lambda block: rows[slice(*block)].fill(0), len(rows))
    return table


@inlined
def rows_of(block: Block) -> range:
    """Unsigned, which spares compiled code a test for a negative index at each use."""
    return range(np.uint64(block[0]), np.uint64(block[1]))


def in_threads(task: Callable[[int], Result], count: int) -> list[Result]:
    """The results of the tasks numbered from 0. They start in order, some in this thread."""
    waiting = deque(range(count))
    results: dict[int, Result] = {}
    errors: list[BaseException] = []

    def work() -> None:
        while True:
            try:
                number = waiting.popleft()
            except IndexError:
                return
            results[number] = task(number)

    def assist() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)

    threads = []
    with suppress(RuntimeError):  # the system gives no more threads, so fewer do the work
        for _ in range(min(thread_count(), count) - 1):
            thread = Thread(target=assist)
            thread.start()
            threads.append(thread)
    work()  # after Ctrl-C, the others end by themselves within this pass
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]
    return [results[number] for number in range(count)]
