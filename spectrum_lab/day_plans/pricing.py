"""One period's prices, from its own cell."""

from typing import NamedTuple

import numpy as np

from spectrum_baselines import solve_optimal, solve_threshold
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.cells.single_price import SinglePriceSolution
from spectrum_baselines.solvers.limits.feasibility import more_channels_needed
from spectrum_baselines.solvers.solution import Optimum, Solution, evaluated
from spectrum_env import Cell
from spectrum_env.arrays import Floats


class SolvedPeriod(NamedTuple):
    """`optimum` and `threshold` are None if even `rejecting` breaks the limit."""

    cell: Cell
    rejecting: Solution
    optimum: Optimum | None = None
    threshold: SinglePriceSolution | None = None
    channels_needed: int | None = None

    @classmethod
    def of(cls, cell: Cell, price_levels: int | None) -> "SolvedPeriod":
        chain = CellChain(cell)
        rejecting = evaluated(chain, cell.max_price)
        if not rejecting.keeps_limit:
            more = more_channels_needed(chain)
            channels_needed = None if more is None else cell.channels + more
            return cls(cell, rejecting, channels_needed=channels_needed)
        optimum = solve_optimal(cell, price_levels, progress=False)
        return cls(cell, rejecting, optimum, solve_threshold(cell, price_levels))

    def best_prices(self) -> Floats:
        """A table that keeps the limit without drawing any price at random.

        The optimum's table has the higher price where it draws between two. If prices are far
        apart, that can give up more than the best threshold policy does.
        """
        if self.optimum is None or self.threshold is None:
            return np.array(self.rejecting.prices)
        rounded_up = evaluated(CellChain(self.cell), self.optimum.prices)
        best = max(rounded_up, self.threshold, key=lambda policy: policy.profit)
        return np.array(best.prices)
