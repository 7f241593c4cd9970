"""A good table of prices for a mixture of steady loads, within a budget of blocking.

The problem is not convex, so the search is local. Policy iteration finds a table for each penalty
on blocking, and bisection finds the least penalty that keeps the budget. On a grid of prices that
leaves some of the budget unspent, so single prices are then moved by a level.

It tries only tables whose prices never fall as the cell fills.
"""

import math

import numpy as np

from spectrum_baselines.solvers.best_price import SAMPLED_PRICES, PricePicker
from spectrum_env.arrays import Floats, Integers
from spectrum_lab.day_plans.steady import Figures, SteadyLoads

PENALTY_RANGE = (1e-6, 1e12)  # as multiples of the revenue without a limit
BISECTIONS = 16
MOST_ITERATIONS = 30
MOST_TRIED_MOVES = 8
LEAST_GAIN = 1e-5  # as a share of the revenue


class TableSearch:
    def __init__(self, loads: SteadyLoads, picker: PricePicker) -> None:
        self.loads = loads
        self.picker = picker
        self.rejecting = np.full(loads.cell.channels, loads.cell.max_price)
        self._by_penalty: dict[float, tuple[Floats, Figures]] = {}

    def best(self, budget: float, rival: Floats | None = None) -> Floats:
        """`rival` is a table that is already known. It competes with those of the penalties."""
        table, unlimited = self._under_penalty(0.0, self.rejecting)
        if unlimited.blocking <= budget or not unlimited.revenue:
            return table
        starts = [self.rejecting] if rival is None else [self.rejecting, rival]
        tried = [(start, self.loads.figures(start)) for start in starts]
        low, high = (unlimited.revenue * factor for factor in PENALTY_RANGE)
        for _ in range(BISECTIONS):
            penalty = math.sqrt(low * high)
            table, figures = self._under_penalty(penalty, table)
            tried.append((table, figures))
            if figures.blocking <= budget:
                high = penalty
            else:
                low = penalty
        # Rejecting comes first, so it is chosen if no table within the budget earns anything.
        revenues = [found.revenue if found.blocking <= budget else 0.0 for _, found in tried]
        table, _ = tried[revenues.index(max(revenues))]
        levels = self.picker.levels
        if levels is not None and levels <= SAMPLED_PRICES:
            while (better := self._improved(table, budget)) is not None:
                table = better
        return table

    def _under_penalty(self, penalty: float, table: Floats) -> tuple[Floats, Figures]:
        """With several loads an iteration may do harm, so the first that gains nothing ends it."""
        if penalty not in self._by_penalty:
            most = -math.inf
            for _ in range(MOST_ITERATIONS):
                table, _ = self.picker.best(self.loads.sale_costs(table, penalty))
                figures = self.loads.figures(table)
                profit = figures.revenue - penalty * figures.blocking
                if profit <= most + 1e-10 * figures.revenue:
                    break
                most = profit
                self._by_penalty[penalty] = (table, figures)
        return self._by_penalty[penalty]

    def _improved(self, table: Floats, budget: float) -> Floats | None:
        """By one move or two. A pair is ranked by the sum of its moves, and then checked."""
        offered = self.picker.range
        grid = offered.grid()
        levels = offered.nearest_actions(table)
        moves = _moves(levels, len(grid))
        now = self.loads.figures(table)
        changes = np.array([self.loads.figures(grid[levels + move]) for move in moves]) - now
        firsts, seconds = np.triu_indices(len(moves), 1)
        revenues, blockings = (changes[firsts] + changes[seconds] + now).T
        needed = now.revenue * (1 + LEAST_GAIN)
        hopeful = np.flatnonzero((blockings <= budget) & (revenues > needed))
        for pair in hopeful[np.argsort(-revenues[hopeful])][:MOST_TRIED_MOVES]:
            moved = levels + moves[firsts[pair]] + moves[seconds[pair]]
            figures = self.loads.figures(grid[np.sort(moved)])
            if figures.blocking <= budget and figures.revenue > needed:
                return grid[np.sort(moved)]
        return None


def _moves(levels: Integers, count: int) -> list[Integers]:
    """No change, and each change of one price by a level after which prices still never fall."""
    can_fall = np.diff(levels, prepend=0) > 0
    can_rise = np.diff(levels, append=count - 1) > 0
    occupancies = np.arange(len(levels))
    falls = [-1 * (occupancies == occupancy) for occupancy in occupancies[can_fall]]
    rises = [1 * (occupancies == occupancy) for occupancy in occupancies[can_rise]]
    return [np.zeros_like(levels), *falls, *rises]
