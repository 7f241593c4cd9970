"""Linear algebra on the states (occupancy, phase), in time and memory linear in channels.

Numbered occupancy × phases + phase, each state is tied only to states at most `phases` away.
States are eliminated from the top down. Each pivot is formed as a sum of what is left in its
row, never as a difference (the method of Grassmann, Taksar and Heyman), so that tiny entries of
the answer keep all their digits. LAPACK's banded solver lacks that property.

Arrays outside the kernels are indexed [phase, occupancy].
"""

import math

import numpy as np

from spectrum_env.checks import Floats
from spectrum_env.jit import compiled

NEGLIGIBLE = 1e-300  # smaller numbers become 0, since arithmetic on subnormal floats is slow


@compiled
def _eliminate(up: Floats, service_rate: float, switch_rates: Floats, slack: Floats) -> Floats:
    """Factor the matrix whose off-diagonal entries are these rates and whose rows lose `slack`.

    Entry (i, j) is kept at [i, j − i + phases]: multipliers right of the pivots, rates left.
    """
    phases, levels = up.shape
    band = np.zeros((levels * phases, 2 * phases + 1))
    for level in range(levels):
        for phase in range(phases):
            state = level * phases + phase
            for other in range(phases):
                band[state, other - phase + phases] = switch_rates[phase, other]
            band[state, 0] = level * service_rate
            band[state, 2 * phases] = up[phase, level]

    for state in range(levels * phases - 1, -1, -1):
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
    return band


@compiled
def stationary_law(arrivals: Floats, service_rate: float, switch_rates: Floats) -> Floats:
    """The share of time in each state (Eq. 1), given total arrival rates at 0..C-1."""
    phases, levels = arrivals.shape[0], arrivals.shape[1] + 1
    up = np.zeros((phases, levels))
    for phase in range(phases):
        for level in range(levels - 1):
            up[phase, level] = arrivals[phase, level]
    band = _eliminate(up, service_rate, switch_rates, np.zeros(levels * phases))

    # Each level has a binary exponent of its own: weights span far more than a float can.
    weights, exponents = np.zeros(levels * phases), np.zeros(levels, np.int64)
    weights[0] = 1.0
    exponent = highest = 0
    for level in range(levels):
        total = 0.0
        for state in range(level * phases, (level + 1) * phases):
            for distance in range(1, min(phases, state) + 1):
                weights[state] += (
                    weights[state - distance] * band[state - distance, phases + distance]
                )
            total += weights[state]
        shift = math.frexp(total)[1]
        for state in range(level * phases, (level + 1) * phases):
            weights[state] = math.ldexp(weights[state], -shift)
        exponent += shift
        exponents[level] = exponent
        highest = max(highest, exponent)

    law, total = np.zeros((phases, levels)), 0.0
    for level in range(levels):
        scale = math.ldexp(1.0, max(exponents[level] - highest, -2000))
        for phase in range(phases):
            law[phase, level] = weights[level * phases + phase] * scale
            total += law[phase, level]
    for phase in range(phases):
        for level in range(levels):
            law[phase, level] /= total
    return law


@compiled
def value_differences(
    arrivals: Floats, service_rate: float, switch_rates: Floats, rewards: Floats
) -> Floats:
    """d(n) = (h(n) − h(n+1)) / v for a chain with these reward rates at 0..C.

    Subtracting the Poisson equations of neighbouring occupancies removes the gain:

        (λ(n) + (n+1)μ) d(n) − λ(n+1) d(n+1) − nμ d(n−1) − (Q d)(n) = r(n) − r(n+1),

    where Q generates the phases and λ(C) = 0. If arrivals do not rise with occupancy, each row
    dominates by at least μ, however slowly the phases switch and however rare the state.
    """
    phases, levels = arrivals.shape
    up = np.zeros((phases, levels))
    slack, values = np.empty(levels * phases), np.empty(levels * phases)
    for phase in range(phases):
        for level in range(levels):
            if level + 1 < levels:
                up[phase, level] = arrivals[phase, level + 1]
            slack[level * phases + phase] = arrivals[phase, level] - up[phase, level] + service_rate
            values[level * phases + phase] = rewards[phase, level] - rewards[phase, level + 1]
    band = _eliminate(up, service_rate, switch_rates, slack)

    for state in range(levels * phases - 1, 0, -1):
        if abs(values[state]) > NEGLIGIBLE:
            for distance in range(1, min(phases, state) + 1):
                values[state - distance] += (
                    band[state - distance, phases + distance] * values[state]
                )
    differences = np.empty((phases, levels))
    for level in range(levels):
        for phase in range(phases):
            state = level * phases + phase
            for distance in range(1, min(phases, state) + 1):
                values[state] += band[state, phases - distance] * values[state - distance]
            values[state] /= band[state, phases]
            differences[phase, level] = values[state]
    return differences
