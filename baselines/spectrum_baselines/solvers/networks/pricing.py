"""Each type's best price in each state. A price changes only its own type's admissions."""

import numpy as np

from spectrum_baselines.solvers.best_price import PricePicker
from spectrum_env.arrays import Booleans, Floats
from spectrum_env.network import Network
from spectrum_env.numerics.jit import threaded
from spectrum_env.numerics.threads import Block, in_blocks

SHORT_GRID = 128  # up to here, one compiled pass serves all types
GROUP = 128  # states that are priced together, in the fastest cache


def pickers_of(network: Network, levels: int | None) -> dict[int, PricePicker]:
    """One for each type that has a demand."""
    calls = enumerate(network.calls)
    return {kind: PricePicker(call.demand, levels) for kind, call in calls if call.demand}


def price_against(
    network: Network,
    fits: Booleans,
    costs: Floats,
    levels: int | None,
    prices: Floats,
    demands: Floats,
) -> None:
    """Fill the last two arrays, which are too large to make afresh each round."""
    pickers = pickers_of(network, levels)
    chokes = np.array(network.max_price)
    if levels is not None and levels <= SHORT_GRID:
        # Each type's envelope, padded with rejections that no cost reaches.
        offered = np.repeat(chokes[:, np.newaxis], levels, axis=1)
        rates = np.zeros(offered.shape)
        breaks = np.full(offered.shape, np.inf)
        for kind, picker in pickers.items():
            for table, values in zip((offered, rates, breaks), picker.envelope, strict=True):
                table[kind, : len(values)] = values
        in_blocks(_look_up, len(costs), costs, fits, offered, rates, breaks, prices, demands)
        return
    prices[:] = chokes
    demands[:] = 0.0
    for kind, picker in pickers.items():
        room = np.flatnonzero(fits[:, kind])
        prices[room, kind], demands[room, kind] = picker.best(costs[room, kind])


@threaded
def _look_up(
    block: Block,
    costs: Floats,
    fits: Booleans,
    offered: Floats,
    rates: Floats,
    breaks: Floats,
    prices: Floats,
    demands: Floats,
) -> None:
    last = offered.shape[1] - 1
    passed = np.empty(GROUP, np.int64)
    own_costs = np.empty(GROUP)
    for first in range(block[0], block[1], GROUP):
        count = min(GROUP, block[1] - first)
        for kind in range(costs.shape[1]):
            for row in range(count):
                own_costs[row] = costs[np.uint64(first + row), kind]
                passed[row] = 0
            # Counting the breaks takes vector instructions, where a search takes unlucky branches.
            for level in range(last):
                edge = breaks[kind, level]
                for row in range(count):
                    passed[row] += edge <= own_costs[row]
            for row in range(count):
                state = np.uint64(first + row)
                lowest = last * (not fits[state, kind])  # with no room, only the last level: reject
                best = np.uint64(max(passed[row], lowest))
                prices[state, kind] = offered[kind, best]
                demands[state, kind] = rates[kind, best]
