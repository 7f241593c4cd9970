"""Threshold and static pricing under a load that changes, with limits on blocking.

A phase's sales add to the blocking of the phases that follow it, so all are priced together.
"""

from functools import partial

import numpy as np

from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.cells.single_price import (
    SinglePriceSolution,
    best_single_price,
    single_price_solution,
)
from spectrum_baselines.solvers.limits.direct_search import work_to_evaluate
from spectrum_baselines.solvers.limits.simple_policies import best_keeping, under_higher_penalties
from spectrum_baselines.solvers.limits.single_prices import Rule, SinglePrices


def single_price_within_limits(
    chain: CellChain, levels: int | None, static: bool
) -> SinglePriceSolution:
    cell = chain.cell
    find = partial(best_single_price, price_levels=levels, static=static)
    starts = [under_higher_penalties(cell, chain, find)]
    if not static:
        starts.append(single_price_within_limits(chain, levels, static=True))
    levels = starts[0].price_levels

    spare = np.arange(cell.channels)[::-1]
    allowed = [np.arange(1 if static else cell.channels)] * len(cell.phases)
    search = SinglePrices(chain, levels, spare, allowed, chain.stationary)
    rules = [Rule(np.array(at.price), cell.channels - np.array(at.threshold)) for at in starts]
    prices, reserves = search.best(rules, work_to_evaluate(chain))
    thresholds = np.where(prices < cell.max_price, cell.channels - reserves, 0)
    found = single_price_solution(chain, tuple(prices.tolist()), tuple(thresholds.tolist()), levels)
    return best_keeping(*starts, found)
