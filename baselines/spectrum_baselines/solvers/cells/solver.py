"""The searches for a cell's policies, put together."""

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.solvers.accuracy import Stopping
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.cells.changing_load import solve_mean_load, solve_per_phase
from spectrum_baselines.solvers.cells.limited_phases import single_price_within_limits
from spectrum_baselines.solvers.cells.memoryless import solve_memoryless
from spectrum_baselines.solvers.cells.optimal import solve_cell
from spectrum_baselines.solvers.cells.single_price import best_single_price
from spectrum_baselines.solvers.limits.feasibility import check_cell_can_keep_limits
from spectrum_baselines.solvers.limits.limited_optimum import LimitedOptimum
from spectrum_baselines.solvers.limits.search import LimitSearch, check_size
from spectrum_baselines.solvers.solution import Optimum, Solution
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import has_limit
from spectrum_env.cell import AnyCell, checked_cell, is_hidden
from spectrum_env.network import Model


class CellSolver:
    """A cell's `Solver`."""

    def __init__(self, cell: AnyCell) -> None:
        self._cell = cell

    @property
    def chain(self) -> CellChain:
        return CellChain(self._cell)

    def optimal(
        self, levels: int | None, method: str, stopping: Stopping, progress: bool
    ) -> Optimum:
        if not has_limit(self._cell):
            return solve_cell(self._cell, levels, method, stopping)

        def solve(cell: Model) -> Optimum:
            return solve_cell(checked_cell(cell), levels, method, stopping)

        check_size(self._cell)
        chain = self.chain
        check_cell_can_keep_limits(chain)
        return LimitedOptimum(chain, LimitSearch(chain, solve, stopping.tolerance).run())

    def solution(self, prices: Floats, demands: Floats, levels: int | None) -> Solution:
        return Solution(self.chain, prices, demands, levels)

    def static(self, levels: int | None) -> Solution:
        return self._single_price(levels, static=True)

    def threshold(self, levels: int | None) -> Solution:
        return self._single_price(levels, static=False)

    def _single_price(self, levels: int | None, static: bool) -> Solution:
        if has_limit(self._cell) and len(self._cell.phases) > 1:
            return single_price_within_limits(self.chain, levels, static)
        check_cell_can_keep_limits(self.chain)
        return best_single_price(self._cell, levels, static)  # which heeds a constant load's limit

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
        table = chain.layout.checked_prices(prices)
        return table, chain.demands(table)
