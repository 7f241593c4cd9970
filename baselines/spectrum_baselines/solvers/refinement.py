"""Iterative refinement, by which a solution of a chain's equations is made accurate or refused.

The solution is kept in doubled precision, and its residual is computed as finely as the tolerance
needs. Any method that shrinks a residual in plain floats can then reach the tolerance, by being
used again on what it has left. Rounding counts as error, and it excuses only a little.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spectrum_baselines.errors import ConvergenceError
from spectrum_baselines.solvers.accuracy import ROUNDING
from spectrum_baselines.solvers.doubled import Doubled, add_band_flows, add_multiple, doubled, plus
from spectrum_env.arrays import Floats
from spectrum_env.numerics.banded import values_from_anchor

FINEST = 1e-12  # the smallest share of the residual that one correction is asked to leave
LEAST_GAIN = 2  # a method that does not shrink the residual by this factor makes way for the next
ELIMINATIONS = 10  # the most corrections by elimination, of which one or two nearly always do
LEEWAY = 100  # times the tolerance, for a residual that is down to its rounding
DOUBLED_ROUNDING = ROUNDING**2 / 4

# From a residual and the share of it that may be left, to a change in the solution.
Correction = Callable[[Floats, float], Floats]


class Residual(NamedTuple):
    by_state: Floats
    norm: float
    rounding: float  # how much of the norm floating point may hide

    @property
    def error(self) -> float:
        return self.norm + self.rounding

    def is_within(self, tolerance: float) -> bool:
        return self.error <= np.clip(2 * self.rounding, tolerance, LEEWAY * tolerance)


class Refined(NamedTuple):
    solution: Doubled
    error: float


def refined(
    x: Doubled,
    residual_of: Callable[[Doubled], Residual],
    corrections: Iterator[Correction],
    tolerance: float,
    most_rounds: int,
) -> Refined:
    """Improve `x` by each of `corrections` in turn, for as long as that one helps."""
    correct: Correction | None = None
    caution = 0.1  # each correction aims at this share of the tolerance
    with np.errstate(all="ignore"):  # whatever is not finite fails the comparisons below
        residual = residual_of(x)
        for _ in range(most_rounds):
            if residual.is_within(tolerance):
                break
            correct = correct or next(corrections, None)
            if correct is None:
                break
            error = residual.error
            share = max(caution * tolerance / error, FINEST)
            new_x = plus(x, error * correct(residual.by_state / error, share))
            new_residual = residual_of(new_x)
            if not LEAST_GAIN * new_residual.error < error:
                # The method broke down, or its own measure of the residual flattered the true one.
                correct = None
                caution = caution / 1000
            if new_residual.error < error:
                x = new_x
                residual = new_residual
    if not residual.is_within(tolerance):
        raise ConvergenceError(
            f"this model's equations did not converge: the residual is {residual.error:.3g}, above "
            f"the tolerance {tolerance:.3g}. Its rates, or the values of its states, lie too far "
            "apart for floating point"
        )
    return Refined(x, residual.error)


def largest(numbers: Floats) -> float:
    """In size, without the temporary array that `abs` would make."""
    return float(np.maximum(numbers.max(), -numbers.min()))


def less_gain(rates: Doubled, shares: Floats) -> Floats:
    """Each state's r + G h, less their mean under the distribution `shares`."""
    centred = rates[0] - rates[0, shares.argmax()]  # first, so that the low digits can be added
    centred += rates[1]
    centred -= np.einsum("n,n", shares, centred)
    return centred


def values_by_elimination(
    new_band: Callable[[], Floats],
    stationary: Floats,
    rewards: Doubled,
    discount_rate: float,
    tolerance: float,
) -> Refined:
    """A chain's values, up to a constant. `new_band` gives its rates, in an array to overwrite."""
    anchor = int(stationary.argmax())

    def solve(right: Floats, share: float = 0.0) -> Floats:
        return values_from_anchor(new_band(), right, anchor, discount_rate)

    def residual_of(values: Doubled) -> Residual:
        band = new_band()
        rates = rewards.copy()
        add_band_flows(rates, band, values)
        add_multiple(rates, -discount_rate, values)
        residual = less_gain(rates, stationary)
        terms = (band.sum(axis=1) + discount_rate) * values[0]
        return Residual(residual, largest(residual), DOUBLED_ROUNDING * largest(terms))

    with np.errstate(all="ignore"):  # values beyond the range of floats are refused like any others
        start = doubled(solve(rewards[0]))
    return refined(start, residual_of, iter([solve]), tolerance, ELIMINATIONS)
