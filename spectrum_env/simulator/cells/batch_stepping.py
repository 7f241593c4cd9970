"""Stepping many copies of a cell in one compiled call."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Floats
from spectrum_env.cell import AnyCell, is_hidden
from spectrum_env.simulator.cells.kernels import ELAPSED, OCCUPANCY, PHASE, step_copies
from spectrum_env.simulator.cells.observer import CellObserver
from spectrum_env.simulator.cells.step_rule import Load, as_records
from spectrum_env.simulator.copies import BOOL, INT8, INT64, unseeded_streams
from spectrum_env.simulator.dynamics import Event
from spectrum_env.simulator.prices import PriceRange, demand_table
from spectrum_env.simulator.protocols import NO_EVENT, BatchStep, Rows

_COUNTER_ROWS = {"phase": PHASE, "occupancy": OCCUPANCY, "elapsed": ELAPSED}


class CellBatchStepper:
    """A cell's `BatchStepper`."""

    def __init__(
        self,
        cell: AnyCell,
        loads: list[Load],
        observer: CellObserver,
        price_range: PriceRange,
        size: int,
    ) -> None:
        self.streams = unseeded_streams(size)
        self._counters = np.zeros((len(_COUNTER_ROWS), size), INT64)
        self._posted = np.zeros(size)
        self._cell = cell
        self._loads = as_records(loads)
        self._observer = observer
        self._price_range = price_range
        self._size = size
        self._shape = (size,)
        self._grid_offers = None if price_range.levels is None else self._offers(price_range.grid())
        self._phase_stride = observer.phase_stride
        self._shows_state_number = observer.form == "occupancy"
        self._is_hidden = is_hidden(cell)
        self._last_events = np.zeros(size, np.int8)
        self._call_types = np.zeros(size, np.int16)
        self._call_types.flags.writeable = False  # every step hands out this one array

    def _offers(self, prices: Floats) -> tuple[Floats, Floats]:
        return prices, demand_table(self._cell.curves, prices)

    def _column(self, name: str) -> NDArray[Any]:
        return self._posted if name == "price" else self._counters[_COUNTER_ROWS[name]]

    def read(self, name: str) -> NDArray[Any]:
        return self._column(name).copy()

    def write(self, name: str, values: ArrayLike, chosen: Rows) -> None:
        self._column(name)[chosen] = values

    def observe(self) -> NDArray[Any]:
        counters = self._counters
        states = counters[PHASE] * self._phase_stride + counters[OCCUPANCY]
        observations = self._observer.encode(states)
        if self._observer.shows_last_step:
            events = np.where(counters[ELAPSED] > 0, self._last_events, NO_EVENT)
            price_shares = self._price_range.share(self._posted)
            self._observer.write_last_step(observations, events, price_shares)
        return observations

    def step(self, actions: ArrayLike, time_limit: int) -> BatchStep:
        size = self._size
        offers = self._grid_offers
        if offers is None:  # continuous prices: each copy has an offer of its own
            offers = self._offers(self._price_range.prices(actions, size))
            levels = np.arange(size)
        elif (
            type(actions) is np.ndarray and actions.dtype is INT64 and actions.shape == self._shape
        ):
            levels = actions
        else:
            levels = self._price_range.indices(actions, size)

        states = np.empty(size, INT64)
        rewards = np.empty(size)
        events = np.empty(size, INT8)
        truncated = np.empty(size, BOOL)
        prices, demands = offers
        truncations = step_copies(
            self.streams, self._counters, self._posted,
            self._loads, prices, demands, levels, self._phase_stride, time_limit,
            states, rewards, events, truncated,
        )  # fmt: skip
        if truncations < 0:
            self._price_range.check_levels(levels)

        if self._is_hidden:
            events[events == Event.PHASE_CHANGE.value] = Event.NOTHING.value
            self._last_events[:] = events
            observations = self.observe()
        else:
            observations = states if self._shows_state_number else self._observer.encode(states)
        return BatchStep(observations, rewards, events, self._call_types, truncated, truncations)
