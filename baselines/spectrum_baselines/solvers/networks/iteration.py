"""A large chain's equations, by preconditioned BiCGSTAB.

A is minus the generator, and is singular. With a distribution w, A + μ 1 wᵀ is not: its solution
for the rewards is their relative values, and that of its transpose for μ w is the stationary
distribution. A discount adds its rate to the diagonal, and the solution is then the discounted
values less a constant. Every answer, except a rough one, goes through `refinement`.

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
from spectrum_baselines.solvers.doubled import Doubled, add_flows, add_multiple, doubled, plus
from spectrum_baselines.solvers.networks import krylov, sweeps
from spectrum_baselines.solvers.networks.multigrid import Multigrid
from spectrum_baselines.solvers.networks.sums import column_means
from spectrum_baselines.solvers.networks.sweeps import Links, LowerLinks, Matrix
from spectrum_baselines.solvers.networks.tiling import Tiling
from spectrum_baselines.solvers.refinement import (
    DOUBLED_ROUNDING,
    FINEST,
    Correction,
    Refined,
    Residual,
    largest,
    less_gain,
    refined,
)
from spectrum_env.arrays import Floats
from spectrum_env.numerics.banded import NEGLIGIBLE
from spectrum_env.numerics.threads import in_blocks, zeros
from spectrum_env.simulator.networks.states import NetworkStates

RESTARTS = 20
POLISHING_SWEEPS = 5_000
RARE = 1e-4  # a mean this far below the largest value needs a finer tolerance
LONG = 100  # the most departures of one type, as a multiple of the slowest service rate
KEPT_FILL = 0.9
SHIFT = 0.05  # of the diagonal before it is factored, as a share of the slowest service rate
ROUGHEST = 0.1  # the largest share of the residual that a rough correction may leave
PROBING = 1e-3  # the tolerance of the values that show how slowly a chain forgets its state
USUAL_MEMORY = 100  # in the longest calls; a chain that forgets more slowly needs a finer tolerance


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


class Iteration:
    """`guess` is any distribution near the stationary one."""

    def __init__(
        self,
        states: NetworkStates,
        tiling: Tiling,
        arrivals: Floats,
        departures: LowerLinks,
        guess: Floats,
    ) -> None:
        self._states = states
        self._tiling = tiling
        self._guess = guess
        self._matrix = sweeps.minus_generator(departures, Links(states.up, arrivals))
        self._service_rates = departures.units
        self._slowest = float(self._service_rates.min())

    def values(
        self,
        rewards: Doubled,
        start: Doubled,
        tolerance: float,
        discount_rate: float = 0.0,
        roughly: bool = False,
    ) -> Refined:
        """Relative values, whose equation holds in every state within `tolerance`.

        `roughly` makes one unchecked correction instead, so a few states may miss `tolerance`.
        """
        column = np.full(len(self._guess), self._slowest)
        matrix = self._matrix.discounted(discount_rate)
        system = System(
            matrix, column, self._guess, is_transposed=False, discount_rate=discount_rate
        )
        residual_of = partial(self._value_residual, system, rewards, tolerance)
        if roughly:
            values = plus(start, self._rough_correction(system, residual_of(start), tolerance))
            if np.isfinite(values).all():
                return Refined(values, np.inf)
        return refined(start, residual_of, self._corrections(system), tolerance, RESTARTS)

    def _value_residual(
        self, system: System, rewards: Doubled, tolerance: float, values: Doubled
    ) -> Residual:
        """Values must hold in every state."""
        residual = np.empty(len(self._guess))
        given = system.matrix, rewards[0], values[0]
        sizes = in_blocks(sweeps.plain_residual, len(residual), *given, residual)
        size = max(sizes) + largest(rewards[0])
        rounding = 4 * ROUNDING * size
        if rounding <= tolerance / 2:
            residual -= krylov.dot(self._guess, residual)
        else:
            rates = rewards.copy()
            for targets, weights in (self._matrix.lower.in_full(), self._matrix.upper):
                add_flows(rates, targets, weights, weights, values)
            add_multiple(rates, -system.discount_rate, values)
            residual = less_gain(rates, self._guess)
            rounding = DOUBLED_ROUNDING * size
        return Residual(residual, largest(residual), rounding)

    def _rough_correction(self, system: System, residual: Residual, tolerance: float) -> Floats:
        error = residual.error
        correct = next(self._corrections(system))
        with np.errstate(all="ignore"):
            share = np.clip(np.divide(tolerance, error), FINEST, ROUGHEST)
            return error * correct(residual.by_state / error, share)

    def stationary(self, start: Floats, rarest: Floats | None, tolerance: float) -> Floats:
        """The mean of `rarest` under it keeps its digits, even if it is tiny.

        Without `rarest` it is only an estimate, which takes the chain to forget its state as usual.
        """
        if self._matrix.diagonal[0] == 0:  # nothing ever enters the empty network
            return np.eye(1, len(start))[0]
        source = self._slowest * self._guess
        system = System(self._matrix.transposed(), source, np.ones(len(start)), is_transposed=True)
        if rarest is None:
            return _shares(self._balanced(system, doubled(start), tolerance * self._slowest))

        usual = tolerance * min(self._slowest, USUAL_MEMORY / self._memory())
        finest = 100 * DOUBLED_ROUNDING * self._matrix.diagonal.max()
        weights = doubled(start)
        residual = usual
        while True:
            weights = self._balanced(system, weights, residual)
            stationary = _shares(weights)
            needed = usual * krylov.dot(stationary, rarest) / (RARE * rarest.max())
            if residual <= needed:
                return stationary
            if residual <= finest:
                return _polished(system.matrix, stationary, rarest)
            residual = max(needed / 2, finest)

    def _memory(self) -> float:
        """About how long the chain takes to forget its state, from the values of counting calls.

        Prices that fall as the network fills can hold it nearly full or nearly empty for ages.
        The flows then almost balance however the time is split between the two.
        """
        fullness = doubled(np.einsum("nk,k->n", self._states.counts, 1 / self._states.most_calls))
        values, _ = self.values(fullness, np.zeros(fullness.shape), PROBING)
        return float(np.ptp(values[0]))

    def _balanced(self, system: System, start: Doubled, tolerance: float) -> Doubled:
        residual_of = partial(self._imbalance, system.matrix, tolerance)
        return refined(start, residual_of, self._corrections(system), tolerance, RESTARTS).solution

    def _imbalance(self, transposed: Matrix, tolerance: float, weights: Doubled) -> Residual:
        """Each state's inflow less its outflow. A distribution must hold in its total."""
        size = krylov.dot(transposed.diagonal, np.abs(weights[0]))
        rounding = 4 * ROUNDING * size
        if rounding <= tolerance / 2:
            residual = -sweeps.times(transposed, weights[0], np.empty(len(self._guess)))
        else:
            flows = np.zeros(weights.shape)
            lower = self._matrix.lower.in_full()
            upper = self._matrix.upper
            from_below = transposed.lower.in_full().weights
            add_flows(flows, lower.targets, from_below, lower.weights, weights)
            add_flows(flows, upper.targets, transposed.upper.weights, upper.weights, weights)
            residual = flows.sum(axis=0)
            rounding = DOUBLED_ROUNDING * size
        return Residual(residual, float(np.abs(residual).sum()), rounding)

    def _corrections(self, system: System) -> Iterator[Correction]:
        """The ways to try in turn. Each preconditioner is built only when its turn comes."""
        builders: list[Callable[[System, krylov.Method], Correction]] = [
            partial(self._with_multigrid, halving=True),
            partial(self._with_multigrid, halving=False),
        ]
        is_long = (self._states.most_calls * self._service_rates).max() > LONG * self._slowest
        builders.insert(len(builders) if is_long else 0, self._with_sweeps)
        for method in cycle([krylov.bicgstab, krylov.gmres]):
            for build in builders:
                yield build(system, method)

    def _with_sweeps(self, system: System, method: krylov.Method) -> Correction:
        matrix = self._matrix.discounted(system.discount_rate)
        shift = SHIFT * self._slowest
        inverse_pivots = sweeps.inverse_pivots(self._tiling, matrix, shift, KEPT_FILL)
        return partial(_by_sweeps, system, self._tiling, inverse_pivots, method)

    def _with_multigrid(self, system: System, method: krylov.Method, halving: bool) -> Correction:
        mean_calls = column_means(self._guess, self._states.counts)
        multigrid = Multigrid(
            self._states,
            self._tiling,
            self._matrix,
            (mean_calls + 1) * self._service_rates,
            self._slowest + system.discount_rate,
            system.is_transposed,
            halving,
        )
        return partial(_by_multigrid, system, multigrid, method)


def _shares(weights: Doubled) -> Floats:
    positive = np.maximum(weights[0], 0.0)
    return positive / positive.sum()


def _polished(transposed: Matrix, stationary: Floats, rarest: Floats) -> Floats:
    """Gauss–Seidel only adds, so it brings the common states' accuracy to the rare ones."""
    for _ in range(POLISHING_SWEEPS):
        before = krylov.dot(stationary, rarest) / stationary.sum()
        sweeps.relax(transposed, stationary)
        after = krylov.dot(stationary, rarest) / stationary.sum()
        if abs(after - before) <= 1e-11 * before or before < NEGLIGIBLE:
            return stationary / stationary.sum()
    raise ConvergenceError("the time spent in this network's rarest states did not settle")


def _by_sweeps(
    system: System,
    tiling: Tiling,
    inverse_pivots: Floats,
    method: krylov.Method,
    right: Floats,
    share: float,
) -> Floats:
    diagonal, lower, upper = system.matrix
    t, swept = zeros((2, len(right)), np.float64)

    def sweep_up(y: Floats) -> None:
        tiling.upward(sweeps.sweep_up, inverse_pivots, lower, y, t)

    def sweep_down(y: Floats, column: Floats, amount: float, out: Floats) -> None:
        given = diagonal, inverse_pivots, upper, y, t, column, amount
        tiling.downward(sweeps.sweep_down, *given, out)

    def preconditioned(y: Floats, out: Floats) -> Floats:
        sweep_up(y)
        sweep_down(y, system.column, krylov.dot(system.row, t), out)
        return out

    sweep_down(t, right, 1.0, swept)  # with y and t at 0, it solves for `right` alone
    sweep_up(method(preconditioned, swept, share))
    return t


def _by_multigrid(
    system: System, multigrid: Multigrid, method: krylov.Method, right: Floats, share: float
) -> Floats:
    def preconditioned(y: Floats, out: Floats) -> Floats:
        return system.times(multigrid.cycle(y), out)

    return multigrid.cycle(method(preconditioned, right, share))
