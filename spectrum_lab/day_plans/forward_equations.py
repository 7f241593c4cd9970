"""Kolmogorov's forward equations, p′ = p Q, through a time in which no rate changes.

They are stiff, and there is one set for each day. So the method is Alexander's two-stage implicit
Runge–Kutta, whose stages solve the same tridiagonal system, for many days in each vector
instruction. Arrays are indexed [occupancy, day].
"""

import math

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.numerics.jit import compiled, inlined

GAMMA = 1 - math.sqrt(0.5)
DAYS_AT_ONCE = 64  # so that the arrays stay in the processor's cache
# The time at each occupancy is as accurate as the chances at the end are. Those settle within a
# few call lengths, so a longer time needs no more steps.
SETTLING = 4.0
STEPS_PER_CALL = 1.0
STEPS_PER_JUMP = 5.0
TINY = 1e-200  # added to each chance, since arithmetic on subnormal floats is slow


def advance(
    chances: Floats, rates: Floats, demands: Floats, service_rate: float, hours: float
) -> tuple[Floats, Floats]:
    """The chances at the end, and the share of the time at each occupancy.

    Args:
        rates: of primary calls, on each day. A day with NaN gets NaN.
        demands: at each occupancy from 0 to C − 1.
    """
    ends = np.empty_like(chances)
    shares = np.empty_like(chances)
    for first in range(0, len(rates), DAYS_AT_ONCE):
        days = slice(first, first + DAYS_AT_ONCE)
        ends[:, days], shares[:, days] = _advance(
            chances[:, days].copy(),
            rates[days] / service_rate,
            demands / service_rate,
            hours * service_rate,
        )
    return ends, shares


@compiled
def _advance(
    chances: Floats, rates: Floats, demands: Floats, duration: float
) -> tuple[Floats, Floats]:
    """The unit of time is a call's mean length. `chances` is overwritten."""
    levels, days = chances.shape
    speed = _greatest_speed(chances, rates, demands)
    unsettled = min(duration, SETTLING)
    steps = math.ceil(STEPS_PER_CALL * unsettled + STEPS_PER_JUMP * math.sqrt(speed * unsettled))
    stage = GAMMA * duration / steps
    upward, inverse_pivots = _factors(rates, demands, stage)
    shares = np.zeros((levels, days))
    first = np.empty((levels, days))
    for _ in range(steps):
        _solve(upward, inverse_pivots, stage, chances, first)
        for n in range(levels):
            for day in range(days):
                chances[n, day] += (1 - GAMMA) / GAMMA * (first[n, day] - chances[n, day])
        _solve(upward, inverse_pivots, stage, chances, chances)
        for n in range(levels):
            for day in range(days):
                shares[n, day] += ((1 - GAMMA) * first[n, day] + GAMMA * chances[n, day]) / steps
    return chances, shares


@inlined
def _greatest_speed(chances: Floats, rates: Floats, demands: Floats) -> float:
    """The largest Σ |p′(n)| of any day. It is high after a jump in the load or in the prices."""
    flows = np.zeros(len(rates))
    speeds = np.zeros(len(rates))
    for n in range(len(demands)):
        for day in range(len(rates)):
            flow = chances[n, day] * (rates[day] + demands[n]) - chances[n + 1, day] * (n + 1)
            speeds[day] += abs(flow - flows[day])
            flows[day] = flow
    greatest = 0.0
    for day in range(len(rates)):
        if speeds[day] + abs(flows[day]) > greatest:  # never for NaN
            greatest = speeds[day] + abs(flows[day])
    return greatest


@inlined
def _factors(rates: Floats, demands: Floats, stage: float) -> tuple[Floats, Floats]:
    """Of I − stage Q. Each pivot is a sum of positive terms, as in `banded`."""
    levels = len(demands) + 1
    upward = np.empty((levels, len(rates)))
    inverse_pivots = np.empty((levels, len(rates)))
    slack = np.ones(len(rates))
    for n in range(levels):
        is_open = n < len(demands)
        demand = demands[n] if is_open else 0.0
        for day in range(len(rates)):
            up = stage * (rates[day] + demand) * is_open
            inverse = 1 / (slack[day] + up)
            inverse_pivots[n, day] = inverse
            upward[n, day] = up * inverse
            slack[day] = 1 + stage * (n + 1) * slack[day] * inverse
    return upward, inverse_pivots


@inlined
def _solve(upward: Floats, inverse_pivots: Floats, stage: float, given: Floats, x: Floats) -> None:
    """x (I − stage Q) = given."""
    levels, days = x.shape
    for day in range(days):
        x[0, day] = given[0, day] + TINY
    for n in range(1, levels):
        for day in range(days):
            x[n, day] = given[n, day] + upward[n - 1, day] * x[n - 1, day] + TINY
    for day in range(days):
        x[-1, day] *= inverse_pivots[-1, day]
    for n in range(levels - 2, -1, -1):
        down = stage * (n + 1)
        for day in range(days):
            x[n, day] = (x[n, day] + down * x[n + 1, day]) * inverse_pivots[n, day]
