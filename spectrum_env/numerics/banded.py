"""Linear algebra on the states (occupancy, phase), in time and memory linear in channels.

Numbered occupancy × phases + phase, each state is tied only to states at most `phases` away.
States are eliminated from the top down. Each pivot is formed as a sum of what is left in its
row, never as a difference (the method of Grassmann, Taksar and Heyman), so that tiny entries of
the answer keep all their digits. LAPACK's banded solver lacks that property.

Arguments and results are indexed [phase, occupancy].
"""

import math

import numpy as np
from numpy.typing import NDArray

from spectrum_env.arrays import Floats
from spectrum_env.numerics.jit import compiled

NEGLIGIBLE = 1e-300  # smaller numbers become 0, since arithmetic on subnormal floats is slow


def stationary_distribution(arrivals: Floats, service_rate: float, switch_rates: Floats) -> Floats:
    """The share of time in each state (Eq. 1), given total arrival rates at 0..C-1."""
    levels = arrivals.shape[1] + 1
    band = cell_band(arrivals, service_rate, switch_rates, levels)
    eliminate(band, np.zeros(len(band)))
    return stationary_from_factors(band).T


def stationary_from_factors(band: Floats) -> Floats:
    """The stationary distribution from a chain's factors, in rows as long as the band's reach."""
    phases = band.shape[1] // 2
    levels = len(band) // phases
    weights = np.zeros((levels, phases))
    exponents = np.empty((levels, 1), np.int32)
    _weigh(band, _several(phases), weights.reshape(-1), exponents)
    with np.errstate(under="ignore"):
        np.ldexp(weights, exponents - exponents.max(), out=weights)
        return weights / weights.sum()


def value_differences(
    arrivals: Floats, service_rate: float, switch_rates: Floats, reward_drops: Floats
) -> Floats:
    """d(n) = (h(n) − h(n+1)) / v, given the drops r(n) − r(n+1) in the rate of reward.

    Subtracting the Poisson equations of neighbouring occupancies removes the gain:

        (λ(n) + (n+1)μ) d(n) − λ(n+1) d(n+1) − nμ d(n−1) − (Q d)(n) = r(n) − r(n+1),

    where Q generates the phases and λ(C) = 0. If arrivals do not rise with occupancy, each row
    dominates by at least μ, however slowly the phases switch and however rare the state.
    """
    phases = len(arrivals)
    band = np.zeros((arrivals.size, 2 * phases + 1))
    slack = np.empty(arrivals.size)
    values = reward_drops.T.flatten()
    _solve_differences(band, _several(phases), arrivals, service_rate, switch_rates, slack, values)
    return np.ascontiguousarray(values.reshape(-1, phases).T)


def cell_band(up: Floats, service_rate: float, switch_rates: Floats, levels: int) -> Floats:
    """The rates between the states of so many occupancies, in the form that `eliminate` takes."""
    phases = len(up)
    band = np.zeros((levels * phases, 2 * phases + 1))
    _fill(band, _several(phases), np.ascontiguousarray(up), service_rate, switch_rates)
    return band


def values_from_anchor(band: Floats, rewards: Floats, anchor: int, discount_rate: float) -> Floats:
    """Each state's value less that of the anchor, given the rates of reward. It overwrites `band`.

    That is the reward above the mean until the anchor is reached, which is soon if the anchor is a
    common state. Under a discount, the mean is the discounted one from the anchor. No term grows
    as the discount vanishes, so differences between values keep their digits.
    """
    reach = band.shape[1] // 2
    exits = np.zeros(len(band))
    columns = np.flatnonzero(band[anchor])
    exits[anchor - reach + columns] = band[anchor, columns]
    exits[anchor] = 0.0

    band[anchor] = 0.0
    slack = np.full(len(band), discount_rate)
    slack[anchor] = 1.0
    eliminate(band, slack)

    time = time_spent(band, exits)  # in each state, for a unit of time at the anchor
    time[anchor] = 1.0
    values = rewards - time @ rewards / time.sum()
    values[anchor] = 0.0
    solve_with(band, values)
    return values


def eliminate(band: Floats, slack: Floats) -> None:
    """Factor in place any chain whose rate from i to j is at [i, j − i + reach].

    Each state also leaks away at the rate `slack`. Afterwards, the multipliers are to the right of
    the pivots, and the rates are to their left.
    """
    _eliminate(band, _several(band.shape[1] // 2), slack)


def solve_with(band: Floats, values: Floats) -> None:
    _substitute(band, _several(band.shape[1] // 2), values)


def time_spent(band: Floats, start: Floats) -> Floats:
    """The expected time in each state before a factored chain leaks away through its slack."""
    time = start.copy()
    _substitute_transposed(band, time)
    return time


def _several(phases: int) -> int | None:
    """None for one phase: numba then compiles a version of its own, free of the inner loops."""
    return phases if phases > 1 else None


@compiled
def _solve_differences(
    band: Floats,
    several: int | None,
    arrivals: Floats,
    service_rate: float,
    switch_rates: Floats,
    slack: Floats,
    values: Floats,
) -> None:
    """In one call, since a small cell would spend most of its time between several."""
    phases, levels = arrivals.shape
    for level in range(levels):
        for phase in range(phases):
            above = arrivals[phase, level + 1] if level + 1 < levels else 0.0
            slack[level * phases + phase] = arrivals[phase, level] - above + service_rate
    _fill(band, several, arrivals[:, 1:], service_rate, switch_rates)
    _eliminate(band, several, slack)
    _substitute(band, several, values)


@compiled
def _fill(
    band: Floats, several: int | None, up: Floats, service_rate: float, switch_rates: Floats
) -> None:
    phases = 1 if several is None else several
    for level in range(len(band) // phases):
        for phase in range(phases):
            state = level * phases + phase
            for other in range(phases):
                band[state, other - phase + phases] = switch_rates[phase, other]
            band[state, 0] = level * service_rate
            if level < up.shape[1]:
                band[state, 2 * phases] = up[phase, level]


@compiled
def _eliminate(band: Floats, several: int | None, slack: Floats) -> None:
    phases = 1 if several is None else several
    for state in range(len(band) - 1, -1, -1):
        pivot = slack[state]
        for column in range(phases):
            pivot += band[state, column]
        band[state, phases] = pivot
        for distance in range(1, min(phases, state) + 1):
            source = state - distance
            if band[source, phases + distance] > 0:
                multiplier = band[source, phases + distance] / pivot
                band[source, phases + distance] = multiplier
                slack[source] += multiplier * slack[state]
                for column in range(phases):
                    band[source, column + distance] += multiplier * band[state, column]


@compiled
def _weigh(
    band: Floats, several: int | None, weights: Floats, exponents: NDArray[np.int32]
) -> None:
    """Each level has a binary exponent of its own: weights span far more than a float can."""
    phases = 1 if several is None else several
    weights[0] = 1.0
    exponent = 0
    for level in range(len(band) // phases):
        total = 0.0
        for state in range(level * phases, (level + 1) * phases):
            for distance in range(1, min(phases, state) + 1):
                source = state - distance
                weights[state] += weights[source] * band[source, phases + distance]
            total += weights[state]
        if not 1e-3 < total < 1e3:
            shift = math.frexp(total)[1]
            for state in range(level * phases, (level + 1) * phases):
                weights[state] = math.ldexp(weights[state], -shift)
            exponent += shift
        exponents[level, 0] = exponent


@compiled
def _substitute(band: Floats, several: int | None, values: Floats) -> None:
    phases = 1 if several is None else several
    last = len(band) - 1
    # Row by row, since a large band is slow to read in any other order.
    for state in range(last - 1, -1, -1):
        value = values[state]
        for distance in range(min(phases, last - state), 0, -1):
            above = values[state + distance]
            if abs(above) > NEGLIGIBLE:
                value += band[state, phases + distance] * above
        values[state] = value
    for state in range(len(band)):
        value = values[state]
        for distance in range(1, min(phases, state) + 1):
            value += band[state, phases - distance] * values[state - distance]
        values[state] = value * (1 / band[state, phases])


@compiled
def _substitute_transposed(band: Floats, values: Floats) -> None:
    reach = band.shape[1] // 2
    for state in range(len(band) - 1, -1, -1):
        values[state] /= band[state, reach]
        for distance in range(1, min(reach, state) + 1):
            values[state - distance] += values[state] * band[state, reach - distance]
    for state in range(len(band)):
        for distance in range(1, min(reach, state) + 1):
            source = state - distance
            values[state] += values[source] * band[source, reach + distance]
