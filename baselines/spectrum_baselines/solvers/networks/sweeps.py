"""A network's generator with no stored matrix, and compiled passes over it.

Write A = D − L − U for minus the generator: L leads to states with one call fewer, and U to
those with one more. No two neighbours of a state are neighbours, so the incomplete factorisation
ILU(0) changes only the diagonal: M = (P − U) P⁻¹ (P − L). It follows any one type almost
exactly, which copes with call lengths that lie far apart.
"""

from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.numerics.banded import NEGLIGIBLE
from spectrum_env.numerics.jit import compiled
from spectrum_env.simulator.networks.states import Table


class Links(NamedTuple):
    """One triangle of A: each state's neighbours, and the weights on them."""

    targets: Table
    weights: Floats


class Matrix(NamedTuple):
    """D − L − U."""

    diagonal: Floats
    lower: Links
    upper: Links

    def discounted(self, rate: float) -> "Matrix":
        return self._replace(diagonal=self.diagonal + rate) if rate else self

    def transposed(self) -> "Matrix":
        # NumPy asks the system for large pages, and compiled code does not.
        from_below = np.empty(self.lower.weights.shape)
        from_above = np.empty(self.lower.weights.shape)
        _incoming_weights(self.lower, self.upper, from_below, from_above)
        lower = Links(self.lower.targets, from_below)
        upper = Links(self.upper.targets, from_above)
        return Matrix(self.diagonal, lower, upper)


def minus_generator(departures: Links, arrivals: Links) -> Matrix:
    diagonal = np.empty(len(departures.weights))
    _leaving_rates(departures.weights, arrivals.weights, diagonal)
    return Matrix(diagonal, departures, arrivals)


@compiled
def _leaving_rates(departures: Floats, arrivals: Floats, out: Floats) -> None:
    for state in range(len(out)):
        total = 0.0
        for kind in range(departures.shape[1]):
            total += departures[state, kind] + arrivals[state, kind]
        out[state] = total


@compiled
def _incoming_weights(lower: Links, upper: Links, from_below: Floats, from_above: Floats) -> None:
    """The weights with which each state's lower and upper neighbours lead to it."""
    for state in range(len(from_below)):
        for kind in range(lower.targets.shape[1]):
            below = lower.targets[state, kind]
            above = upper.targets[state, kind]
            from_below[state, kind] = (lower.weights[state, kind] > 0) * upper.weights[below, kind]
            from_above[state, kind] = lower.weights[above, kind]  # no call leaves state 0


@compiled
def inverse_pivots(matrix: Matrix, shift: float, kept_fill: float) -> Floats:
    """1 / P, for A with `shift` added to its diagonal.

    `kept_fill` is the share of what ILU(0) drops that goes back on the diagonal.
    """
    diagonal, lower, upper = matrix
    departures = lower.weights
    leaving = np.zeros(len(diagonal))
    inverses = np.zeros(len(diagonal))
    for state in range(len(diagonal) - 1, -1, -1):
        pivot = diagonal[state] + shift
        for kind in range(departures.shape[1]):
            leaving[state] += departures[state, kind]
            above = np.uint32(upper.targets[state, kind])
            back = kept_fill * leaving[above] + (1 - kept_fill) * departures[above, kind]
            pivot -= upper.weights[state, kind] * back * inverses[above]
        inverses[state] = 1 / max(pivot, shift)
    return inverses


@compiled
def sweep_up(inverses: Floats, lower: Links, y: Floats, t: Floats) -> None:
    """t = (P − L)⁻¹ P y."""
    targets, weights = lower
    for state in range(np.uint64(len(y))):
        total = 0.0
        for kind in range(targets.shape[1]):
            total += weights[state, kind] * t[np.uint32(targets[state, kind])]
        t[state] = y[state] + total * inverses[state]


@compiled
def sweep_down(
    diagonal: Floats,
    inverses: Floats,
    upper: Links,
    y: Floats,
    t: Floats,
    column: Floats,
    amount: float,
    back: Floats,
    out: Floats,
) -> None:
    """out = t + (P − U)⁻¹ (P y + (D − 2P) t + amount × column)."""
    targets, weights = upper
    for position in range(len(y)):
        state = np.uint64(len(y) - 1 - position)
        own = y[state] - 2 * t[state]  # the terms in P, which the division by P cancels
        total = diagonal[state] * t[state] + amount * column[state]
        for kind in range(targets.shape[1]):
            total += weights[state, kind] * back[np.uint32(targets[state, kind])]
        back[state] = own + total * inverses[state]
        out[state] = t[state] + back[state]


@compiled
def solve_factored(matrix: Matrix, inverses: Floats, right: Floats, x: Floats) -> None:
    """x = M⁻¹ right."""
    targets, weights = matrix.upper
    for position in range(len(x)):
        state = np.uint64(len(x) - 1 - position)
        total = right[state]
        for kind in range(targets.shape[1]):
            total += weights[state, kind] * x[np.uint32(targets[state, kind])]
        x[state] = total * inverses[state]
    sweep_up(inverses, matrix.lower, x, x)


@compiled
def smooth(matrix: Matrix, inverses: Floats, right: Floats, x: Floats, change: Floats) -> None:
    """x += M⁻¹ (right − A x). The residual is formed within the sweep down."""
    diagonal, lower, upper = matrix
    for position in range(len(x)):
        state = np.uint64(len(x) - 1 - position)
        total = right[state] - diagonal[state] * x[state]
        for kind in range(lower.targets.shape[1]):
            above = np.uint32(upper.targets[state, kind])
            total += lower.weights[state, kind] * x[np.uint32(lower.targets[state, kind])]
            total += upper.weights[state, kind] * (x[above] + change[above])
        change[state] = total * inverses[state]
    sweep_up(inverses, lower, change, change)
    x += change


@compiled
def times(matrix: Matrix, x: Floats, out: Floats) -> Floats:
    """out = A x."""
    diagonal, lower, upper = matrix
    for state in range(np.uint64(len(x))):
        down = up = 0.0
        for kind in range(lower.targets.shape[1]):
            down += lower.weights[state, kind] * x[np.uint32(lower.targets[state, kind])]
            up += upper.weights[state, kind] * x[np.uint32(upper.targets[state, kind])]
        out[state] = diagonal[state] * x[state] - down - up
    return out


@compiled
def relax(transposed: Matrix, stationary: Floats) -> None:
    """A Gauss–Seidel sweep each way over the balance equations."""
    diagonal, lower, upper = transposed
    for position in range(2 * len(stationary)):
        state = position if position < len(stationary) else 2 * len(stationary) - 1 - position
        inflow = 0.0
        for kind in range(lower.targets.shape[1]):
            inflow += lower.weights[state, kind] * stationary[lower.targets[state, kind]]
            inflow += upper.weights[state, kind] * stationary[upper.targets[state, kind]]
        stationary[state] = inflow / diagonal[state] if inflow > NEGLIGIBLE else 0.0
