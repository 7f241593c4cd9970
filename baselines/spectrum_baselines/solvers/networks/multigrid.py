"""An approximate inverse of a long network's generator, by multigrid with aggregation.

Sweeps spread a correction over only a few calls at a time, so they stall where a type has hundreds.
Merging the counts 2m and 2m + 1 of a type gives a shorter chain of the same form, on which the same
sweeps reach twice as far. A V-cycle goes down through ever shorter chains and back, and the number
of cycles that a solve takes hardly grows with the length.

- The states of a block are weighted by local balance, so that a merged chain keeps the stationary
  distribution. Equal weights fail where call lengths lie far apart.
- Rates between blocks are halved, since a value varies across a block and not only at its edge.
  Those into and out of a full block are not: an overloaded chain creeps along such blocks, and
  halving would make it too slow there.
- Only the types that change fastest are merged, until the slower ones have caught up.

The generator is singular, so what is inverted is the generator under a mild discount.
"""

from typing import NamedTuple

import numpy as np

from spectrum_baselines.solvers.networks import krylov, sweeps
from spectrum_baselines.solvers.networks.sweeps import Links, LowerLinks, Matrix, weight_of
from spectrum_baselines.solvers.networks.tiling import Tiling
from spectrum_env.arrays import Booleans, Floats
from spectrum_env.numerics.jit import compiled, threaded
from spectrum_env.numerics.threads import Block, in_blocks, rows_of
from spectrum_env.simulator.networks.states import NetworkStates, Table

SHORT = 4  # calls; a type with no more is not merged further
FAST = 0.25  # a type is merged if it changes at this share of the fastest one's rate
STEEPEST = 1e3  # between the weights of two neighbours, so that none underflows
LAST_SMOOTHINGS = 3  # they stand in for a solve of the shortest chain


class Merging(NamedTuple):
    """How a chain's states are merged into the blocks that are the next chain's states."""

    is_merged: Booleans  # for each type
    block_of: Table  # for each state
    down: Table  # the neighbours of each block, as in `NetworkStates`
    up: Table


class Level(NamedTuple):
    """One chain, with room for the work on it."""

    tiling: Tiling
    matrix: Matrix
    inverse_pivots: Floats
    solution: Floats
    scratch: Floats

    def start(self, right: Floats) -> None:
        """solution = M⁻¹ right."""
        tiling, matrix, inverses, x, _ = self
        tiling.downward(sweeps.solve_upper, inverses, matrix.upper, right, x)
        tiling.upward(sweeps.sweep_up, inverses, matrix.lower, x, x)

    def smooth(self, right: Floats) -> None:
        """solution += M⁻¹ (right − A solution)."""
        tiling, matrix, inverses, x, change = self
        tiling.downward(sweeps.solve_upper_for_residual, inverses, matrix, right, x, change)
        tiling.upward(sweeps.sweep_up, inverses, matrix.lower, change, change)
        krylov.add_multiple(x, 1.0, change)


class Transfer(NamedTuple):
    """The way from one chain to the next, with each state's weight in either direction."""

    block_of: Table
    into_blocks: Floats
    from_blocks: Floats
    block_residual: Floats


class Multigrid:
    """Solves roughly with `matrix`, or with its transpose.

    Args:
        matrix: minus the generator.
        mean_departures: each type's departures per unit time, roughly.
        discount_rate: about the slowest rate at which the chain forgets its state.
        halving: False leaves the rates between blocks whole, which is slower but never overshoots.
    """

    def __init__(
        self,
        states: NetworkStates,
        tiling: Tiling,
        matrix: Matrix,
        mean_departures: Floats,
        discount_rate: float,
        transposed: bool,
        halving: bool,
    ) -> None:
        # In floats like the shorter chains, or all the passes would be compiled twice.
        matrix = matrix._replace(lower=LowerLinks.of(matrix.lower.in_full()))
        self._levels = [_level(tiling, matrix, discount_rate, transposed)]
        self._transfers: list[Transfer] = []
        for merging in _mergings(states, mean_departures):
            shares = _shares_of_blocks(matrix, merging)
            ones = np.ones(len(shares))
            into_blocks = ones if transposed else shares
            from_blocks = shares if transposed else ones
            block_residual = np.empty(len(merging.up))
            transfer = Transfer(merging.block_of, into_blocks, from_blocks, block_residual)
            self._transfers.append(transfer)
            departures, arrivals = _links_between_blocks(matrix, merging, shares)
            if halving:
                _halve_links(departures, arrivals, merging.is_merged)
            matrix = sweeps.minus_generator(LowerLinks.of(departures), arrivals)
            tiling = Tiling(merging.down, merging.up)
            self._levels.append(_level(tiling, matrix, discount_rate, transposed))

    def cycle(self, right: Floats, depth: int = 0) -> Floats:
        """One V-cycle from 0. The next call overwrites the result."""
        level = self._levels[depth]
        solution = level.solution
        level.start(right)
        if depth == len(self._transfers):
            for _ in range(LAST_SMOOTHINGS):
                level.smooth(right)
            return solution
        transfer = self._transfers[depth]
        given = level.matrix, right, solution, transfer.into_blocks
        in_blocks(_weigh_residual, len(right), *given, level.scratch)
        _sum_by_block(transfer.block_of, level.scratch, transfer.block_residual)
        correction = self.cycle(transfer.block_residual, depth + 1)
        in_blocks(_add_correction, len(solution), correction, transfer, solution)
        level.smooth(right)
        return solution


def _level(tiling: Tiling, matrix: Matrix, discount_rate: float, transposed: bool) -> Level:
    # Fill that goes back on the diagonal would amplify rough errors, which a smoother must damp.
    inverse_pivots = sweeps.inverse_pivots(tiling, matrix, discount_rate, 0.0)
    discounted = matrix.discounted(discount_rate)
    if transposed:
        discounted = discounted.transposed()
    count = len(inverse_pivots)
    return Level(tiling, discounted, inverse_pivots, np.zeros(count), np.zeros(count))


def _mergings(states: NetworkStates, mean_departures: Floats) -> list[Merging]:
    counts = states.counts
    down = states.down
    most_calls = states.most_calls.copy()
    speeds = mean_departures.copy()
    mergings = []
    while (is_long := most_calls > SHORT).any():
        is_merged = is_long & (speeds >= FAST * speeds[is_long].max())
        speeds[is_merged] /= 4  # as for any diffusion, at twice the length of a step
        most_calls[is_merged] //= 2
        block_of, corners = _blocks(counts, down, is_merged)
        counts, down, up = _block_tables(counts, down, is_merged, block_of, corners)
        mergings.append(Merging(is_merged, block_of, down, up))
    return mergings


@compiled
def _blocks(counts: Table, down: Table, is_merged: Booleans) -> tuple[Table, Table]:
    """Each state's block, and each block's corner: its state whose merged counts are all even."""
    block_of = np.empty(len(counts), np.int32)
    corners = np.empty(len(counts), np.int32)
    blocks = 0
    for state in range(len(counts)):
        block = blocks
        for kind in range(len(is_merged)):
            if is_merged[kind] and counts[state, kind] % 2:
                block = block_of[down[state, kind]]
        block_of[state] = block
        if block == blocks:
            corners[block] = state
            blocks += 1
    return block_of, corners[:blocks]


@compiled
def _block_tables(
    counts: Table, down: Table, is_merged: Booleans, block_of: Table, corners: Table
) -> tuple[Table, Table, Table]:
    """The counts of the blocks, and their neighbours below and above."""
    shape = (len(corners), len(is_merged))
    block_counts = np.zeros(shape, np.int32)
    block_down = np.zeros(shape, np.int32)
    block_up = np.zeros(shape, np.int32)
    for block, corner in enumerate(corners):
        for kind in range(len(is_merged)):
            count = counts[corner, kind]
            if count:
                below = block_of[down[corner, kind]]
                block_counts[block, kind] = count // 2 if is_merged[kind] else count
                block_down[block, kind] = below
                block_up[below, kind] = block
    return block_counts, block_down, block_up


@compiled
def _shares_of_blocks(matrix: Matrix, merging: Merging) -> Floats:
    """Each state's share of the time in its block, if the flows between neighbours balanced."""
    _, lower, upper = matrix
    block_of = merging.block_of
    shares = np.ones(len(block_of))
    totals = np.zeros(len(merging.up))
    for state in range(len(block_of)):
        for kind in range(lower.targets.shape[1]):
            below = lower.targets[state, kind]
            if weight_of(lower, state, kind) > 0 and block_of[below] == block_of[state]:
                ratio = upper.weights[below, kind] / weight_of(lower, state, kind)
                shares[state] = shares[below] * min(max(ratio, 1 / STEEPEST), STEEPEST)
        totals[block_of[state]] += shares[state]
    for state in range(len(block_of)):
        shares[state] /= totals[block_of[state]]
    return shares


@compiled
def _links_between_blocks(matrix: Matrix, merging: Merging, shares: Floats) -> tuple[Links, Links]:
    """The departures and the arrivals of the merged chain."""
    _, lower, upper = matrix
    block_of = merging.block_of
    shape = (len(merging.up), len(merging.is_merged))
    departures = np.zeros(shape)
    arrivals = np.zeros(shape)
    for state, block in enumerate(block_of):
        for kind in range(arrivals.shape[1]):
            if block_of[lower.targets[state, kind]] != block:
                departures[block, kind] += shares[state] * weight_of(lower, state, kind)
            if block_of[upper.targets[state, kind]] != block:
                arrivals[block, kind] += shares[state] * upper.weights[state, kind]
    return Links(merging.down, departures), Links(merging.up, arrivals)


@compiled
def _halve_links(departures: Links, arrivals: Links, is_merged: Booleans) -> None:
    """In both directions alike, which keeps the stationary distribution."""
    up = arrivals.targets
    for block in range(len(up)):
        for kind in range(len(is_merged)):
            above = up[block, kind]
            if is_merged[kind] and above and up[above, kind]:
                arrivals.weights[block, kind] /= 2
                departures.weights[above, kind] /= 2


@threaded
def _weigh_residual(
    rows: Block, matrix: Matrix, right: Floats, x: Floats, weights: Floats, out: Floats
) -> None:
    for state in rows_of(rows):
        out[state] = weights[state] * (right[state] - sweeps.product_at(matrix, x, state))


@compiled
def _sum_by_block(block_of: Table, amounts: Floats, totals: Floats) -> None:
    totals[:] = 0.0
    for state in range(np.uint64(len(amounts))):
        totals[np.uint32(block_of[state])] += amounts[state]


@threaded
def _add_correction(rows: Block, correction: Floats, transfer: Transfer, x: Floats) -> None:
    block_of, _, weights, _ = transfer
    for state in rows_of(rows):
        x[state] += weights[state] * correction[np.uint32(block_of[state])]
