"""Stepping a single copy of a cell. It is plain Python, so that it never has to load numba."""

from operator import index
from typing import Any

import numpy as np

from spectrum_env.cell import AnyCell, is_hidden
from spectrum_env.simulator.cells.observer import LAST_STEP_SIZE, CellObserver
from spectrum_env.simulator.cells.step_rule import Load, tick
from spectrum_env.simulator.dynamics import Event
from spectrum_env.simulator.prices import PriceRange, demand_table
from spectrum_env.simulator.protocols import EnvState, Observation

PLAIN_INTEGERS = frozenset([int, np.int64])
_PHASE_CHANGE = Event.PHASE_CHANGE.value
_NOTHING = Event.NOTHING.value


class CellStepper:
    """A cell's `Stepper`. Its tables are lists, since one NumPy call costs as much as a step."""

    def __init__(
        self, cell: AnyCell, loads: list[Load], observer: CellObserver, price_range: PriceRange
    ) -> None:
        self._cell = cell
        self._loads = loads
        self._observer = observer
        self._price_range = price_range
        grid = np.empty(0) if price_range.levels is None else price_range.grid()
        self._grid: list[float] = grid.tolist()
        self._levels = len(grid)
        self._demands: list[list[float]] = demand_table(cell.curves, grid).tolist()
        self._phase_stride = observer.phase_stride
        self._is_hidden = is_hidden(cell)
        self._shows_state_number = observer.form == "occupancy" and not self._is_hidden

    def clear(self, env: EnvState) -> None:
        env.phase = 0
        env.occupancy = 0
        env.price = self._cell.max_price

    def observe(self, env: EnvState) -> Observation:
        return self._observer.encode_one(env.phase * self._phase_stride + env.occupancy)

    def step(
        self, env: EnvState, action: Any, uniforms: list[float]
    ) -> tuple[Observation, float, int, int]:
        phase = env.phase
        level = index(action) if type(action) in PLAIN_INTEGERS else -1
        if 0 <= level < self._levels:
            price = self._grid[level]
            demand = self._demands[phase][level]
        else:
            price = self._price_range.prices(action, 1).item()
            demand = self._cell.curves[phase](price)

        phase, occupancy, reward, event = tick(
            self._loads[phase], env.occupancy, price, demand, uniforms.pop()
        )
        env.phase = phase
        env.occupancy = occupancy
        env.price = price
        state = phase * self._phase_stride + occupancy
        if self._shows_state_number:
            return state, reward, event, 0

        observation = self._observer.encode_one(state)
        if self._is_hidden and event == _PHASE_CHANGE:
            event = _NOTHING
        if self._observer.shows_last_step:  # what `write_last_step` does, in a tenth of its time
            offered = self._price_range
            observation[event - LAST_STEP_SIZE] = 1.0
            observation[-1] = (price - offered.min_price) / (offered.max_price - offered.min_price)
        return observation, reward, event, 0
