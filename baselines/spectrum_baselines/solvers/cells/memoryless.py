"""The best prices by occupancy alone that a local search finds, under a load that changes.

To first order, a new price u at occupancy n gains Σ π(i, n) sᵢ(u) (u − dᵢ(n)) over the phases i,
with the policy's own stationary distribution π and costs d. That proposes changes, and the exact
profit decides on them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spectrum_baselines.solvers.best_price import searched_prices
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.cells.changing_load import solve_mean_load
from spectrum_baselines.solvers.solution import Solution, evaluated
from spectrum_env.arrays import Floats
from spectrum_env.cell import AnyCell
from spectrum_env.simulator.prices import PriceRange

MOST_CHANGED, MOST_NUDGED = 5_000, 40  # of the commonest occupancies
MOST_TRIALS, MOST_TRIED_STATES = 20_000, 50_000_000


def solve_memoryless(cell: AnyCell, price_levels: int | None = None) -> Solution:
    """A price for each occupancy, blind to the phase. It is not proved best."""
    chain, mean_load = CellChain(cell), solve_mean_load(cell, price_levels)
    levels = mean_load.price_levels
    offered = searched_prices(PriceRange(cell.min_price, cell.max_price, levels))

    found = []
    for best in (mean_load, evaluated(chain, cell.max_price, levels)):
        trials = _trials(best, offered)
        for _ in range(min(MOST_TRIALS, max(MOST_TRIED_STATES // best._stationary.size, 10))):
            if (row := next(trials, None)) is None:
                break
            if (tried := evaluated(chain, row, levels)).profit > best.profit + 1e-9 * abs(
                best.profit
            ):
                best, trials = tried, _trials(tried, offered)
        found.append(best)
    return max(found, key=lambda solution: solution.profit)


def _trials(now: Solution, offered: Floats) -> Iterator[Floats]:
    """All the proposed changes, then ever fewer of the best, then one step at one occupancy."""
    row, stationary = now._prices[0], now._stationary[:, :-1]
    common = np.argsort(-stationary.sum(axis=0), kind="stable")[:MOST_CHANGED]
    time, costs = stationary[:, common], now._costs[:, common]
    rates = np.array([curve(offered) for curve in now.cell.curves])
    worth = time.T @ (rates * offered) - (time * costs).T @ rates
    gains = worth.max(axis=1) - (time * now._demands[:, common] * (row[common] - costs)).sum(axis=0)
    proposed = offered[len(offered) - 1 - worth[:, ::-1].argmax(axis=1)]
    changes = np.flatnonzero(proposed != row[common])
    changes = changes[np.argsort(-gains[changes], kind="stable")]
    while len(changes):
        yield _changed(row, common[changes], proposed[changes])
        changes = changes[: len(changes) // 2]
    for occupancy in common[:MOST_NUDGED]:
        price = row[occupancy]
        for neighbour in (*offered[offered < price][-1:], *offered[offered > price][:1]):
            yield _changed(row, occupancy, neighbour)


def _changed(row: Floats, where: Any, prices: Any) -> Floats:
    changed = row.copy()
    changed[where] = prices
    return changed
