"""A network's generator with no stored matrix, and compiled passes over it.

Write A = D − L − U for minus the generator: L leads to states with one call fewer, and U to
those with one more. No two neighbours of a state are neighbours, so the incomplete factorisation
ILU(0) changes only the diagonal: M = (P − U) P⁻¹ (P − L). It follows any one type almost
exactly, which copes with call lengths that lie far apart.

A state's neighbour by the last type, if it has one, is the state that a sweep has just left. Its
number is carried over and added last, or each state would wait for it to pass through memory.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_baselines.solvers.networks.tiling import Tile, Tiling, backwards
from spectrum_env.arrays import Floats
from spectrum_env.numerics.banded import NEGLIGIBLE
from spectrum_env.numerics.jit import borrowing, compiled, threaded
from spectrum_env.numerics.threads import Block, in_blocks, rows_of
from spectrum_env.simulator.networks.states import Table

Index = int | np.uint32 | np.uint64


class Links(NamedTuple):
    """One triangle of A: each state's neighbours, and the weights on them."""

    targets: Table
    weights: Floats


class LowerLinks(NamedTuple):
    """As `Links`, but each weight is a multiple of its type's unit.

    Departures are then a byte for each count, where the speed of memory limits a pass.
    """

    targets: Table
    multiples: Floats | NDArray[np.unsignedinteger]
    units: Floats

    @classmethod
    def of(cls, links: Links) -> "LowerLinks":
        return cls(*links, np.ones(links.targets.shape[1]))

    def in_full(self) -> Links:
        return Links(self.targets, self.multiples * self.units)


@borrowing
def weight_of(lower: LowerLinks, state: Index, kind: Index) -> float:
    return lower.multiples[state, kind] * lower.units[kind]


class Matrix(NamedTuple):
    """D − L − U."""

    diagonal: Floats
    lower: LowerLinks
    upper: Links

    def discounted(self, rate: float) -> "Matrix":
        return self._replace(diagonal=self.diagonal + rate) if rate else self

    def transposed(self) -> "Matrix":
        # NumPy asks the system for large pages, and compiled code does not.
        from_below = np.empty(self.upper.weights.shape)
        from_above = np.empty(self.upper.weights.shape)
        in_blocks(_incoming_weights, len(self.diagonal), self, from_below, from_above)
        lower = LowerLinks.of(Links(self.lower.targets, from_below))
        upper = Links(self.upper.targets, from_above)
        return Matrix(self.diagonal, lower, upper)


def minus_generator(departures: LowerLinks, arrivals: Links) -> Matrix:
    diagonal = np.empty(len(arrivals.weights))
    in_blocks(_leaving_rates, len(diagonal), departures, arrivals.weights, diagonal)
    return Matrix(diagonal, departures, arrivals)


@threaded
def _leaving_rates(block: Block, departures: LowerLinks, arrivals: Floats, out: Floats) -> None:
    for state in rows_of(block):
        total = 0.0
        for kind in range(arrivals.shape[1]):
            total += weight_of(departures, state, kind) + arrivals[state, kind]
        out[state] = total


@threaded
def _incoming_weights(block: Block, matrix: Matrix, from_below: Floats, from_above: Floats) -> None:
    """The weights with which each state's lower and upper neighbours lead to it."""
    _, lower, upper = matrix
    for state in rows_of(block):
        for kind in range(lower.targets.shape[1]):
            below = np.uint32(lower.targets[state, kind])
            above = np.uint32(upper.targets[state, kind])
            has_call = weight_of(lower, state, kind) > 0
            from_below[state, kind] = has_call * upper.weights[below, kind]
            from_above[state, kind] = weight_of(lower, above, kind)  # no call leaves state 0


def inverse_pivots(tiling: Tiling, matrix: Matrix, shift: float, kept_fill: float) -> Floats:
    """1 / P, for A with `shift` added to its diagonal.

    `kept_fill` is the share of what ILU(0) drops that goes back on the diagonal.
    """
    leaving = np.zeros(len(matrix.diagonal))
    inverses = np.zeros(len(matrix.diagonal))
    tiling.downward(_factor, matrix, shift, kept_fill, leaving, inverses)
    return inverses


@threaded
def _factor(
    tile: Tile, matrix: Matrix, shift: float, kept_fill: float, leaving: Floats, inverses: Floats
) -> None:
    diagonal, lower, upper = matrix
    for first, end in tile:
        for position in range(first, end):
            state = backwards(first, end, position)
            pivot = diagonal[state] + shift
            total = 0.0
            for kind in range(len(lower.units)):
                total += weight_of(lower, state, kind)
                above = np.uint32(upper.targets[state, kind])
                back = kept_fill * leaving[above] + (1 - kept_fill) * weight_of(lower, above, kind)
                pivot -= upper.weights[state, kind] * back * inverses[above]
            leaving[state] = total
            inverses[state] = 1 / max(pivot, shift)


@threaded
def sweep_up(tile: Tile, inverses: Floats, lower: LowerLinks, y: Floats, t: Floats) -> None:
    """t = (P − L)⁻¹ P y. The two may be one array."""
    targets = lower.targets
    last = np.uint64(targets.shape[1] - 1)
    for first, end in tile:
        carried = t[targets[first, last]]
        for state in rows_of((first, end)):
            total = 0.0
            for kind in range(last):
                total += weight_of(lower, state, kind) * t[np.uint32(targets[state, kind])]
            inverse = inverses[state]
            carried = y[state] + total * inverse + weight_of(lower, state, last) * inverse * carried
            t[state] = carried


@threaded
def sweep_down(
    tile: Tile,
    diagonal: Floats,
    inverses: Floats,
    upper: Links,
    y: Floats,
    t: Floats,
    column: Floats,
    amount: float,
    out: Floats,
) -> None:
    """out = t + (P − U)⁻¹ (P y + (D − 2P) t + amount × column). The second term replaces t."""
    targets, weights = upper
    last = np.uint64(targets.shape[1] - 1)
    for first, end in tile:
        carried = t[targets[end - 1, last]]
        for position in range(first, end):
            state = backwards(first, end, position)
            own = y[state] - 2 * t[state]  # the terms in P, which the division by P cancels
            total = diagonal[state] * t[state] + amount * column[state]
            for kind in range(last):
                total += weights[state, kind] * t[np.uint32(targets[state, kind])]
            inverse = inverses[state]
            carried = own + total * inverse + weights[state, last] * inverse * carried
            out[state] = t[state] + carried
            t[state] = carried


@threaded
def solve_upper(tile: Tile, inverses: Floats, upper: Links, right: Floats, x: Floats) -> None:
    """x = (P − U)⁻¹ right. A sweep up then gives M⁻¹ right."""
    targets, weights = upper
    last = np.uint64(targets.shape[1] - 1)
    for first, end in tile:
        carried = x[targets[end - 1, last]]
        for position in range(first, end):
            state = backwards(first, end, position)
            total = right[state]
            for kind in range(last):
                total += weights[state, kind] * x[np.uint32(targets[state, kind])]
            inverse = inverses[state]
            carried = total * inverse + weights[state, last] * inverse * carried
            x[state] = carried


@threaded
def solve_upper_for_residual(
    tile: Tile, inverses: Floats, matrix: Matrix, right: Floats, x: Floats, change: Floats
) -> None:
    """change = (P − U)⁻¹ (right − A x)."""
    targets, weights = matrix.upper
    last = np.uint64(targets.shape[1] - 1)
    for first, end in tile:
        carried = change[targets[end - 1, last]]
        for position in range(first, end):
            state = backwards(first, end, position)
            total = right[state] - product_at(matrix, x, state)
            for kind in range(last):
                total += weights[state, kind] * change[np.uint32(targets[state, kind])]
            inverse = inverses[state]
            carried = total * inverse + weights[state, last] * inverse * carried
            change[state] = carried


def times(matrix: Matrix, x: Floats, out: Floats) -> Floats:
    """out = A x."""
    in_blocks(_multiply, len(x), matrix, x, out)
    return out


@threaded
def _multiply(block: Block, matrix: Matrix, x: Floats, out: Floats) -> None:
    for state in rows_of(block):
        out[state] = product_at(matrix, x, state)


@threaded
def plain_residual(block: Block, matrix: Matrix, right: Floats, x: Floats, out: Floats) -> float:
    """out = right − A x. Returns the largest entry of D x in size, which sets its rounding."""
    most = 0.0
    for state in rows_of(block):
        out[state] = right[state] - product_at(matrix, x, state)
        most = max(most, abs(matrix.diagonal[state] * x[state]))
    return most


@borrowing
def product_at(matrix: Matrix, x: Floats, state: Index) -> float:
    """One entry of A x."""
    diagonal, lower, upper = matrix
    down = up = 0.0
    for kind in range(lower.targets.shape[1]):
        down += weight_of(lower, state, kind) * x[np.uint32(lower.targets[state, kind])]
        up += upper.weights[state, kind] * x[np.uint32(upper.targets[state, kind])]
    return diagonal[state] * x[state] - down - up


@compiled
def relax(transposed: Matrix, stationary: Floats) -> None:
    """A Gauss–Seidel sweep each way over the balance equations."""
    diagonal, lower, upper = transposed
    for position in range(2 * len(stationary)):
        state = position if position < len(stationary) else 2 * len(stationary) - 1 - position
        inflow = 0.0
        for kind in range(lower.targets.shape[1]):
            inflow += weight_of(lower, state, kind) * stationary[lower.targets[state, kind]]
            inflow += upper.weights[state, kind] * stationary[upper.targets[state, kind]]
        stationary[state] = inflow / diagonal[state] if inflow > NEGLIGIBLE else 0.0
