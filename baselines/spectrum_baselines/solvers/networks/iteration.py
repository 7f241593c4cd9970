"""A large chain's equations, by BiCGSTAB with no stored matrix.

Write A = D − L − U for minus the generator: L leads to states with one call fewer, and U to
those with one more. No two neighbours of a state are neighbours, so the incomplete factorisation
ILU(0) changes only the diagonal: M = (P − U) P⁻¹ (P − L). It follows any one type almost
exactly, which copes with call lengths that lie far apart, and nearly keeps A's row sums, which
halves the iterations. Eisenstat's trick applies A and M⁻¹ together, in one sweep each way.

A is singular. With a distribution w, A + μ 1 wᵀ is not: its solution for the rewards is their
relative values, and that of its transpose for μ w is the stationary distribution. Every answer is
checked against the true residual.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spectrum_baselines.errors import ConvergenceError
from spectrum_baselines.solvers.networks import krylov
from spectrum_baselines.solvers.protocols import ROUNDING
from spectrum_env.arrays import Floats
from spectrum_env.numerics.banded import NEGLIGIBLE
from spectrum_env.numerics.jit import compiled
from spectrum_env.simulator.networks.states import NetworkStates, Table

RESTARTS = 20
POLISHING_SWEEPS = 5_000
RARE = 1e-4  # a mean this far below the largest value needs polishing
LONG = 200  # calls of one type
KEPT_FILL = 0.9  # the share of what ILU(0) drops that goes back on the diagonal


class Links(NamedTuple):
    """One triangle of A: each state's neighbours, and the weights on them."""

    targets: Table
    weights: Floats


class System(NamedTuple):
    """A with a matrix of rank one added: D − lower − upper + column × row."""

    lower: Links
    upper: Links
    column: Floats
    row: Floats


# From a residual and the share of it that may be left, to a change in the solution.
Correction = Callable[[Floats, float], Floats]


class Iteration:
    """`guess` is any distribution near the stationary one."""

    def __init__(
        self, states: NetworkStates, arrivals: Floats, departures: Floats, guess: Floats
    ) -> None:
        types = arrivals.shape[1]
        self._states = states
        self._guess = guess
        self._lower = Links(states.down, departures)
        self._upper = Links(states.up, arrivals)
        self._is_long = types <= 2 and states.counts.max() > LONG
        leaving = departures @ np.ones(types)
        self._diagonal = leaving + arrivals @ np.ones(types)
        service_rates = departures[states.up[0], np.arange(types)]  # where one call is in progress
        self._slowest = float(service_rates.min())
        self._diagonals = _factored(
            self._diagonal, self._upper, departures, leaving, 0.05 * self._slowest
        )

    def values(self, rewards: Floats, start: Floats, tolerance: float) -> Floats:
        """Relative values, whose equation holds in every state within `tolerance` or rounding."""
        system = System(self._lower, self._upper, np.full(len(rewards), self._slowest), self._guess)
        # The mean of `start` stands for the gain, so give it the best one.
        drift = _apply(self._diagonal, self._lower, self._upper, start) if start.any() else 0.0
        start = start + (self._guess @ (rewards - drift) / self._slowest - self._guess @ start)
        return self._solve(system, rewards, start, tolerance, norm=np.inf)

    def stationary(self, start: Floats, rarest: Floats | None, tolerance: float) -> Floats:
        """The mean of `rarest` under it is right to its last digits, even if that is tiny."""
        if self._diagonal[0] == 0:  # nothing ever enters the empty network
            return np.eye(1, len(start))[0]
        from_below, from_above = _transposed(self._lower, self._upper)
        lower = Links(self._states.down, from_below)
        upper = Links(self._states.up, from_above)
        source = self._slowest * self._guess
        system = System(lower, upper, source, np.ones(len(start)))
        solved = self._solve(system, source, start, tolerance * self._slowest, norm=1)
        stationary = np.maximum(solved, 0.0)
        if rarest is None or stationary @ rarest >= RARE * rarest.max():
            return stationary / stationary.sum()
        # Gauss–Seidel only adds, so it brings the common states' accuracy to the rare ones.
        for _ in range(POLISHING_SWEEPS):
            before = stationary @ rarest / stationary.sum()
            _relax(self._diagonal, lower, upper, stationary)
            if (
                abs(stationary @ rarest / stationary.sum() - before) <= 1e-11 * before
                or before < NEGLIGIBLE
            ):
                return stationary / stationary.sum()
        raise ConvergenceError("the time spent in this network's rarest states did not settle")

    def _solve(
        self, system: System, right: Floats, x: Floats, tolerance: float, norm: float
    ) -> Floats:
        correct: Correction = partial(self._by_sweeps, system, krylov.bicgstab)
        if self._is_long:
            correct = self._by_factors(system)
        best = x
        least_error = np.inf
        caution = 0.1  # each correction aims at this share of the goal
        for _ in range(RESTARTS):
            residual = right - self._times(system, x)
            error = float(np.linalg.norm(residual, norm))
            sizes = self._diagonal * np.abs(x) + np.abs(right)
            goal = max(tolerance, 4 * ROUNDING * float(np.linalg.norm(sizes, norm)))
            if error <= goal:
                return x
            if error < least_error:
                least_error = error
                best = x
                with np.errstate(all="ignore"):
                    x = x + error * correct(residual / error, max(caution * goal / error, 1e-12))
            else:  # BiCGSTAB broke down, or the preconditioned residual flattered the true one
                least_error = np.inf
                x = best
                caution = caution / 1000
                correct = partial(self._by_sweeps, system, krylov.gmres)
        raise ConvergenceError(
            f"this network's equations did not converge: the residual is {error:.3g}, "
            f"above the tolerance {goal:.3g}"
        )

    def _times(self, system: System, x: Floats) -> Floats:
        lower, upper, column, row = system
        return _apply(self._diagonal, lower, upper, x) + column * (row @ x)

    def _by_sweeps(
        self, system: System, method: krylov.Method, right: Floats, share: float
    ) -> Floats:
        lower, upper, column, row = system
        diagonals = self._diagonals
        t = np.zeros(len(right))
        back = np.zeros(len(right))

        def preconditioned(y: Floats, out: Floats) -> Floats:
            _sweep_up(diagonals[1], lower, y, t)
            _sweep_down(diagonals, upper, y, t, column, float(row @ t), back, out)
            return out

        swept = np.empty(len(right))  # with y and t at 0, the sweep down solves for `right` alone
        _sweep_down(diagonals, upper, t, t, right, 1.0, back, swept)
        _sweep_up(diagonals[1], lower, method(preconditioned, swept, share), t)
        return t

    def _by_factors(self, system: System) -> Correction:
        """Along hundreds of calls the sweeps stall, but with two types a sparse LU is cheap."""
        from scipy import sparse
        from scipy.sparse.linalg import LinearOperator, gmres, splu

        shape = (len(self._diagonal),) * 2
        matrix = sparse.diags_array(self._diagonal + 1e-3 * self._slowest)
        for targets, weights in (system.lower, system.upper):
            rows, kinds = np.nonzero(weights)
            matrix -= sparse.coo_array((weights[rows, kinds], (rows, targets[rows, kinds])), shape)
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        operator = LinearOperator(
            shape, lambda y: self._times(system, factors.solve(y)), dtype=float
        )
        return lambda right, share: factors.solve(gmres(operator, right, rtol=share, maxiter=1)[0])


@compiled
def _transposed(lower: Links, upper: Links) -> tuple[Floats, Floats]:
    """The weights with which each state's lower and upper neighbours lead to it."""
    from_below = np.empty(lower.weights.shape)
    from_above = np.empty(lower.weights.shape)
    for state in range(len(from_below)):
        for kind in range(lower.targets.shape[1]):
            below = lower.targets[state, kind]
            above = upper.targets[state, kind]
            from_below[state, kind] = (lower.weights[state, kind] > 0) * upper.weights[below, kind]
            from_above[state, kind] = lower.weights[above, kind]  # no call leaves state 0
    return from_below, from_above


@compiled
def _factored(
    diagonal: Floats, upper: Links, departures: Floats, leaving: Floats, shift: float
) -> Floats:
    """The rows P, 1 / P and D − 2P."""
    rows = np.zeros((3, len(diagonal)))
    for state in range(len(diagonal) - 1, -1, -1):
        pivot = diagonal[state] + shift
        for kind in range(departures.shape[1]):
            above = np.uint32(upper.targets[state, kind])
            back = KEPT_FILL * leaving[above] + (1 - KEPT_FILL) * departures[above, kind]
            pivot -= upper.weights[state, kind] * back * rows[1, above]
        pivot = max(pivot, shift)
        rows[0, state] = pivot
        rows[1, state] = 1 / pivot
        rows[2, state] = diagonal[state] - 2 * pivot
    return rows


@compiled
def _sweep_up(inverses: Floats, lower: Links, y: Floats, t: Floats) -> None:
    """t = (P − L)⁻¹ P y."""
    targets, weights = lower
    for state in range(np.uint64(len(y))):
        total = 0.0
        for kind in range(targets.shape[1]):
            total += weights[state, kind] * t[np.uint32(targets[state, kind])]
        t[state] = y[state] + total * inverses[state]


@compiled
def _sweep_down(
    diagonals: Floats,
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
        total = (
            diagonals[0, state] * y[state] + diagonals[2, state] * t[state] + amount * column[state]
        )
        for kind in range(targets.shape[1]):
            total += weights[state, kind] * back[np.uint32(targets[state, kind])]
        back[state] = total * diagonals[1, state]
        out[state] = t[state] + back[state]


@compiled
def _apply(diagonal: Floats, lower: Links, upper: Links, x: Floats) -> Floats:
    result = np.empty(len(x))
    for state in range(np.uint64(len(x))):
        down = up = 0.0
        for kind in range(lower.targets.shape[1]):
            down += lower.weights[state, kind] * x[np.uint32(lower.targets[state, kind])]
            up += upper.weights[state, kind] * x[np.uint32(upper.targets[state, kind])]
        result[state] = diagonal[state] * x[state] - down - up
    return result


@compiled
def _relax(diagonal: Floats, lower: Links, upper: Links, stationary: Floats) -> None:
    for position in range(2 * len(stationary)):
        state = position if position < len(stationary) else 2 * len(stationary) - 1 - position
        inflow = 0.0
        for kind in range(lower.targets.shape[1]):
            inflow += lower.weights[state, kind] * stationary[lower.targets[state, kind]]
            inflow += upper.weights[state, kind] * stationary[upper.targets[state, kind]]
        stationary[state] = inflow / diagonal[state] if inflow > NEGLIGIBLE else 0.0
