"""The searches for a cell's policies, put together."""

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.cells.changing_load import solve_mean_load, solve_per_phase
from spectrum_baselines.solvers.cells.memoryless import solve_memoryless
from spectrum_baselines.solvers.cells.optimal import solve_cell
from spectrum_baselines.solvers.cells.single_price import best_single_price
from spectrum_baselines.solvers.protocols import Stopping
from spectrum_baselines.solvers.solution import Solution
from spectrum_env.arrays import Floats
from spectrum_env.cell import AnyCell, is_hidden


class CellSolver:
    """A cell's `Solver`."""

    def __init__(self, cell: AnyCell) -> None:
        self._cell = cell

    @property
    def chain(self) -> CellChain:
        return CellChain(self._cell)

    def optimal(
        self, levels: int | None, method: str, stopping: Stopping, progress: bool
    ) -> Solution:
        return solve_cell(self._cell, levels, method, stopping)

    def solution(self, prices: Floats, demands: Floats, levels: int | None) -> Solution:
        return Solution(self.chain, prices, demands, levels)

    def static(self, levels: int | None) -> Solution:
        return best_single_price(self._cell, levels, static=True)

    def threshold(self, levels: int | None) -> Solution:
        return best_single_price(self._cell, levels, static=False)

    def simple_policies(self, levels: int | None, hides_phase: bool) -> dict[str, Solution]:
        cell = self._cell
        policies = {}
        if hides_phase or is_hidden(cell):
            policies["memoryless"] = solve_memoryless(cell, levels)
            policies["mean-load"] = solve_mean_load(cell, levels)
            return policies
        if len(cell.phases) > 1:
            policies["per-phase"] = solve_per_phase(cell, levels)
            policies["mean-load"] = solve_mean_load(cell, levels)
        return policies | {"threshold": self.threshold(levels), "static": self.static(levels)}

    def relaxation_steps(self) -> int:
        """The steps in a mean call, or in the time the phases take to mix if that is longer."""
        decay_rates = np.sort(-np.linalg.eigvals(self.chain.generator).real)
        slowest = min([self._cell.service_rate, *decay_rates[1:]])  # the first is 0
        return int(np.ceil(self._cell.tick_rate / slowest))

    def fixed_prices(self, prices: ArrayLike) -> tuple[Floats, Floats]:
        chain = self.chain
        table = chain.checked_prices(prices)
        return table, chain.demands(table)
