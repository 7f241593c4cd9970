"""Kolmogorov's forward equations, p′ = p Q, through a time in which no rate changes.

They are stiff, and there is one set for each day. So the method is Alexander's two-stage implicit
Runge–Kutta, whose stages solve the same tridiagonal system, for many days in each vector
instruction. Arrays are indexed [occupancy, day].
"""

import math

import numpy as np

from spectrum_env.arrays import Floats, Integers
from spectrum_env.numerics.jit import borrowing, compiled, inlined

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
    ends = np.empty(chances.shape)
    shares = np.empty(chances.shape)
    _advance(
        np.ascontiguousarray(chances),
        rates / service_rate,
        demands / service_rate,
        hours * service_rate,
        ends,
        shares,
    )
    return ends, shares


@compiled
def _advance(
    starts: Floats, rates: Floats, demands: Floats, duration: float, ends: Floats, shares: Floats
) -> None:
    """The unit of time is a call's mean length."""
    for first in range(0, len(rates), DAYS_AT_ONCE):
        own_rates = rates[first : first + DAYS_AT_ONCE]
        days = len(own_rates)
        chances = np.empty((len(starts), days))
        _copy_days(starts, first, chances, 0, days)
        own_shares = _advance_days(chances, own_rates, demands, duration)
        _copy_days(chances, 0, ends, first, days)
        _copy_days(own_shares, 0, shares, first, days)


@borrowing
def _copy_days(source: Floats, first: int, target: Floats, place: int, days: int) -> None:
    """numba's own assignment of slices uses no vector instructions."""
    for n in range(len(source)):
        for day in range(days):
            target[n, np.uint64(place + day)] = source[n, np.uint64(first + day)]


@inlined
def _advance_days(chances: Floats, rates: Floats, demands: Floats, duration: float) -> Floats:
    """Moves `chances` in place, and returns the shares of time."""
    speed = _greatest_speed(chances, rates, demands)
    unsettled = min(duration, SETTLING)
    steps = math.ceil(STEPS_PER_CALL * unsettled + STEPS_PER_JUMP * math.sqrt(speed * unsettled))
    stage = GAMMA * duration / steps
    upward, inverse_pivots = _factors(rates, demands, stage)
    shares = np.zeros(chances.shape)
    first = np.empty(chances.shape)
    carried = np.empty(len(rates))
    # Within a loop that counts down, the compiler would not use vector instructions.
    descending = np.arange(len(chances) - 1, -1, -1)
    for _ in range(steps):
        _step(upward, inverse_pivots, stage, steps, chances, shares, first, carried, descending)
    return shares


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


@borrowing
def _step(
    upward: Floats,
    inverse_pivots: Floats,
    stage: float,
    steps: int,
    chances: Floats,
    shares: Floats,
    first: Floats,
    carried: Floats,
    descending: Integers,
) -> None:
    """One of `steps`. Each stage solves x (I − stage Q) = chances, by a sweep up and one down.

    The arrays outgrow the quickest cache, so all other work is done within those sweeps. `carried`
    holds what one occupancy passes to the next.
    """
    levels, days = chances.shape
    carried[:] = 0.0
    for n in range(levels):
        for day in range(days):
            x = chances[n, day] + carried[day] + TINY
            first[n, day] = x
            carried[day] = upward[n, day] * x
    carried[:] = 0.0
    for n in descending:
        down = stage * (n + 1)
        for day in range(days):
            x = (first[n, day] + down * carried[day]) * inverse_pivots[n, day]
            carried[day] = x
            first[n, day] = x

    carried[:] = 0.0
    for n in range(levels):
        for day in range(days):
            given = chances[n, day] + (1 - GAMMA) / GAMMA * (first[n, day] - chances[n, day])
            x = given + carried[day] + TINY
            chances[n, day] = x
            carried[day] = upward[n, day] * x
    carried[:] = 0.0
    for n in descending:
        down = stage * (n + 1)
        for day in range(days):
            x = (chances[n, day] + down * carried[day]) * inverse_pivots[n, day]
            carried[day] = x
            chances[n, day] = x
            shares[n, day] += ((1 - GAMMA) * first[n, day] + GAMMA * x) / steps
