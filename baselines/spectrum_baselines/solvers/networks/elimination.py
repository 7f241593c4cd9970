"""A chain's equations solved outright, where neighbouring states lie close in their order.

Elimination with no subtraction (`banded`) keeps every digit of the rarest states, however far
apart the rates are. It takes states × reach² operations.
"""

import math

import numpy as np

from spectrum_baselines.solvers.doubled import Doubled
from spectrum_baselines.solvers.refinement import Refined, values_by_elimination
from spectrum_env.arrays import Floats
from spectrum_env.numerics import banded
from spectrum_env.simulator.networks.states import NetworkStates

MOST_OPERATIONS = 3e8
MOST_ENTRIES = 2.5e7
MOST_ENTRIES_IN_NEED = 4e7  # where iteration has failed; the band and a copy then take 1.3 GB
MOST_OPERATIONS_IN_NEED = 2e10


def reach_of(states: NetworkStates) -> int:
    """The first type's first call moves furthest down the list, past all states without one."""
    return int(states.up[0, 0])


def is_affordable(states: NetworkStates) -> bool:
    count = len(states.up)
    reach = reach_of(states)
    return count * reach**2 <= MOST_OPERATIONS and count * reach <= MOST_ENTRIES


def is_last_resort(states: NetworkStates) -> bool:
    """Whether elimination is slow but possible."""
    count = len(states.up)
    reach = reach_of(states)
    return count * reach**2 <= MOST_OPERATIONS_IN_NEED and count * reach <= MOST_ENTRIES_IN_NEED


class Elimination:
    """Has the methods of `Iteration`, and no use for their starts."""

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
        return self._padded_stationary()[: self._count]

    def _padded_stationary(self) -> Floats:
        band = self._band.copy()
        banded.eliminate(band, np.zeros(len(band)))
        return banded.stationary_from_factors(band).ravel()

    def values(
        self,
        rewards: Doubled,
        start: Doubled,
        tolerance: float,
        discount_rate: float = 0.0,
        roughly: bool = False,
    ) -> Refined:
        padded = np.zeros((2, len(self._band)))
        padded[:, : self._count] = rewards
        values, error = values_by_elimination(
            self._band.copy, self._padded_stationary(), padded, discount_rate, tolerance
        )
        return Refined(values[:, : self._count].copy(), error)
