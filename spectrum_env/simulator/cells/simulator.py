"""The parts of a cell's simulator, put together. Those that load numba are imported on use."""

from functools import partial

import numpy as np

from spectrum_env.arrays import Floats, Records
from spectrum_env.cell import AnyCell, is_hidden
from spectrum_env.simulator.cells.frame import CellFrame
from spectrum_env.simulator.cells.observer import CellObserver
from spectrum_env.simulator.cells.starts import CellStarts
from spectrum_env.simulator.cells.state_space import CellStateSpace, LastStepStateSpace
from spectrum_env.simulator.cells.step_rule import Load, as_records, loads_of
from spectrum_env.simulator.cells.stepping import CellStepper
from spectrum_env.simulator.prices import PriceRange
from spectrum_env.simulator.protocols import BatchStepper, EnvState, TotalReward


class CellSimulator:
    """A cell's `Simulator`. A plain cell is a cell with one phase."""

    is_network = False

    def __init__(
        self,
        cell: AnyCell,
        price_levels: int | None,
        observation: str,
        expected_reward: bool,
        observe_phase: bool,
    ) -> None:
        self.cell = cell
        self._expected_reward = expected_reward
        self.observer = CellObserver(
            observation,
            cell.channels,
            phases=len(cell.phases) if observe_phase else 1,
            shows_last_step=is_hidden(cell) and observation != "occupancy",
        )
        self.price_range = PriceRange(cell.min_price, cell.max_price, price_levels)
        self.hides_phase = self.observer.phases < len(cell.phases)

    def loads(self) -> list[Load]:
        return loads_of(self.cell, self._expected_reward)

    def starts(self) -> CellStarts:
        return CellStarts(self.cell)

    def stepper(self) -> CellStepper:
        return CellStepper(self.cell, self.loads(), self.observer, self.price_range)

    def batch_stepper(self, size: int) -> BatchStepper:
        from spectrum_env.simulator.cells.batch_stepping import CellBatchStepper

        return CellBatchStepper(self.cell, self.loads(), self.observer, self.price_range, size)

    def table_run(
        self, prices: Floats, demands: Floats, start: float, streams: Records
    ) -> TotalReward:
        from spectrum_env.simulator.cells.kernels import run_table

        column_when_full = ((0, 0), (0, 1))
        prices = np.pad(prices, column_when_full)
        demands = np.pad(demands, column_when_full)
        state = np.array(self.starts().draw_one(start))
        return partial(run_table, as_records(self.loads()), prices, demands, streams, state)

    def count_states(self) -> int:
        return len(self.cell.phases) * (self.cell.channels + 1)

    def state_space(self) -> CellStateSpace:
        if self.observer.shows_last_step:
            return LastStepStateSpace(self.cell, self.observer, self.price_range)
        return CellStateSpace(self.cell, self.observer)

    def frame(self, env: EnvState, earnings: float, elapsed: int) -> CellFrame:
        return CellFrame(self.cell, env.phase, env.occupancy, env.price, earnings, elapsed)
