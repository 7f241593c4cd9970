"""A policy that keeps a belief over the phases, and prices against it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.hidden.beliefs import DEPARTURE, PRIMARY, SALE, Chances, corners, update
from spectrum_env.arrays import Floats, Integers
from spectrum_env.numerics.jit import borrowing, compiled, inlined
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
        self,
        observer: CellObserver,
        observation: ArrayLike,
        state: ArrayLike | None,
        episode_start: ArrayLike | None,
    ) -> tuple[Integers, Floats]:
        """Indices into `prices`, and the new beliefs, for one observation or a batch."""
        observation = np.asarray(observation)
        occupancies = observer.decode(observation)
        events, price_shares = observer.read_last_step(observation)
        events = events.ravel()
        shape = (*occupancies.shape, len(self.prior))
        if state is None:
            state = np.broadcast_to(self.prior, shape)
            episode_start = True
        beliefs = np.array(state, float, order="C")
        if beliefs.shape != shape:
            raise ValueError(f"state must be what predict returned for as many copies: {shape}")
        if episode_start is not None:
            events = np.where(np.asarray(episode_start, bool).ravel(), NO_EVENT, events)
        last_levels = np.rint(price_shares.ravel() * (len(self.prices) - 1)).astype(np.int64)
        rows = beliefs.reshape(-1, len(self.prior))
        levels = follow(self, rows, occupancies.ravel(), last_levels, events)
        return levels.reshape(occupancies.shape), rows.reshape(shape)


Scratch = tuple[Floats, Integers]  # with an entry for each phase, so that loops allocate nothing


@compiled
def follow(
    policy: Filter, beliefs: Floats, occupancies: Integers, last_levels: Integers, events: Integers
) -> Integers:
    """Moves each belief, in place, by the event that led to its occupancy, and picks a price."""
    levels = np.empty(len(beliefs), np.int64)
    scratch = new_scratch(policy)
    for row in range(len(beliefs)):
        event = events[row]
        occupancy = occupancies[row]
        if event == NO_EVENT:
            beliefs[row] = policy.prior
        else:
            before = occupancy + (event == DEPARTURE) - (event == PRIMARY) - (event == SALE)
            update(policy.chances, beliefs[row], before, last_levels[row], event, scratch[0])
        levels[row] = best_level(policy, beliefs[row], occupancy, scratch)
    return levels


@inlined
def new_scratch(policy: Filter) -> Scratch:
    return np.empty(len(policy.prior)), np.empty(len(policy.prior), np.int64)


@borrowing
def best_level(policy: Filter, belief: Floats, occupancy: int, scratch: Scratch) -> int:
    """Ties go to the higher price, and a full cell rejects."""
    weights, points = scratch
    prices = policy.prices
    sales = policy.chances.sales
    advantages = policy.advantages
    costs = policy.costs
    has_grid = advantages.size > 0
    if has_grid:
        corners(policy.ranks, belief, 1.0, points, weights)
    best = len(prices) - 1
    best_value = -np.inf
    if occupancy < len(costs):
        for level in range(len(prices)):
            value = 0.0
            for index in range(len(belief)):  # of a corner on the grid, or else of a phase
                if has_grid:
                    value += weights[index] * advantages[occupancy, points[index], level]
                else:
                    margin = prices[level] - costs[occupancy, index]
                    value += belief[index] * sales[level, index] * margin
            if value >= best_value:
                best = level
                best_value = value
    return best
