"""A policy that keeps a belief over the phases, and prices against it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_baselines.hidden.beliefs import DEPARTURE, PRIMARY, SALE, Chances, corners, update
from spectrum_env.arrays import Floats, Integers
from spectrum_env.numerics.jit import compiled, inlined
from spectrum_env.simulator.cells.observer import CellObserver
from spectrum_env.simulator.protocols import NO_EVENT


class Filter(NamedTuple):
    """With no `advantages`, it prices against the belief's mean of the phases' own `costs`."""

    chances: Chances
    prior: Floats
    prices: Floats  # even, or nearly, from the lowest to the choke price
    costs: Floats  # by occupancy below C, and phase
    ranks: Integers = np.zeros((0, 0), np.int64)
    advantages: Floats = np.zeros((0, 0, 0))  # on the grid that `ranks` numbers

    def act(
        self, observer: CellObserver, observation: Any, state: Any, episode_start: Any
    ) -> tuple[Integers, Floats]:
        """Indices into `prices`, and the new beliefs, for one observation or a batch."""
        shown = np.asarray(observation)
        occupancies = observer.decode(shown)
        events, shares = observer.read_last_step(shown)
        shape = (*occupancies.shape, len(self.prior))
        beliefs = np.array(np.broadcast_to(self.prior, shape) if state is None else state, float)
        if beliefs.shape != shape:
            raise ValueError(f"state must be what predict returned for as many copies: {shape}")
        if state is None or episode_start is not None:
            is_new = True if state is None else np.asarray(episode_start, bool).ravel()
            events = np.where(is_new, NO_EVENT, events.ravel())
        posted = np.rint(shares.ravel() * (len(self.prices) - 1)).astype(np.int64)
        rows = np.ascontiguousarray(beliefs).reshape(-1, shape[-1])
        levels = follow(self, rows, occupancies.ravel(), posted, events.ravel())
        return levels.reshape(shape[:-1]), rows.reshape(shape)


@compiled
def follow(
    policy: Filter, beliefs: Floats, occupancies: Integers, posted: Integers, events: Integers
) -> Integers:
    """Moves each belief, in place, by the event that led to its occupancy, and picks a price."""
    levels, scratch = np.empty(len(beliefs), np.int64), new_scratch(policy)
    for row in range(len(beliefs)):
        event, occupancy = events[row], occupancies[row]
        if event == NO_EVENT:
            beliefs[row] = policy.prior
        else:
            before = occupancy + (event == DEPARTURE) - (event == PRIMARY) - (event == SALE)
            update(policy.chances, beliefs[row], before, posted[row], event, scratch[0])
        levels[row] = best_level(policy, beliefs[row], occupancy, scratch)
    return levels


@inlined
def new_scratch(policy: Filter) -> tuple[Floats, NDArray[np.int64]]:
    return np.empty(len(policy.prior)), np.empty(len(policy.prior), np.int64)


@inlined
def best_level(policy: Filter, belief: Floats, occupancy: int, scratch: tuple[Any, Any]) -> int:
    """Ties go to the higher price."""
    (weights, points), prices, sales = scratch, policy.prices, policy.chances.sales
    advantages, costs = policy.advantages, policy.costs
    best, most, has_grid = len(prices) - 1, -np.inf, advantages.size > 0
    if has_grid:
        corners(policy.ranks, belief, 1.0, points, weights)
    for level in range(len(prices) if occupancy < len(costs) else 0):
        worth = 0.0
        for each in range(len(belief)):
            if has_grid:
                worth += weights[each] * advantages[occupancy, points[each], level]
            else:
                worth += (
                    belief[each] * sales[level, each] * (prices[level] - costs[occupancy, each])
                )
        if worth >= most:
            best, most = level, worth
    return best
