"""A network's chain under given prices.

As in a cell, each admission is charged its base cost cₖ(n), the penalties that it causes if no
other secondary call is ever admitted, so that profit is a sum in which nothing large cancels:

    R = Σ π(n) Σₖ sₖ(uₖ) (uₖ − cₖ(n)).

A base cost can be negative: one call may keep out another that would block a dearer third. Under
fixed prices, π is a product of Poisson weights, cut to the states that fit.

Arrays are indexed [state, type]. Where a type does not fit, it has its choke price and no demand.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from spectrum_baselines.errors import ConvergenceError
from spectrum_baselines.solvers.accuracy import EXACT, ROUNDING, yardstick
from spectrum_baselines.solvers.caching import CachedByModel
from spectrum_baselines.solvers.chain import BellmanSide
from spectrum_baselines.solvers.doubled import Doubled
from spectrum_baselines.solvers.networks import elimination, krylov, sums
from spectrum_baselines.solvers.networks.iteration import Iteration
from spectrum_baselines.solvers.networks.layout import NetworkLayout, demands_by_type
from spectrum_baselines.solvers.networks.pricing import pickers_of, price_against
from spectrum_baselines.solvers.networks.sweeps import LowerLinks
from spectrum_baselines.solvers.networks.tiling import Tiling
from spectrum_baselines.solvers.refinement import Refined
from spectrum_env.arrays import Booleans, Floats
from spectrum_env.network import Network
from spectrum_env.numerics.threads import in_blocks
from spectrum_env.simulator.networks.states import states_of
from spectrum_env.simulator.starts import poisson_logs

Answer = TypeVar("Answer")
Equations = elimination.Elimination | Iteration


class NetworkChain:
    """A network's `Chain`."""

    def __init__(self, network: Network) -> None:
        self.cell = network
        self.states = states_of(network)
        self.shape = self.states.counts.shape
        self.layout = NetworkLayout(network, self.states)
        self.primary_rates = np.array([call.primary_rate for call in network.calls])
        self.service_rates = np.array([call.service_rate for call in network.calls])
        self.loss_rates = self.primary_rates * [call.penalty for call in network.calls]
        self.chokes = np.array(network.max_price)
        self.is_small = elimination.is_affordable(self.states)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle keeps only what is slow to work out, and opens as the cached chain."""
        solved = {"_base": self._base} if "_base" in vars(self) else None
        return network_chain, (self.cell,), solved

    def demands(self, prices: Floats) -> Floats:
        return demands_by_type(self.cell, prices)

    def demands_at(self, prices: Floats) -> Floats:
        """Each type's demand at one price of its own."""
        pairs = zip(self.cell.curves, prices, strict=True)
        return np.array([curve(float(price)) for curve, price in pairs])

    def log_weights(self, kind: int, rate: float) -> Floats:
        """Of one type's counts from 0, when its calls arrive at a fixed total rate."""
        return poisson_logs(rate, self.service_rates[kind], self.cell.most_calls[kind])

    def product_form(self, rates: Floats) -> Floats:
        """The stationary distribution when each type's calls arrive at a fixed total rate."""
        terms = [self.log_weights(kind, rate) for kind, rate in enumerate(rates)]
        firsts = np.cumsum([0, *map(len, terms)])
        logs = np.zeros(self.shape[0])
        in_blocks(sums.add_by_count, len(logs), logs, self.states.counts, np.hstack(terms), firsts)
        with np.errstate(under="ignore"):
            weights = np.exp(logs - np.max(logs))
        return weights / weights.sum()

    @cached_property
    def base_stationary(self) -> Floats:
        return self.product_form(self.primary_rates)

    def _rewards(self, prices: Floats, demands: Floats) -> Doubled:
        rewards = np.zeros((2, self.shape[0]))
        fits = self.states.fits
        in_blocks(sums.add_rewards, len(fits), rewards, prices, demands, fits, self.loss_rates)
        return rewards

    def _margins(self, prices: Floats, demands: Floats, costs: Floats) -> Doubled:
        margins = np.zeros((2, self.shape[0]))
        in_blocks(sums.add_margins, len(costs), margins, prices, demands, costs)
        return margins

    @cached_property
    def base_loss(self) -> float:
        penalties = np.einsum("nk,k->n", ~self.states.fits, self.loss_rates)
        return float(krylov.dot(self.base_stationary, penalties))

    @cached_property
    def _departures(self) -> LowerLinks:
        counts = self.states.counts.astype(np.min_scalar_type(self.states.most_calls.max()))
        return LowerLinks(self.states.down, counts, self.service_rates)

    @cached_property
    def _tiling(self) -> Tiling:
        return Tiling(self.states.down, self.states.up)

    @cached_property
    def scale(self) -> float:
        """The yardstick of tolerances, from the revenue if nothing ever filled up."""
        offers = (picker.best(np.zeros(1)) for picker in pickers_of(self.cell, None).values())
        return yardstick(self.cell, sum(float(price @ demand) for price, demand in offers))

    def _solved(
        self,
        solve: Callable[[Equations], Answer],
        demands: Floats,
        guess: Floats,
        scratch: Floats | None = None,
    ) -> Answer:
        """By iteration in a large network, and by elimination in a small one or if that fails."""
        arrivals = np.empty(self.shape) if scratch is None else scratch
        fits = self.states.fits
        in_blocks(sums.total_arrivals, len(fits), self.primary_rates, fits, demands, arrivals)
        departures = self._departures
        if not self.is_small:
            try:
                return solve(Iteration(self.states, self._tiling, arrivals, departures, guess))
            except ConvergenceError:
                if not elimination.is_last_resort(self.states):
                    raise
        return solve(elimination.Elimination(self.states, arrivals, departures.in_full().weights))

    def _values(
        self,
        rewards: Doubled,
        demands: Floats,
        start: Doubled | None = None,
        tolerance: float = EXACT,
        discount_rate: float = 0.0,
        roughly: bool = False,
        scratch: Floats | None = None,
    ) -> Refined:
        guess = np.zeros(rewards.shape) if start is None else start

        def solve(equations: Equations) -> Refined:
            return equations.values(rewards, guess, tolerance * self.scale, discount_rate, roughly)

        return self._solved(solve, demands, self.base_stationary, scratch)

    def stationary(
        self, demands: Floats, start: Floats | None = None, tolerance: float = EXACT
    ) -> Floats:
        if not demands.any():
            return self.base_stationary
        if start is None:
            time_with_room = sums.column_means(self.base_stationary, self.states.fits)
            sales = sums.column_means(self.base_stationary, demands)
            start = self.product_form(self.primary_rates + sales / time_with_room.clip(1e-300))
        at_stake = None if tolerance > EXACT else self._stakes(demands)
        stationary = self._solved(
            lambda equations: equations.stationary(start, at_stake, tolerance), demands, start
        )
        if not np.isfinite(stationary).all():
            raise ConvergenceError("this network's rates lie too far apart for floating point")
        return stationary

    def _stakes(self, demands: Floats) -> Floats:
        stakes = np.zeros(self.shape[0])
        in_blocks(sums.add_stakes, len(stakes), stakes, demands, self.base_costs, self.chokes)
        return stakes

    def costs(self, excess: Doubled, out: Floats | None = None) -> Floats:
        """d = h(n) − h(n + eₖ) in full, and 0 where type k does not fit."""
        out = self.value_drops(excess, out)
        in_blocks(sums.add_table, len(out), out, self.base_costs)
        return out

    def value_drops(self, values: Doubled, out: Floats | None = None) -> Floats:
        out = np.empty(self.shape) if out is None else out
        in_blocks(sums.differences, len(out), values, self.states.up, self.states.fits, out)
        return out

    @cached_property
    def _base(self) -> Refined:
        nothing = np.zeros(self.shape)
        return self._values(self._rewards(nothing, nothing), nothing)

    @property
    def base_values(self) -> Doubled:
        return self._base.solution

    @property
    def base_error(self) -> float:
        """How far the error in the base costs can move any profit."""
        return self._base.error

    @cached_property
    def base_costs(self) -> Floats:
        return self.value_drops(self.base_values)

    def excess(
        self,
        prices: Floats,
        demands: Floats,
        start: Doubled | None = None,
        tolerance: float = EXACT,
        scratch: Floats | None = None,
        roughly: bool = False,
    ) -> Doubled:
        """Policy evaluation: relative values, per unit of tick rate, under the charged rewards.

        `scratch` is a table that may be overwritten, since new memory is slow at this size.
        `roughly` lets a large network skip the check that every state is within `tolerance`.
        """
        rewards = self._margins(prices, demands, self.base_costs)
        values, _ = self._values(rewards, demands, start, tolerance, 0.0, roughly, scratch)
        return values

    def relative_values(self, excess: Doubled, gain: float) -> Floats:
        values = self.base_values + excess
        return self.cell.tick_rate * (values - values[:, :1]).sum(axis=0)

    def policy_values(
        self,
        prices: Floats,
        demands: Floats,
        discount_rate: float,
        start: Doubled | None = None,
        tolerance: float = EXACT,
        roughly: bool = False,
    ) -> Doubled:
        rewards = self._rewards(prices, demands)
        values, _ = self._values(rewards, demands, start, tolerance, discount_rate, roughly)
        return values

    def bellman(
        self, prices: Floats, demands: Floats, costs: Floats, excess: Doubled
    ) -> BellmanSide:
        """The right side of Bellman's equation, given the best prices against the `costs`."""
        moves = self.states.up, self.states.fits, self.primary_rates, self._departures
        rates = np.empty(self.shape[0])
        given = prices, demands, costs, excess, *moves
        sizes = in_blocks(sums.bellman_rates, len(rates), *given, rates)
        return BellmanSide(rates, 2 * ROUNDING * max(sizes))

    def best_prices(self, costs: Floats, levels: int | None) -> tuple[Floats, Floats]:
        prices = np.empty(self.shape)
        demands = np.empty(self.shape)
        price_against(self.cell, self.states.fits, costs, levels, prices, demands)
        return prices, demands

    def best_response(self, excess: Doubled, profit: float, levels: int | None) -> BellmanSide:
        costs = self.costs(excess)
        prices, demands = self.best_prices(costs, levels)
        return self.bellman(prices, demands, costs, excess)

    def surplus(self, prices: Floats, demands: Floats, costs: Floats) -> Floats:
        return self._margins(prices, demands, costs)[0]

    def profit(self, stationary: Floats, prices: Floats, demands: Floats) -> float:
        surplus = self.surplus(prices, demands, self.base_costs)
        return float(krylov.dot(stationary, surplus)) + 0.0  # not -0.0

    def gain(self, stationary: Floats, prices: Floats, demands: Floats) -> float:
        return self.profit(stationary, prices, demands) - self.base_loss

    def primary_blocking(self, stationary: Floats) -> float:
        return _mean_over_types(stationary, ~self.states.fits, self.primary_rates)

    def blocking_by_stream(self, stationary: Floats) -> Floats:
        return np.array([stationary[~fits].sum() for fits in self.states.fits.T])

    def secondary_blocking(self, stationary: Floats, demands: Floats) -> float:
        return _mean_over_types(stationary, demands == 0, self.chokes > 0)


_chains = CachedByModel(NetworkChain, size=2)  # since base costs take a linear system


def network_chain(network: Network) -> NetworkChain:
    return _chains(network)


def _mean_over_types(stationary: Floats, holds: Booleans, weights: Floats | Booleans) -> float:
    shares = sums.column_means(stationary, holds)
    return float(np.average(shares, weights=weights if weights.any() else None))
