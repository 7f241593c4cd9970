"""One price and one reserve for each type. It is a local search, not proved best.

Changing a policy gains Σ π(n) s(u) (u − d(n)) more, to first order in its own π and d. That
proposes a price and a reserve for each type. A proposal is kept only if it earns more, and a small
network also tries every step to a neighbouring price or reserve.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from spectrum_baselines.solvers.accuracy import EXACT
from spectrum_baselines.solvers.networks.chain import NetworkChain
from spectrum_baselines.solvers.networks.network_solution import (
    SinglePriceNetworkSolution,
    single_price_table,
)
from spectrum_baselines.solvers.networks.pricing import pickers_of
from spectrum_baselines.solvers.solution import Solution
from spectrum_env import status_line
from spectrum_env.arrays import Floats, Integers

ROUGH = 1e-5  # the tolerance of a trial in a large network
WORTHWHILE = 3e-4  # the least gain that is tried there, as a share of the profit
MOST_ROUNDS = 200
CONTINUOUS_LEVELS = 201  # sets the step to a neighbouring price where there is no grid


class _Candidate(NamedTuple):
    prices: Floats
    reserves: Integers


class _Trial(NamedTuple):
    policy: _Candidate
    profit: float
    stationary: Floats


def spare_units(chain: NetworkChain) -> Integers:
    """By state and type, the fewest units that a sale leaves in any resource; -1 without room."""
    spare = [chain.states.spare(kind) for kind in range(chain.shape[1])]
    return np.maximum(np.column_stack(spare), -1).astype(np.int32)


class ReserveSearch:
    def __init__(self, chain: NetworkChain, levels: int | None) -> None:
        self._chain = chain
        self._levels = levels
        self._pickers = pickers_of(chain.cell, levels)
        self._spare = spare_units(chain)
        self._tolerance = EXACT if chain.is_small else ROUGH

    def run(
        self, optimum: Solution, static: SinglePriceNetworkSolution
    ) -> SinglePriceNetworkSolution:
        """From the better of static prices and those that the optimum's costs propose."""
        chain = self._chain
        policy = _Candidate(np.array(static.price), np.array(static.reserve))
        best = _Trial(policy, static.profit, static._stationary)
        proposal, _ = self._proposal(policy, optimum._stationary, optimum._costs)
        best = max(best, self._try(proposal, optimum._stationary), key=lambda trial: trial.profit)

        excess = optimum._excess
        tried: set[tuple[float, ...]] = set()
        for number in range(1, MOST_ROUNDS + 1):
            status_line.note(f"reserves, round {number}, profit {best.profit:.6g}")
            excess = chain.excess(*self._table(best.policy), excess, 10 * self._tolerance)
            better = self._first_better(best, chain.costs(excess), tried)
            if better is None:
                break
            best = better
        prices, reserves = best.policy
        is_posted = self._spare >= reserves
        found = SinglePriceNetworkSolution(chain, prices, reserves, is_posted, self._levels)
        return found if found.profit >= static.profit else static

    def _first_better(
        self, now: _Trial, costs: Floats, tried: set[tuple[float, ...]]
    ) -> _Trial | None:
        for policy in self._moves(now, costs):
            key = (*policy.prices, *policy.reserves)
            if key not in tried:
                tried.add(key)
                trial = self._try(policy, now.stationary)
                if trial.profit > now.profit + 1e-10 * abs(now.profit):
                    return trial
        return None

    def _table(self, policy: _Candidate) -> tuple[Floats, Floats]:
        return single_price_table(self._chain, policy.prices, self._spare >= policy.reserves)

    def _try(self, policy: _Candidate, start: Floats) -> _Trial:
        prices, demands = self._table(policy)
        stationary = self._chain.stationary(demands, start, self._tolerance)
        return _Trial(policy, self._chain.profit(stationary, prices, demands), stationary)

    def _proposal(
        self, now: _Candidate, stationary: Floats, costs: Floats
    ) -> tuple[_Candidate, Floats]:
        """Each type's best price and reserve to first order, and what each would gain."""
        prices = now.prices.copy()
        reserves = now.reserves.copy()
        gains = np.zeros(len(prices))
        for kind, picker in self._pickers.items():
            # By reserve: the time for which the type would be sold, and its total cost meanwhile.
            time = self._totals_by_reserve(kind, stationary)
            cost = self._totals_by_reserve(kind, stationary * costs[:, kind])
            offers, demands = picker.best(cost / np.maximum(time, 1e-300))
            surplus = demands * (offers * time - cost)
            price = float(prices[kind])
            reserve = reserves[kind]
            surplus_now = picker.demand(price) * (price * time[reserve] - cost[reserve])
            gains[kind] = surplus.max() - surplus_now
            reserves[kind] = surplus.argmax()
            prices[kind] = offers[reserves[kind]]
        return _Candidate(prices, reserves), gains

    def _totals_by_reserve(self, kind: int, weights: Floats) -> Floats:
        """Entry r sums the weights of the states in which a sale leaves r units or more."""
        by_spare = np.bincount(self._spare[:, kind] + 1, weights)[1:]
        return by_spare[::-1].cumsum()[::-1]

    def _moves(self, now: _Trial, costs: Floats) -> Iterator[_Candidate]:
        """All proposed changes together, then each alone, then steps to neighbours."""
        proposal, gains = self._proposal(now.policy, now.stationary, costs)
        least_gain = 0 if self._chain.is_small else WORTHWHILE * now.profit
        kinds = [kind for kind in np.argsort(-gains) if gains[kind] > least_gain]
        if kinds:
            yield _with_changes(now.policy, proposal, kinds)
        for kind in kinds:
            yield _with_changes(now.policy, proposal, [kind])
        if self._chain.is_small:
            for kind in self._pickers:
                yield from self._neighbours(now.policy, kind)

    def _neighbours(self, now: _Candidate, kind: int) -> Iterator[_Candidate]:
        offered = self._pickers[kind].range
        step = (offered.max_price - offered.min_price) / ((self._levels or CONTINUOUS_LEVELS) - 1)
        prices = now.prices[kind] + step * np.array([0, -1, 1])
        prices = np.clip(prices, offered.min_price, offered.max_price)
        if self._levels:
            prices = offered.level_price(offered.nearest_actions(prices))
        reserves = np.unique(self._spare[:, kind].clip(0))
        place = reserves.searchsorted(now.reserves[kind])
        for price, reserve in product(prices, reserves[max(place - 1, 0) : place + 2]):
            yield _with_changes(now, _Candidate(price, reserve), [kind])


def _with_changes(now: _Candidate, new: _Candidate, kinds: list[int]) -> _Candidate:
    changes = np.isin(np.arange(len(now.prices)), kinds)
    prices = np.where(changes, new.prices, now.prices)
    reserves = np.where(changes, new.reserves, now.reserves)
    return _Candidate(prices, reserves)
