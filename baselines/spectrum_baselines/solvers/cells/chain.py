"""The birth-death chain of a cell under given prices, in a form where nothing cancels.

Let c(n) be the opportunity cost of an admission when every secondary call is rejected; for one
phase it is K E(C) / E(n). Charging each admission c(n) in place of the penalties changes no
policy's profit, and gives Eq. 2 without its subtraction of two large numbers:

    R = Σ π(n) s(uₙ) (uₙ − c(n)).

A policy's own opportunity costs are then d = c + e, where the excess e is the difference of
relative values under those charged rewards. Bellman's Eqs. 5 and 6 become, in every state,

    R = max s(u) (u − d(n)) − λp e(n) + nμ e(n−1) + (phase switches).

Arrays are indexed [phase, occupancy]; a plain cell has one phase.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_baselines.solvers.best_price import PricePickers
from spectrum_baselines.solvers.price_tables import (
    OTHER_STATES,
    as_prices,
    check_phase_is_not_needed,
    read_only,
)
from spectrum_baselines.solvers.protocols import (
    EXACT,
    ROUNDING,
    BellmanSide,
    Decisions,
    PostedPrices,
)
from spectrum_env.arrays import Floats, Integers
from spectrum_env.cell import AnyCell, Cell, checked_cell, demands_in_phases, is_hidden
from spectrum_env.network import Model
from spectrum_env.numerics.banded import (
    cell_band,
    stationary_distribution,
    value_differences,
    values_from_anchor,
)
from spectrum_env.simulator.cells.observer import CellObserver
from spectrum_env.simulator.prices import PriceRange


class CellChain:
    """A cell's `Chain`. A stationary distribution has one more column than a table: occupancy C."""

    def __init__(self, cell: AnyCell) -> None:
        self.cell = checked_cell(cell)
        self.shape = (len(cell.phases), cell.channels)
        self.primary_rates = np.array([[phase.primary_rate] for phase in cell.phases])
        self.loss_rates = np.array([phase.primary_rate * phase.penalty for phase in cell.phases])
        self.switch_rates = np.array(cell.switch_rates)

    def public(self, values: NDArray[Any]) -> NDArray[Any]:
        """Without the phase axis for a plain cell."""
        return read_only(values[0] if isinstance(self.cell, Cell) else values)

    def checked_prices(self, prices: ArrayLike) -> Floats:
        """Any price above the choke price rejects too."""
        given = as_prices(prices)
        if given.shape not in ((), self.shape[1:], self.shape):
            by_phase = f" or {self.shape}, by phase" if self.shape[0] > 1 else ""
            raise ValueError(
                f"prices must hold one price for each occupancy from 0 to {self.shape[1] - 1}: "
                f"shape {self.shape[1:]}{by_phase}; got shape {given.shape}"
            )
        allowed = given >= self.cell.min_price
        if not allowed.all():
            raise ValueError(
                f"prices must be numbers of at least {self.cell.min_price:g}, the lowest price; "
                f"got {given[~allowed].flat[0]:g}"
            )
        return np.minimum(np.broadcast_to(given, self.shape), self.cell.max_price)

    def demands(self, prices: Floats) -> Floats:
        rows = zip(self.cell.phases, prices, strict=True)
        return np.array([phase.demand(row) for phase, row in rows])

    def stationary(self, demands: Floats) -> Floats:
        arrivals = self.primary_rates + demands
        return stationary_distribution(arrivals, self.cell.service_rate, self.switch_rates)

    def _differences(self, demands: Floats, reward_drops: Floats) -> Floats:
        arrivals = self.primary_rates + demands
        return value_differences(arrivals, self.cell.service_rate, self.switch_rates, reward_drops)

    @cached_property
    def base_costs(self) -> Floats:
        """c(n): the later penalties that one admission causes if no other is ever made."""
        drops = np.zeros(self.shape)
        drops[:, -1] = self.loss_rates
        return self._differences(np.zeros(self.shape), drops)

    @cached_property
    def base_loss(self) -> float:
        """The penalties per unit time with no secondary calls: E(λp, C) λp K."""
        return float(self.stationary(np.zeros(self.shape))[:, -1] @ self.loss_rates)

    def time_at_prices(self, stationary: Floats) -> Floats:
        return stationary[:, :-1]

    def phase_shares(self, stationary: Floats) -> Floats:
        return stationary.sum(axis=1)

    def for_each_curve(self, values: ArrayLike) -> Floats:
        return np.array(values)[:, np.newaxis]

    def as_rows(self, amounts: Floats) -> Floats:
        when_full = np.zeros_like(amounts[:, :1])
        by_occupancy = np.concatenate([amounts, when_full], axis=1)
        return by_occupancy.reshape(-1, *amounts.shape[2:])

    def state_numbers(self, states: Integers) -> Integers:
        return states

    def by_state(self, amounts: Floats) -> Floats:
        return amounts

    def surplus(self, prices: Floats, demands: Floats, costs: Floats) -> Floats:
        return demands * (prices - costs)

    def by_type(self, amounts: Floats) -> Floats:
        return np.array([amounts.sum()])

    def profit(self, stationary: Floats, prices: Floats, demands: Floats) -> float:
        earned = stationary[:, :-1] * demands * (prices - self.base_costs)
        return float(earned.sum()) + 0.0  # turns -0.0 into 0.0

    def average_reward(self, stationary: Floats, prices: Floats, demands: Floats) -> float:
        revenue = (stationary[:, :-1] * demands * prices).sum()
        return float(revenue - stationary[:, -1] @ self.loss_rates) / self.cell.tick_rate

    def primary_blocking(self, stationary: Floats) -> float:
        rates = self.primary_rates[:, 0]
        weights = rates if rates.any() else np.ones_like(rates)
        return float(weights @ stationary[:, -1] / (weights @ stationary.sum(axis=1)))

    def blocking_by_stream(self, stationary: Floats) -> Floats:
        return stationary[:, -1] / stationary.sum(axis=1)

    def secondary_blocking(self, stationary: Floats, demands: Floats) -> float:
        return float(stationary[:, -1].sum() + stationary[:, :-1][demands == 0].sum())

    def excess(self, prices: Floats, demands: Floats) -> Floats:
        """e(n): policy evaluation."""
        drops = demands * (prices - self.base_costs)
        drops[:, :-1] -= drops[:, 1:]
        return self._differences(demands, drops)

    def costs(self, excess: Floats) -> Floats:
        return self.base_costs + excess

    def relative_values(self, excess: Floats, gain: float) -> Floats:
        costs = self.costs(excess)
        full_values = self.full_values(costs, gain, -self.loss_rates)
        return self.cell.tick_rate * self.values(costs, full_values)

    def policy_values(
        self,
        prices: Floats,
        demands: Floats,
        discount_rate: float,
        start: Floats | None = None,
        tolerance: float = EXACT,
        roughly: bool = False,
    ) -> Floats:
        """Unlike `excess`, it stays accurate for prices that fall steeply as the cell fills."""
        # The band numbers the states by occupancy first.
        rewards = np.vstack([(prices * demands).T, -self.loss_rates])
        anchor = int(self.stationary(demands).T.argmax())
        arrivals = self.primary_rates + demands
        band = cell_band(arrivals, self.cell.service_rate, self.switch_rates, len(rewards))
        values = values_from_anchor(band, rewards.ravel(), anchor, discount_rate)
        return values.reshape(rewards.shape).T

    def value_drops(self, values: Floats) -> Floats:
        return values[:, :-1] - values[:, 1:]

    @cached_property
    def generator(self) -> Floats:
        """Of the phases alone."""
        return self.switch_rates - np.diag(self.switch_rates.sum(axis=1))

    def full_values(
        self, differences: Floats, gain: float, rewards_when_full: float | Floats
    ) -> Floats:
        """h / v with every channel busy, from Eq. 6: 0 in the first phase, relative in others."""
        if self.shape[0] == 1:
            return np.zeros(1)
        departures = self.cell.channels * self.cell.service_rate
        drift = gain - rewards_when_full - departures * differences[:, -1]
        return np.concatenate([[0.0], np.linalg.solve(self.generator[1:, 1:], drift[1:])])

    def values(self, differences: Floats, full_values: Floats) -> Floats:
        """h / v at 0..C from its differences."""
        downward = np.column_stack([full_values, differences[:, ::-1]])
        return np.cumsum(downward, axis=1)[:, ::-1]

    def bellman(self, surplus: Floats, excess: Floats, full_values: Floats) -> BellmanSide:
        """The right side of Bellman's equation, given max s(u)(u − d) as `surplus`."""
        rates = np.zeros((self.shape[0], self.shape[1] + 1))
        rates[:, :-1] = surplus - self.primary_rates * excess
        rates[:, 1:] += np.arange(1, self.shape[1] + 1) * self.cell.service_rate * excess
        largest_term = self.cell.tick_rate * np.abs(excess).max() + surplus.max()
        if self.shape[0] > 1:
            values = self.values(excess, full_values)
            rates += self.generator @ values
            largest_term += self.switch_rates.max() * np.abs(values).max()
        return BellmanSide(rates, float(ROUNDING * largest_term))

    def best_prices(self, costs: Floats, levels: int | None) -> tuple[Floats, Floats]:
        return PricePickers(self.cell, levels).best(costs)

    def best_response(self, excess: Floats, profit: float, levels: int | None) -> BellmanSide:
        costs = self.costs(excess)
        prices, demands = self.best_prices(costs, levels)
        full_values = self.full_values(excess, profit, 0.0)
        return self.bellman(demands * (prices - costs), excess, full_values)

    def decisions(self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike) -> Decisions:
        phases, occupancies, prices = np.atleast_1d(phases, occupancies, prices)
        has_room = occupancies < self.cell.channels
        columns = np.minimum(occupancies, self.cell.channels - 1)  # a full cell has no column
        demands = demands_in_phases(self.cell, phases, prices)
        return Decisions((phases, columns), prices, demands, has_room)

    def check_same_states(self, other: Model) -> "CellChain":
        if not isinstance(other, AnyCell):
            raise ValueError(OTHER_STATES)
        return CellChain(other)  # whose `checked_prices` refuses other channels or phases

    def forms_for(
        self, prices: Floats, observation: NDArray[Any], levels: int | None
    ) -> tuple[CellObserver, PriceRange]:
        phases, channels = self.shape
        if is_hidden(self.cell):
            check_phase_is_not_needed(prices)
            observer = CellObserver("fraction", channels, shows_last_step=True)
        else:
            observer = CellObserver("fraction", channels, phases)
        if observation.dtype.kind in "iu":
            observer = observer.in_form("occupancy")
        elif observation.shape[-1:] != (observer.size,):
            observer = replace(observer, form="thermometer")
        return observer, PriceRange(self.cell.min_price, self.cell.max_price, levels)

    def prices_in(self, prices: Floats, states: Integers) -> Floats:
        channels = self.cell.channels
        phases, occupancies = np.divmod(states, channels + 1)
        posted = prices[phases, np.minimum(occupancies, channels - 1)]
        return np.where(occupancies == channels, self.cell.max_price, posted)

    def posted_prices(self, prices: Floats, stationary: Floats) -> PostedPrices:
        curves = self.cell.curves
        return {
            f"phase {phase}" if len(curves) > 1 else "": (curve, prices[phase], time)
            for phase, (curve, time) in enumerate(zip(curves, stationary[:, :-1], strict=True))
        }
