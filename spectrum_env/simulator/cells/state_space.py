"""A cell's states by number: phase × (C + 1) + occupancy, whether or not the phase is hidden."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.cell import AnyCell, demands_in_phases
from spectrum_env.simulator.cells.observer import SEEN_EVENTS, CellObserver
from spectrum_env.simulator.prices import PriceRange
from spectrum_env.simulator.protocols import NO_EVENT, Observation, Occupancy
from spectrum_env.sizes import MAX_LISTED_LAST_PRICES


class CellStateSpace:
    """A cell's `StateSpace`."""

    def __init__(self, cell: AnyCell, observer: CellObserver) -> None:
        self._cell = cell
        self._observer = observer
        self._occupancies = cell.channels + 1
        self._cell_states = len(cell.phases) * self._occupancies
        self.count = self._cell_states

    def has_room(self, states: int | Integers) -> bool | Booleans:
        return states % self._occupancies < self._cell.channels

    def env_attributes(self, state: int) -> dict[str, Occupancy]:
        phase, occupancy = divmod(state % self._cell_states, self._occupancies)
        return {"phase": phase, "occupancy": occupancy}

    def observation(self, state: int) -> Observation:
        return self._observer.encode_one(state % self._observer.states)

    def observations(self, states: Integers) -> NDArray[Any]:
        return self._observer.encode(states % self._observer.states)

    def demands(self, states: Integers, prices: Floats) -> Floats:
        phases = states % self._cell_states // self._occupancies
        return demands_in_phases(self._cell, phases, prices)

    def reject_where_full(self, states: Integers, outcomes: Floats) -> Floats:
        return outcomes  # there is one type, so it fits wherever the cell has room

    def as_table(self, rows: Floats, when_full: ArrayLike) -> Floats:
        return rows.reshape(-1, self._cell.channels).copy()


class LastStepStateSpace(CellStateSpace):
    """For observations that also show the last event and price.

    The cell's own states come once as they look after a reset, and then again for each event and,
    within it, for each price.

    Attributes:
        is_whole: False if there are too many prices to list. Only the first round is left.
    """

    def __init__(self, cell: AnyCell, observer: CellObserver, price_range: PriceRange) -> None:
        super().__init__(cell, observer)
        levels = price_range.levels
        self.is_whole = levels is not None and levels <= MAX_LISTED_LAST_PRICES
        shares = price_range.share(price_range.grid()) if self.is_whole else np.empty(0)
        self._events = np.append(NO_EVENT, np.arange(SEEN_EVENTS).repeat(len(shares)))
        self._price_shares = np.append(0.0, np.tile(shares, SEEN_EVENTS))
        self.count = len(self._events) * self._cell_states

    def has_room(self, states: int | Integers) -> bool | Booleans:
        """Even a full cell's price matters here, since the next observation shows it."""
        return states >= 0

    def is_full(self, state: int) -> bool:
        return not super().has_room(state)

    def observation(self, state: int) -> Observation:
        return self._with_last_step(super().observation(state), state)

    def observations(self, states: Integers) -> NDArray[Any]:
        return self._with_last_step(super().observations(states), states)

    def _with_last_step(self, observations: Any, states: int | Integers) -> NDArray[Any]:
        rounds = states // self._cell_states
        events = self._events[rounds]
        self._observer.write_last_step(observations, events, self._price_shares[rounds])
        return observations

    def without_last_step(self) -> CellStateSpace:
        return CellStateSpace(self._cell, self._observer)

    def by_last_step(self, rows: Floats) -> Floats:
        """From a row for each state, to the axes [last step, phase, occupancy]."""
        return rows.reshape(len(self._events), -1, self._occupancies, *rows.shape[1:])
