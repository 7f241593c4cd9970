"""The day on the real clock, where calls that began in one period are still going in the next.

The chance p(n) of each occupancy follows Kolmogorov's forward equations, with the rates of each
interval in turn. Their integral over the interval is the time spent at each occupancy.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.numerics.banded import stationary_distribution

CALL_LENGTHS_TO_FORGET = 20  # the start has then left a trace of about e⁻²⁰


class Stretch(NamedTuple):
    """A time in which no rate changes. Rates are per hour."""

    hours: float
    primary_rate: float
    demands: Floats  # at each occupancy from 0 to C − 1


def steady_state(primary_rate: float, demands: Floats, service_rate: float) -> Floats:
    arrivals = primary_rate + demands[np.newaxis]
    return stationary_distribution(arrivals, service_rate, np.zeros((1, 1)))[0]


def hours_at_occupancies(day: Sequence[Stretch | None], service_rate: float) -> dict[int, Floats]:
    """By the index of each stretch, the hours spent at 0..C, on a day that repeats for ever.

    None is a time without data. Nothing is known of the calls that it leaves in progress, so the
    stretch after it starts in its own steady state.
    """
    hours = {}
    chances = None
    for index in _order_to_follow(day, service_rate):
        stretch = day[index]
        if stretch is None:
            chances = None
            continue
        if chances is None:
            chances = steady_state(stretch.primary_rate, stretch.demands, service_rate)
        chances, hours[index] = _forward(chances, stretch, service_rate)
    return hours


def _order_to_follow(day: Sequence[Stretch | None], service_rate: float) -> list[int]:
    """Once round the clock from a gap. A day with no gap is led into by the hours before it."""
    known = [stretch for stretch in day if stretch is not None]
    if len(known) < len(day):
        gap = day.index(None)
        steps = range(gap, gap + len(day))
    else:
        warm_up = math.ceil(CALL_LENGTHS_TO_FORGET / service_rate / known[0].hours)
        steps = range(-warm_up, len(day))
    return [step % len(day) for step in steps]


def _forward(chances: Floats, stretch: Stretch, service_rate: float) -> tuple[Floats, Floats]:
    """The chances at the end of the stretch, and the hours at each occupancy during it."""
    from scipy.integrate import odeint

    # Time is in units of the stretch.
    arrivals = stretch.hours * (stretch.primary_rate + stretch.demands)
    departures = stretch.hours * service_rate * np.arange(1, len(chances))

    # Each chance is followed by its integral, so that the stiff solver's matrix is a narrow band.
    def slopes(state: Floats, time: float) -> Floats:
        now = state[::2]
        upward_flows = arrivals * now[:-1] - departures * now[1:]
        change = np.zeros(len(state))
        change[:-2:2] -= upward_flows
        change[2::2] += upward_flows
        change[1::2] = now
        return change

    start = np.column_stack([chances, np.zeros(len(chances))]).ravel()
    accuracy = {"rtol": 1e-6, "atol": 1e-12, "mxstep": 1_000_000}
    states, report = odeint(slopes, start, [0, 1], ml=2, mu=2, full_output=True, **accuracy)
    if report["tcur"][-1] < 1:
        raise ArithmeticError(f"the real clock could not be followed: {report['message']}")
    end = np.maximum(states[-1], 0.0)
    return end[::2] / end[::2].sum(), stretch.hours * end[1::2]
