"""A chain's equations solved outright, where neighbouring states lie close in their order.

Elimination with no subtraction (`banded`) keeps every digit of the rarest states, however far
apart the rates are. It takes states × reach² operations.
"""

import math

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.numerics import banded
from spectrum_env.simulator.networks.states import NetworkStates

MOST_OPERATIONS = 3e8
MOST_ENTRIES = 2.5e7


def reach_of(states: NetworkStates) -> int:
    """Adding a call of the first type moves furthest down the list of states."""
    return int((states.up[:, 0] - np.arange(len(states.up))).max())


def is_affordable(states: NetworkStates) -> bool:
    count = len(states.up)
    reach = reach_of(states)
    return count * reach**2 <= MOST_OPERATIONS and count * reach <= MOST_ENTRIES


class Elimination:
    """Has the methods of `Iteration`, and no use for their starts and tolerances."""

    def __init__(self, states: NetworkStates, arrivals: Floats, departures: Floats) -> None:
        count = len(arrivals)
        reach = reach_of(states)
        self._count = count
        self._band = np.zeros((math.ceil(count / reach) * reach, 2 * reach + 1))
        self._band[count:, reach - 1] = 1.0  # states that only pad the last row lead back
        for rates, targets in ((arrivals, states.up), (departures, states.down)):
            rows, kinds = np.nonzero(rates)
            self._band[rows, targets[rows, kinds] - rows + reach] = rates[rows, kinds]

    def stationary(self, start: Floats, rarest: Floats | None, tolerance: float) -> Floats:
        band = self._band.copy()
        banded.eliminate(band, np.zeros(len(band)))
        return banded.stationary_from_factors(band).ravel()[: self._count]

    def values(
        self,
        rewards: Floats,
        start: Floats,
        tolerance: float,
        discount_rate: float = 0.0,
        roughly: bool = False,
    ) -> Floats:
        anchor = int(self.stationary(start, None, tolerance).argmax())
        padded = np.pad(rewards, (0, len(self._band) - self._count))
        values = banded.values_from_anchor(self._band.copy(), padded, anchor, discount_rate)
        return values[: self._count]
