"""A sweep through the states, shared between threads as a pipeline.

A sweep upwards needs each state's lower neighbours first. Lay the states out with a row for each
count of the first type, and a column for each combination of the other counts. The lower neighbours
then lie directly above, or to the left. So each thread takes a strip of columns, and goes down it a
tile behind the strip to its left. Every state gets just the number that a plain sweep gives it.
"""

from collections.abc import Callable
from itertools import pairwise
from queue import SimpleQueue
from typing import Concatenate

import numpy as np

from spectrum_env.arrays import Integers
from spectrum_env.numerics.jit import compiled, inlined
from spectrum_env.numerics.threads import Arguments, block_count, in_threads, thread_count
from spectrum_env.simulator.networks.states import Table

TILES_PER_BLOCK = 2  # a strip has this many tiles for each block of a pass over all the states
NARROWEST = 32  # columns in a strip; with fewer, threads would write to the same lines of cache

# Runs of consecutive states, in the order of the sweep. Each row is a `Block`, and none is empty.
Tile = Integers


class Tiling:
    """`down` and `up` are the neighbours of states in lexicographic order."""

    def __init__(self, down: Table, up: Table) -> None:
        self._whole = np.array([[0, len(up)]])
        self._upward = _strips(down, columns=int(up[0, 0]))
        self._downward = [[tile[::-1].copy() for tile in strip[::-1]] for strip in self._upward]
        self._downward.reverse()

    def upward(
        self,
        sweep: Callable[Concatenate[Tile, Arguments], None],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> None:
        """Each state comes after those with one call fewer."""
        self._run(lambda tile: sweep(tile, *arguments, **keywords), self._upward)

    def downward(
        self,
        sweep: Callable[Concatenate[Tile, Arguments], None],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> None:
        """Each state comes after those with one call more, if `sweep` takes runs `backwards`."""
        self._run(lambda tile: sweep(tile, *arguments, **keywords), self._downward)

    def _run(self, sweep: Callable[[Tile], None], strips: list[list[Tile]]) -> None:
        if strips:
            _pipeline(sweep, strips)
        else:
            sweep(self._whole)


@inlined
def backwards(first: int, end: int, position: int) -> np.uint64:
    """The state that is as far from the end of its run as `position` is from its start."""
    return np.uint64(first + end - 1 - position)


def _pipeline(sweep: Callable[[Tile], None], strips: list[list[Tile]]) -> None:
    # A strip is told True whenever it may take one more tile, and False if it must give up.
    signals: list[SimpleQueue[bool]] = [SimpleQueue() for _ in range(len(strips) + 1)]

    def sweep_strip(number: int) -> None:
        try:
            for tile in strips[number]:
                if number and not signals[number].get():
                    return
                sweep(tile)
                signals[number + 1].put(True)
        finally:
            signals[number + 1].put(False)

    try:
        in_threads(sweep_strip, len(strips))
    finally:
        for signal in signals:  # Ctrl-C may come after a strip is taken, and before it is begun
            signal.put(False)


def _strips(down: Table, columns: int) -> list[list[Tile]]:
    """Of about equal numbers of states. There are none if threads would not pay."""
    blocks = block_count(len(down))
    threads = min(thread_count(), blocks)
    if threads == 1 or columns < threads * NARROWEST:
        return []
    places = np.empty(len(down), np.int64)
    heights = np.zeros(columns, np.int64)
    _place(down, places, heights)
    # Wide strips read memory fastest, but with few rows, the next thread would start too late.
    tiles = TILES_PER_BLOCK * blocks
    strips = threads if columns * tiles <= len(down) else blocks
    column_edges = _even_edges(np.append(0, heights.cumsum()), strips)
    row_places = columns * np.arange(heights[0])
    corners = places.searchsorted(row_places[:, np.newaxis] + column_edges)
    row_edges = _even_edges(np.append(corners[:, 0], len(down)), tiles)
    return [
        [_tile(corners[top:bottom, strip : strip + 2]) for top, bottom in pairwise(row_edges)]
        for strip in range(len(column_edges) - 1)
    ]


def _tile(runs: Integers) -> Tile:
    return runs[runs[:, 0] < runs[:, 1]]


def _even_edges(running_totals: Integers, parts: int) -> Integers:
    return np.unique(running_totals.searchsorted(np.linspace(0, running_totals[-1], parts + 1)))


@compiled
def _place(down: Table, places: Integers, heights: Integers) -> None:
    """Each state's row × columns + column, and the number of states in each column."""
    columns = len(heights)
    for state in range(len(down)):
        places[state] = state if state < columns else places[down[state, 0]] + columns
        heights[places[state] % columns] += 1
