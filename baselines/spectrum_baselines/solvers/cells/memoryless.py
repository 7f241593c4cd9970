"""The best prices by occupancy alone that a local search finds, under a load that changes.

To first order, a new price u at occupancy n gains Σ π(i, n) sᵢ(u) (u − dᵢ(n)) over the phases i,
with the policy's own stationary distribution π and costs d. That proposes changes, and the exact
profit decides on them.
"""

from collections.abc import Iterator

import numpy as np

from spectrum_baselines.solvers.best_price import searched_prices
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.cells.changing_load import solve_mean_load
from spectrum_baselines.solvers.solution import Solution, evaluated
from spectrum_env import status_line
from spectrum_env.arrays import Floats, Integers
from spectrum_env.blocking_limits import refuse_limit
from spectrum_env.cell import AnyCell
from spectrum_env.simulator.prices import PriceRange

MOST_CHANGED = 5_000  # of the commonest occupancies, which may get a proposed price
MOST_NUDGED = 40  # of those, which may get a neighbouring price
MOST_TRIALS = 20_000
MOST_TRIED_STATES = 50_000_000  # trials × states


@status_line.stage("searching for the best prices without memory")
def solve_memoryless(cell: AnyCell, price_levels: int | None = None) -> Solution:
    """The best price for each occupancy that a local search finds, blind to the phase.

    Args:
        cell: a `ModulatedCell`, or a plain `Cell`.
        price_levels: how many evenly spaced prices there are; None allows any price.

    Returns:
        A `Solution` with the same prices in every phase. Its `profit` per unit time is exact, but
        is not proved to be the best.
    """
    chain = CellChain(cell)
    refuse_limit(
        cell,
        "solve_memoryless",
        "use solve_mean_load, which keeps the limit and does not see the phase either",
    )
    mean_load = solve_mean_load(cell, price_levels)
    rejecting = evaluated(chain, cell.max_price, mean_load.price_levels)
    offered = searched_prices(PriceRange(cell.min_price, cell.max_price, mean_load.price_levels))
    found = [_climb(chain, start, offered) for start in (mean_load, rejecting)]
    return max(found, key=lambda solution: solution.profit)


def _climb(chain: CellChain, best: Solution, offered: Floats) -> Solution:
    trials = _trials(best, offered)
    for trial in range(min(MOST_TRIALS, max(MOST_TRIED_STATES // best._stationary.size, 10))):
        status_line.note(f"trial {trial + 1:,}, profit {best.profit:.6g}")
        prices = next(trials, None)
        if prices is None:
            break
        tried = evaluated(chain, prices, best.price_levels)
        if tried.profit > best.profit + 1e-9 * abs(best.profit):
            best = tried
            trials = _trials(best, offered)
    return best


def _trials(now: Solution, offered: Floats) -> Iterator[Floats]:
    """All the proposed changes, then ever fewer of the best, then one step at one occupancy."""
    prices = now._prices[0]
    stationary = now._stationary[:, :-1]
    common = np.argsort(-stationary.sum(axis=0), kind="stable")[:MOST_CHANGED]
    time = stationary[:, common]
    costs = now._costs[:, common]
    rates = np.array([curve(offered) for curve in now.cell.curves])
    surplus = time.T @ (rates * offered) - (time * costs).T @ rates  # by occupancy and price
    surplus_now = (time * now._demands[:, common] * (prices[common] - costs)).sum(axis=0)
    gains = surplus.max(axis=1) - surplus_now
    proposed = offered[::-1][surplus[:, ::-1].argmax(axis=1)]  # ties go to the higher price

    changes = np.flatnonzero(proposed != prices[common])
    changes = changes[np.argsort(-gains[changes], kind="stable")]
    while len(changes):
        yield _changed(prices, common[changes], proposed[changes])
        changes = changes[: len(changes) // 2]
    for occupancy in common[:MOST_NUDGED]:
        next_lower = offered[offered < prices[occupancy]][-1:]
        next_higher = offered[offered > prices[occupancy]][:1]
        for neighbour in (*next_lower, *next_higher):
            yield _changed(prices, occupancy, neighbour)


def _changed(prices: Floats, occupancies: int | Integers, new: float | Floats) -> Floats:
    changed = prices.copy()
    changed[occupancies] = new
    return changed
