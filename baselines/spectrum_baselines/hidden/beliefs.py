"""Beliefs over the phases: how an event moves one, and a grid to interpolate them on.

A tick's event has a chance in each phase, so Bayes' rule multiplies the belief by those chances.
A change of phase looks like nothing happening, so only that event moves weight between phases.
"""

from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np

from spectrum_env import Event
from spectrum_env.arrays import Floats, Integers
from spectrum_env.cell import AnyCell
from spectrum_env.numerics.jit import borrowing, inlined

NOTHING = Event.NOTHING.value
DEPARTURE = Event.DEPARTURE.value
PRIMARY = Event.PRIMARY_ADMITTED.value
SALE = Event.SECONDARY_ADMITTED.value
BLOCKED = Event.PRIMARY_BLOCKED.value


class Chances(NamedTuple):
    """Of each event in one tick."""

    primary: Floats  # by phase
    sales: Floats  # by price and phase, while a channel is free
    departure: float  # for each call in progress
    switches: Floats  # from phase to phase, with 0 on the diagonal
    channels: int

    @classmethod
    def of(cls, cell: AnyCell, prices: Floats) -> "Chances":
        tick_rate = cell.tick_rate
        return cls(
            np.array([phase.primary_rate for phase in cell.phases]) / tick_rate,
            np.column_stack([curve(prices) for curve in cell.curves]) / tick_rate,
            cell.service_rate / tick_rate,
            np.array(cell.switch_rates) / tick_rate,
            cell.channels,
        )


@inlined
def chance_in_phase(
    event: int, primary: float, sale: float, departure: float, switch: float
) -> float:
    """Of the event with no change of phase, given the chances of all else that could happen."""
    if event == NOTHING:
        return max(1 - primary - sale - departure - switch, 0.0)
    if event == SALE:
        return sale
    return departure if event == DEPARTURE else primary


@borrowing
def weigh(
    chances: Chances, belief: Floats, occupancy: int, level: int, event: int, after: Floats
) -> float:
    """Fills `after` with the chance of the event together with each next phase; returns the sum.

    `occupancy` and the price's `level` are those from before the tick.
    """
    primary, sales, departure, switches, channels = chances
    total = 0.0
    for phase in range(len(belief)):
        leaves = arrives = 0.0
        if event == NOTHING:
            for other in range(len(belief)):
                leaves += switches[phase, other]
                arrives += belief[other] * switches[other, phase]
        sale = (occupancy < channels) * sales[level, phase]
        stays = chance_in_phase(event, primary[phase], sale, occupancy * departure, leaves)
        after[phase] = belief[phase] * stays + arrives
        total += after[phase]
    return total


@borrowing
def update(
    chances: Chances, belief: Floats, occupancy: int, level: int, event: int, scratch: Floats
) -> None:
    """Bayes' rule, in place. An event that was thought impossible changes nothing."""
    total = weigh(chances, belief, occupancy, level, event, scratch)
    if total > 0:
        for phase in range(len(belief)):
            belief[phase] = scratch[phase] / total


def grid_size(phases: int, steps: int) -> int:
    return comb(steps + phases - 1, phases - 1)


def grid_ranks(phases: int, steps: int) -> Integers:
    """The grid is all beliefs in whole multiples of 1 / `steps`.

    A point with tails t, where t[i] counts the steps in the phases after i, has the number
    Σ ranks[i, t[i]].
    """
    ranks = [
        [grid_size(phases - i, t - 1) if t else 0 for t in range(steps + 1)]
        for i in range(phases - 1)
    ]
    return np.array(ranks, np.int64).reshape(phases - 1, steps + 1)


def grid_points(phases: int, steps: int) -> Floats:
    """Every belief on the grid, in the order of their numbers."""
    falling_tails = list(combinations_with_replacement(range(steps, -1, -1), phases - 1))
    tails = np.array(falling_tails[::-1], int)
    return -np.diff(tails, axis=1, prepend=steps, append=0) / steps


@borrowing
def corners(
    ranks: Integers, belief: Floats, total: float, points: Integers, weights: Floats
) -> None:
    """Fills in the grid points around `belief`, and weights with which they average to it.

    The belief and the weights both sum to `total`. The simplices are Freudenthal's: from the
    point below, the tails step up one at a time, in order of their fractional parts.
    """
    axes = ranks.shape[0]
    steps = ranks.shape[1] - 1
    tail = 0.0
    points[0] = 0
    for axis in range(axes - 1, -1, -1):  # sorted by insertion; of ties, the earlier axis is first
        tail += belief[axis + 1]
        place = min(steps * tail / total, steps) if total > 0 else 0.0
        below = min(int(place), steps - 1)
        points[0] += ranks[axis, below]
        slot = axis + 1
        while slot < axes and weights[slot + 1] > place - below:
            weights[slot] = weights[slot + 1]
            points[slot] = points[slot + 1]
            slot += 1
        weights[slot] = place - below
        points[slot] = ranks[axis, below + 1] - ranks[axis, below]
    weights[0] = 1.0
    for slot in range(axes):
        weights[slot] = (weights[slot] - weights[slot + 1]) * total
        points[slot + 1] += points[slot]
    weights[axes] *= total
