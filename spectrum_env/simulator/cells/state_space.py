"""A cell's states by number: phase × (C + 1) + occupancy, whether or not the phase is hidden."""

from itertools import product
from typing import Any

from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.cell import AnyCell, demands_in_phases
from spectrum_env.limits import MAX_LISTED_LAST_PRICES
from spectrum_env.simulator.cells.observer import SEEN_EVENTS, CellObserver
from spectrum_env.simulator.prices import PriceRange
from spectrum_env.simulator.protocols import LastStep, Observation, Occupancy


class CellStateSpace:
    """A cell's `StateSpace`."""

    def __init__(self, cell: AnyCell, observer: CellObserver, price_range: PriceRange) -> None:
        self._cell = cell
        self._observer = observer
        self._occupancies = cell.channels + 1
        self.count = len(cell.phases) * self._occupancies
        self.last_steps = _last_steps(price_range) if observer.shows_last_step else [LastStep()]

    def has_room(self, states: int | Integers) -> bool | Booleans:
        return states % self._occupancies < self._cell.channels

    def env_attributes(self, state: int) -> dict[str, Occupancy]:
        phase, occupancy = divmod(state, self._occupancies)
        return {"phase": phase, "occupancy": occupancy}

    def observation(self, state: int, last_step: LastStep) -> Observation:
        observation = self._observer.encode_one(state % self._observer.states)
        if self._observer.shows_last_step:
            self._observer.write_last_step(observation, *last_step)
        return observation

    def observations(self, states: Integers, last_step: LastStep) -> NDArray[Any]:
        observations = self._observer.encode(states % self._observer.states)
        if self._observer.shows_last_step:
            self._observer.write_last_step(observations, *last_step)
        return observations

    def demands(self, states: Integers, prices: Floats) -> Floats:
        return demands_in_phases(self._cell, states // self._occupancies, prices)

    def reject_where_full(self, states: Integers, outcomes: Floats) -> Floats:
        return outcomes  # there is one type, so it fits wherever the cell has room

    def as_table(self, rows: Floats, when_full: ArrayLike) -> Floats:
        return rows.reshape(-1, self._cell.channels).copy()


def _last_steps(price_range: PriceRange) -> list[LastStep]:
    if price_range.levels is None or price_range.levels > MAX_LISTED_LAST_PRICES:
        return []
    shares = price_range.share(price_range.grid()).tolist()
    return [LastStep(event, share) for event, share in product(range(SEEN_EVENTS), shares)]
