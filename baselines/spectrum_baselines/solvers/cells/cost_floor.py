"""A lower bound on a plain cell's optimal opportunity costs, to speed up policy iteration.

Where the chain piles up against a jump in price, as heavy demand on a coarse grid makes it, a
round of policy iteration moves the jump by a few states only, and a large cell takes thousands.
Bellman's equation solved downward from C places it in one pass. With φ(d) = max s(u) (u − d),

    nμ e(n−1) = R − φ(c(n) + e(n)) + λp e(n).

The result rises with R and falls with φ. So any policy's profit for R, and chords of the convex
φ in its place, give costs that are never above the optimal ones.
"""

import numpy as np

from spectrum_baselines.solvers.best_price import PricePickers
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.cells.single_price import best_single_price
from spectrum_env.arrays import Floats
from spectrum_env.numerics.jit import compiled

CHORDS = 4096
SAFETY = 1 - 1e-9  # under the stationary mode errors grow, so they must all point downward


class CostFloor:
    def __init__(self, chain: CellChain, pickers: PricePickers) -> None:
        self._chain = chain
        nodes = np.linspace(0, chain.cell.max_price, CHORDS + 1)[np.newaxis]
        prices, demands = pickers.best(nodes)
        self._surplus = (demands * (prices - nodes))[0]
        # Early rounds can lose money, and the floor is only as good as the best profit known.
        self._reached = best_single_price(chain.cell, pickers.levels, static=False).profit

    def after(self, prices: Floats, demands: Floats) -> Floats:
        """The floor, now that this policy's profit is known too."""
        chain = self._chain
        cell = self._chain.cell
        self._reached = max(self._reached, chain.profit(chain.stationary(demands), prices, demands))
        return chain.base_costs + _sweep(
            chain.base_costs[0],
            self._surplus,
            cell.max_price,
            SAFETY * self._reached,
            chain.primary_rates.item(),
            cell.service_rate,
        )


@compiled
def _sweep(
    base_costs: Floats,
    surplus: Floats,
    choke: float,
    profit: float,
    primary_rate: float,
    service_rate: float,
) -> Floats:
    floor = np.zeros(len(base_costs))
    balance = profit
    for occupancy in range(len(base_costs) - 1, -1, -1):
        excess = balance / ((occupancy + 1) * service_rate)
        if not 0 < excess < np.inf:
            break
        floor[occupancy] = excess
        place = min((base_costs[occupancy] + excess) / choke, 1.0) * CHORDS
        node = min(int(place), CHORDS - 1)
        chord = surplus[node] + (place - node) * (surplus[node + 1] - surplus[node])
        balance = profit - chord + primary_rate * excess
    return floor
