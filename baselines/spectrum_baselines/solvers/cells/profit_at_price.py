"""The profit of one price under each threshold T, without visiting every state.

Below T the chain is an Erlang loss system with load b = (λp + s) / μ; from T up it has the
primary load a alone. Let E be Erlang B of the lower part, m the mean base cost c(n) within
n < T, and g = π(T) / π(n ≥ T), which the price does not affect (Lemma 5.2). Then Eq. 12 is

    R_T = s × (1 − B_SU) × (u − m),    1 − B_SU = (1 − E) g / ((1 − E) g + E).

E and m follow from their values at T − 1. Raising T pays exactly when u exceeds the opportunity
cost at T, and that test stays sharp where the profits themselves agree to every digit.
"""

import math
from bisect import bisect_left

import numpy as np

from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_env import Cell
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import BlockingLimits
from spectrum_env.numerics.banded import NEGLIGIBLE
from spectrum_env.numerics.jit import compiled

PRICE_ACCURACY = 1e-13  # as a share of the price


class Thresholds:
    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.chain = CellChain(cell)
        self._costs = self.chain.base_costs[0]
        self._load = cell.primary_rate / cell.service_rate
        self._tail_shares = _tail_shares(self._load, cell.channels)
        self._max_blocking = BlockingLimits(cell).max_blocking.item()

    def best(self, price: float, lowest: int, highest: int) -> tuple[int, float, float]:
        """The best threshold in a range, the demand, and the profit per unit of that demand.

        It keeps the cell's limit on blocking, provided that `lowest` does.
        """
        threshold, demand, margin = self._most_profitable(price, lowest, highest)
        if threshold == lowest or self.keeps_limit(price, threshold):
            return threshold, demand, margin
        # Blocking rises with the threshold, and so does profit up to its peak.
        higher = range(lowest + 1, threshold)
        kept = lowest + bisect_left(higher, True, key=lambda at: not self.keeps_limit(price, at))
        return self._most_profitable(price, kept, kept)

    def keeps_limit(self, price: float, threshold: int) -> bool:
        if self._max_blocking == 1:
            return True
        demands = np.where(np.arange(self.cell.channels) < threshold, self.cell.demand(price), 0.0)
        blocking = self.chain.stationary(demands[np.newaxis])[0, -1]
        return bool(blocking <= self._max_blocking or not demands.any())

    def lowest_price(self, threshold: int, low: float, high: float) -> float:
        """The lowest price in a range that keeps the limit, or `high` if none below it does."""
        if self.keeps_limit(low, threshold):
            return low
        while high - low > PRICE_ACCURACY * high:
            middle = (low + high) / 2
            if self.keeps_limit(middle, threshold):
                high = middle
            else:
                low = middle
        return high

    def _most_profitable(self, price: float, lowest: int, highest: int) -> tuple[int, float, float]:
        demand = self.cell.demand(price)
        threshold, margin = _climb(
            self._costs, self._tail_shares, self._load, demand / self.cell.service_rate,
            price, lowest, highest,
        )  # fmt: skip
        return threshold, demand, margin


@compiled
def _tail_shares(load: float, channels: int) -> Floats:
    shares = np.zeros(channels + 1)
    shares[channels] = 1.0
    for level in range(channels, 0, -1):
        if shares[level] < NEGLIGIBLE:
            break
        shares[level - 1] = shares[level] / (shares[level] + load / level)
    return shares


@compiled
def _climb(
    costs: Floats,
    tail_shares: Floats,
    load: float,
    secondary_load: float,
    price: float,
    lowest: int,
    highest: int,
) -> tuple[int, float]:
    total_load = load + secondary_load
    # States twelve deviations under the peak weigh less than 1e-31 of it, so start there.
    peak = min(total_load, lowest)
    threshold = max(0, int(peak - 12 * math.sqrt(peak) - 12))
    blocking = 1.0
    passing = 0.0
    mean_cost = 0.0
    while True:
        weight = passing * tail_shares[threshold] + blocking
        if threshold >= lowest:
            margin = passing * (price - mean_cost) / weight
            if threshold == highest:
                break
            descent = (threshold + 1) * tail_shares[threshold + 1] + load
            if price <= costs[threshold] + secondary_load * margin / descent:
                break
        mean_cost += blocking * (costs[threshold] - mean_cost)
        threshold += 1
        lost = total_load * blocking if blocking > NEGLIGIBLE else 0.0
        blocking = lost / (threshold + lost)
        passing = threshold / (threshold + lost)
    return threshold, margin * tail_shares[threshold]
