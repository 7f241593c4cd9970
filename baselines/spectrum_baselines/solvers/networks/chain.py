"""A network's chain under given prices.

As in a cell, each admission is charged its base cost cₖ(n), the penalties that it causes if no
other secondary call is ever admitted, so that profit is a sum in which nothing large cancels:

    R = Σ π(n) Σₖ sₖ(uₖ) (uₖ − cₖ(n)).

A base cost can be negative: one call may keep out another that would block a dearer third. Under
fixed prices, π is a product of Poisson weights, cut to the states that fit.

Arrays are indexed [state, type]. Where a type does not fit, it has its choke price and no demand.
"""

from functools import cached_property
from typing import Any

import numpy as np

from spectrum_baselines.errors import ConvergenceError
from spectrum_baselines.solvers.accuracy import EXACT, ROUNDING
from spectrum_baselines.solvers.caching import CachedByModel
from spectrum_baselines.solvers.chain import BellmanSide
from spectrum_baselines.solvers.networks import elimination
from spectrum_baselines.solvers.networks.iteration import Iteration
from spectrum_baselines.solvers.networks.layout import NetworkLayout, demands_by_type
from spectrum_baselines.solvers.networks.pricing import pickers_of, price_against
from spectrum_baselines.solvers.networks.sums import (
    differences,
    drift,
    margins,
    stakes,
    total_arrivals,
)
from spectrum_env.arrays import Booleans, Floats
from spectrum_env.network import Network
from spectrum_env.simulator.networks.states import states_of
from spectrum_env.simulator.starts import poisson_logs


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
        solved = {"base_values": self.base_values} if "base_values" in vars(self) else None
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
        logs = sum(self.log_weights(k, r)[self.states.counts[:, k]] for k, r in enumerate(rates))
        with np.errstate(under="ignore"):
            weights = np.exp(logs - np.max(logs))
        return weights / weights.sum()

    @cached_property
    def base_stationary(self) -> Floats:
        return self.product_form(self.primary_rates)

    @cached_property
    def _penalties(self) -> Floats:
        return np.einsum("nk,k->n", ~self.states.fits, self.loss_rates)

    @cached_property
    def base_loss(self) -> float:
        return float(self.base_stationary @ self._penalties)

    @cached_property
    def _departures(self) -> Floats:
        return self.states.counts * self.service_rates

    @cached_property
    def scale(self) -> float:
        """The revenue if nothing ever filled up: the yardstick of tolerances."""
        offers = (picker.best(np.zeros(1)) for picker in pickers_of(self.cell, None).values())
        return sum(float(price @ demand) for price, demand in offers) or 1.0

    def _equations(
        self, demands: Floats, guess: Floats, scratch: Floats | None = None
    ) -> elimination.Elimination | Iteration:
        arrivals = np.empty(self.shape) if scratch is None else scratch
        total_arrivals(self.primary_rates, self.states.fits, demands, arrivals)
        if self.is_small:
            return elimination.Elimination(self.states, arrivals, self._departures)
        return Iteration(self.states, arrivals, self._departures, guess)

    def stationary(
        self, demands: Floats, start: Floats | None = None, tolerance: float = EXACT
    ) -> Floats:
        if not demands.any():
            return self.base_stationary
        if start is None:
            time_with_room = np.maximum(self.base_stationary @ self.states.fits, 1e-300)
            mean_demands = self.base_stationary @ demands / time_with_room
            start = self.product_form(self.primary_rates + mean_demands)
        at_stake = None if tolerance > EXACT else stakes(demands, self.base_costs, self.chokes)
        stationary = self._equations(demands, start).stationary(start, at_stake, tolerance)
        if not np.isfinite(stationary).all():
            raise ConvergenceError("this network's rates lie too far apart for floating point")
        return stationary

    def costs(self, excess: Floats, out: Floats | None = None) -> Floats:
        """d = h(n) − h(n + eₖ) in full, and 0 where type k does not fit."""
        out = self.value_drops(excess, out)
        out += self.base_costs
        return out

    def value_drops(self, values: Floats, out: Floats | None = None) -> Floats:
        out = np.empty(self.shape) if out is None else out
        differences(values, self.states.up, self.states.fits, out)
        return out

    @cached_property
    def base_values(self) -> Floats:
        equations = self._equations(np.zeros(self.shape), self.base_stationary)
        return equations.values(-self._penalties, np.zeros(self.shape[0]), EXACT * self.scale)

    @cached_property
    def base_costs(self) -> Floats:
        return self.value_drops(self.base_values)

    def excess(
        self,
        prices: Floats,
        demands: Floats,
        start: Floats | None = None,
        tolerance: float = EXACT,
        scratch: Floats | None = None,
        roughly: bool = False,
    ) -> Floats:
        """Policy evaluation: relative values, per unit of tick rate, under the charged rewards.

        `scratch` is a table that may be overwritten, since new memory is slow at this size.
        `roughly` lets a large network skip the check that every state is within `tolerance`.
        """
        rewards = margins(prices, demands, self.base_costs)
        start = np.zeros(len(rewards)) if start is None else start
        equations = self._equations(demands, self.base_stationary, scratch)
        return equations.values(rewards, start, tolerance * self.scale, roughly=roughly)

    def relative_values(self, excess: Floats, gain: float) -> Floats:
        values = self.base_values + excess
        return self.cell.tick_rate * (values - values[0])

    def policy_values(
        self,
        prices: Floats,
        demands: Floats,
        discount_rate: float,
        start: Floats | None = None,
        tolerance: float = EXACT,
        roughly: bool = False,
    ) -> Floats:
        rewards = np.einsum("nk,nk->n", prices, demands) - self._penalties
        start = np.zeros(len(rewards)) if start is None else start
        equations = self._equations(demands, self.base_stationary)
        return equations.values(rewards, start, tolerance * self.scale, discount_rate, roughly)

    def bellman(self, surplus: Floats, values: Floats) -> BellmanSide:
        """The right side of Bellman's equation, given each state's total of max s(u)(u − d)."""
        states = self.states
        change = drift(
            values, states.up, states.down, states.fits, self.primary_rates, self._departures
        )
        largest_term = self.cell.tick_rate * np.abs(values).max() + surplus.max()
        return BellmanSide(surplus + change, float(4 * ROUNDING * largest_term))

    def best_prices(self, costs: Floats, levels: int | None) -> tuple[Floats, Floats]:
        prices = np.empty(self.shape)
        demands = np.empty(self.shape)
        price_against(self.cell, self.states.fits, costs, levels, prices, demands)
        return prices, demands

    def best_response(self, excess: Floats, profit: float, levels: int | None) -> BellmanSide:
        costs = self.costs(excess)
        prices, demands = self.best_prices(costs, levels)
        return self.bellman(margins(prices, demands, costs), excess)

    @cached_property
    def base_error(self) -> float:
        """How far the error in the base costs can move any profit."""
        rates, rounding = self.bellman(self.base_loss - self._penalties, self.base_values)
        return float(np.abs(rates).max()) + rounding

    def surplus(self, prices: Floats, demands: Floats, costs: Floats) -> Floats:
        return margins(prices, demands, costs)

    def profit(self, stationary: Floats, prices: Floats, demands: Floats) -> float:
        return float(stationary @ margins(prices, demands, self.base_costs)) + 0.0  # not -0.0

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
    return float(np.average(stationary @ holds, weights=weights if weights.any() else None))
