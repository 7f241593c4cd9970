"""A large chain's equations, by preconditioned BiCGSTAB.

A is minus the generator, and is singular. With a distribution w, A + μ 1 wᵀ is not: its solution
for the rewards is their relative values, and that of its transpose for μ w is the stationary
distribution. A discount adds its rate to the diagonal, and the solution is then the discounted
values less a constant. Every answer, except a rough one, is checked against the true residual.

Where each type has few calls, the preconditioner is the incomplete factorisation M of `sweeps`. It
nearly keeps A's row sums, which halves the iterations, and Eisenstat's trick applies A and M⁻¹
together, in one sweep each way. Where a type has many calls, where call lengths lie far apart, or
where M fails, the preconditioner is `multigrid`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from spectrum_baselines.errors import ConvergenceError
from spectrum_baselines.solvers.accuracy import ROUNDING
from spectrum_baselines.solvers.networks import krylov, sweeps
from spectrum_baselines.solvers.networks.multigrid import Multigrid
from spectrum_baselines.solvers.networks.sweeps import Links, Matrix
from spectrum_env.arrays import Floats
from spectrum_env.numerics.banded import NEGLIGIBLE
from spectrum_env.simulator.networks.states import NetworkStates

RESTARTS = 20
POLISHING_SWEEPS = 5_000
RARE = 1e-4  # a mean this far below the largest value needs polishing
LONG = 100  # the most departures of one type, as a multiple of the slowest service rate
KEPT_FILL = 0.9
SHIFT = 0.05  # of the diagonal before it is factored, as a share of the slowest service rate
FINEST = 1e-12  # the smallest share of the residual that one correction is asked to leave
ROUGHEST = 0.1  # the largest share of the residual that a rough correction may leave
LEAST_GAIN = 2  # a method that does not shrink the residual by this factor makes way for the next


class System(NamedTuple):
    """A or its transpose, with the matrix column × row added."""

    matrix: Matrix
    column: Floats
    row: Floats
    is_transposed: bool
    discount_rate: float = 0.0  # which the diagonal of `matrix` includes

    def times(self, x: Floats, out: Floats) -> Floats:
        """In place, since at millions of states new arrays cost more than the product does."""
        sweeps.times(self.matrix, x, out)
        krylov.add_multiple(out, krylov.dot(self.row, x), self.column)
        return out

    def residual(self, right: Floats, x: Floats) -> Floats:
        product = self.times(x, np.empty(len(x)))
        return np.subtract(right, product, out=product)

    def norm(self, residual: Floats) -> float:
        """Values must hold in every state, and a distribution in its total."""
        if self.is_transposed:
            return float(np.abs(residual).sum())
        return float(np.maximum(residual.max(), -residual.min()))

    def rounding(self, right: Floats, x: Floats) -> float:
        """The residual that floating point may leave, however good `x` is."""
        sizes = np.abs(self.matrix.diagonal * x)
        sizes += np.abs(right)
        return 4 * ROUNDING * self.norm(sizes)


# From a residual and the share of it that may be left, to a change in the solution.
Correction = Callable[[Floats, float], Floats]


class Iteration:
    """`guess` is any distribution near the stationary one."""

    def __init__(
        self, states: NetworkStates, arrivals: Floats, departures: Floats, guess: Floats
    ) -> None:
        self._states = states
        self._guess = guess
        lower = Links(states.down, departures)
        self._matrix = sweeps.minus_generator(lower, Links(states.up, arrivals))
        types = np.arange(arrivals.shape[1])
        self._service_rates = departures[states.up[0], types]  # where one call is in progress
        self._slowest = float(self._service_rates.min())

    def values(
        self,
        rewards: Floats,
        start: Floats,
        tolerance: float,
        discount_rate: float = 0.0,
        roughly: bool = False,
    ) -> Floats:
        """Relative values, whose equation holds in every state within `tolerance` or rounding.

        `roughly` makes one unchecked correction instead, so a few states may miss `tolerance`.
        """
        column = np.full(len(rewards), self._slowest)
        matrix = self._matrix.discounted(discount_rate)
        system = System(
            matrix, column, self._guess, is_transposed=False, discount_rate=discount_rate
        )
        residual = system.residual(rewards, start) if start.any() else rewards.copy()
        # The mean of `start` stands for the gain, so give it the best one.
        mean_residual = krylov.dot(self._guess, residual)
        start = start + mean_residual / (self._slowest + discount_rate)
        residual -= mean_residual
        if roughly:
            values = start + self._rough_correction(system, residual, tolerance)
            if np.isfinite(values).all():
                return values
        return self._solve(system, rewards, start, residual, tolerance)

    def _rough_correction(self, system: System, residual: Floats, tolerance: float) -> Floats:
        error = system.norm(residual)
        correct = next(self._corrections(system))
        with np.errstate(all="ignore"):
            share = np.clip(np.divide(tolerance, error), FINEST, ROUGHEST)
            return error * correct(residual / error, share)

    def stationary(self, start: Floats, rarest: Floats | None, tolerance: float) -> Floats:
        """The mean of `rarest` under it is right to its last digits, even if that is tiny."""
        if self._matrix.diagonal[0] == 0:  # nothing ever enters the empty network
            return np.eye(1, len(start))[0]
        transposed = self._matrix.transposed()
        source = self._slowest * self._guess
        system = System(transposed, source, np.ones(len(start)), is_transposed=True)
        residual = system.residual(source, start)
        solved = self._solve(system, source, start, residual, tolerance * self._slowest)
        stationary = np.maximum(solved, 0.0)
        if rarest is None or stationary @ rarest >= RARE * rarest.max():
            return stationary / stationary.sum()
        # Gauss–Seidel only adds, so it brings the common states' accuracy to the rare ones.
        for _ in range(POLISHING_SWEEPS):
            before = stationary @ rarest / stationary.sum()
            sweeps.relax(transposed, stationary)
            if (
                abs(stationary @ rarest / stationary.sum() - before) <= 1e-11 * before
                or before < NEGLIGIBLE
            ):
                return stationary / stationary.sum()
        raise ConvergenceError("the time spent in this network's rarest states did not settle")

    def _solve(
        self, system: System, right: Floats, x: Floats, residual: Floats, tolerance: float
    ) -> Floats:
        """Improve `x`, whose residual is `residual`."""
        corrections = self._corrections(system)
        correct: Correction | None = None
        error = system.norm(residual)
        caution = 0.1  # each correction aims at this share of the goal
        for _ in range(RESTARTS):
            goal = max(tolerance, system.rounding(right, x))
            if error <= goal:
                return x
            correct = correct or next(corrections)
            with np.errstate(all="ignore"):
                share = max(caution * goal / error, FINEST)
                new_x = x + error * correct(residual / error, share)
                new_residual = system.residual(right, new_x)
            new_error = system.norm(new_residual)
            if not LEAST_GAIN * new_error < error:
                # BiCGSTAB broke down, or the preconditioned residual flattered the true one.
                correct = None
                caution = caution / 1000
            if new_error < error:
                x = new_x
                residual = new_residual
                error = new_error
        raise ConvergenceError(
            f"this network's equations did not converge: the residual is {error:.3g}, "
            f"above the tolerance {goal:.3g}"
        )

    def _corrections(self, system: System) -> Iterator[Correction]:
        """The ways to try in turn. Each preconditioner is built only when its turn comes."""
        builders: list[Callable[[System, krylov.Method], Correction]] = [
            partial(self._with_multigrid, halving=True),
            partial(self._with_multigrid, halving=False),
        ]
        is_long = self._matrix.lower.weights.max() > LONG * self._slowest
        builders.insert(len(builders) if is_long else 0, self._with_sweeps)
        for method in cycle([krylov.bicgstab, krylov.gmres]):
            for build in builders:
                yield build(system, method)

    def _with_sweeps(self, system: System, method: krylov.Method) -> Correction:
        matrix = self._matrix.discounted(system.discount_rate)
        inverse_pivots = sweeps.inverse_pivots(matrix, SHIFT * self._slowest, KEPT_FILL)
        return partial(_by_sweeps, system, inverse_pivots, method)

    def _with_multigrid(self, system: System, method: krylov.Method, halving: bool) -> Correction:
        mean_departures = self._guess @ self._matrix.lower.weights + self._service_rates
        multigrid = Multigrid(
            self._states,
            self._matrix,
            mean_departures,
            self._slowest + system.discount_rate,
            system.is_transposed,
            halving,
        )
        return partial(_by_multigrid, system, multigrid, method)


def _by_sweeps(
    system: System, inverse_pivots: Floats, method: krylov.Method, right: Floats, share: float
) -> Floats:
    diagonal, lower, upper = system.matrix
    t = np.zeros(len(right))
    back = np.zeros(len(right))

    def preconditioned(y: Floats, out: Floats) -> Floats:
        sweeps.sweep_up(inverse_pivots, lower, y, t)
        amount = krylov.dot(system.row, t)
        sweeps.sweep_down(diagonal, inverse_pivots, upper, y, t, system.column, amount, back, out)
        return out

    swept = np.empty(len(right))  # with y and t at 0, the sweep down solves for `right` alone
    sweeps.sweep_down(diagonal, inverse_pivots, upper, t, t, right, 1.0, back, swept)
    sweeps.sweep_up(inverse_pivots, lower, method(preconditioned, swept, share), t)
    return t


def _by_multigrid(
    system: System, multigrid: Multigrid, method: krylov.Method, right: Floats, share: float
) -> Floats:
    def preconditioned(y: Floats, out: Floats) -> Floats:
        return system.times(multigrid.cycle(y), out)

    return multigrid.cycle(method(preconditioned, right, share))
