"""The birth-death chain of a cell under given prices, in a form where nothing cancels.

Let c(n) be the opportunity cost of an admission when every secondary call is rejected; for one
phase it is K E(C) / E(n), where K is the penalty, and E(n) is Erlang's blocking of the primary
calls alone on n channels. Charging each admission c(n) in place of the penalties changes no
policy's profit, and gives the paper's Eq. 2 without its subtraction of two large numbers:

    R = Σ π(n) s(uₙ) (uₙ − c(n)).

A policy's own opportunity costs are then d = c + e, where the excess e is the difference of
relative values under those charged rewards. Bellman's Eqs. 5 and 6 become, in every state,

    R = max s(u) (u − d(n)) − λp e(n) + nμ e(n−1) + (phase switches).

Arrays are indexed [phase, occupancy]; a plain cell has one phase.
"""

from functools import cached_property, partial

import numpy as np

from spectrum_baselines.solvers.accuracy import EXACT, ROUNDING, yardstick
from spectrum_baselines.solvers.best_price import PricePickers
from spectrum_baselines.solvers.cells.layout import CellLayout
from spectrum_baselines.solvers.chain import BellmanSide
from spectrum_baselines.solvers.doubled import Doubled, doubled
from spectrum_baselines.solvers.refinement import Refined, values_by_elimination
from spectrum_env.arrays import Floats
from spectrum_env.cell import AnyCell, checked_cell
from spectrum_env.numerics.banded import (
    cell_band,
    stationary_distribution,
    value_differences,
    values_from_anchor,
)


class CellChain:
    """A cell's `Chain`. A stationary distribution has one more column than a table: occupancy C."""

    def __init__(self, cell: AnyCell) -> None:
        self.cell = checked_cell(cell)
        self.shape = (len(cell.phases), cell.channels)
        self.layout = CellLayout(self.cell, self.shape)
        self.primary_rates = np.array([[phase.primary_rate] for phase in cell.phases])
        self.loss_rates = np.array([phase.primary_rate * phase.penalty for phase in cell.phases])
        self.switch_rates = np.array(cell.switch_rates)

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

    def surplus(self, prices: Floats, demands: Floats, costs: Floats) -> Floats:
        return demands * (prices - costs)

    def profit(self, stationary: Floats, prices: Floats, demands: Floats) -> float:
        earned = stationary[:, :-1] * demands * (prices - self.base_costs)
        return float(earned.sum()) + 0.0  # turns -0.0 into 0.0

    def gain(self, stationary: Floats, prices: Floats, demands: Floats) -> float:
        revenue = (stationary[:, :-1] * demands * prices).sum()
        return float(revenue - stationary[:, -1] @ self.loss_rates)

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
        start: Doubled | None = None,
        tolerance: float = EXACT,
        roughly: bool = False,
    ) -> Doubled:
        """Unlike `excess`, it stays accurate for prices that fall steeply as the cell fills."""
        rewards = np.column_stack([prices * demands, -self.loss_rates])
        return self._refined_values(rewards, demands, discount_rate, tolerance).solution

    def _refined_values(
        self, rewards: Floats, demands: Floats, discount_rate: float, tolerance: float
    ) -> Refined:
        phases, levels = rewards.shape
        arrivals = self.primary_rates + demands
        # The band numbers the states by occupancy first.
        values, error = values_by_elimination(
            partial(cell_band, arrivals, self.cell.service_rate, self.switch_rates, levels),
            self.stationary(demands).T.ravel(),
            doubled(rewards.T.ravel()),
            discount_rate,
            tolerance * yardstick(self.cell),
        )
        return Refined(values.reshape(2, levels, phases).swapaxes(1, 2), error)

    def value_drops(self, values: Doubled) -> Floats:
        return (values[..., :-1] - values[..., 1:]).sum(axis=0)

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
        # Without subtraction, since the generator's diagonal loses slow switches beside fast ones.
        phases_alone = np.empty((self.shape[0], 0)), self.cell.service_rate, self.switch_rates
        commonest = int(stationary_distribution(*phases_alone).argmax())
        values = values_from_anchor(cell_band(*phases_alone, levels=1), -drift, commonest, 0.0)
        return values - values[0]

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

    def refined_response(
        self, prices: Floats, demands: Floats, profit: float, levels: int | None
    ) -> BellmanSide:
        """As `best_response`, but slower, and with no rounding that grows with the switch rates."""
        when_full = ((0, 0), (0, 1))
        rewards = np.pad(self.surplus(prices, demands, self.base_costs), when_full)
        values, error = self._refined_values(rewards, demands, 0.0, EXACT)
        costs = self.costs(self.value_drops(values))
        best = self.surplus(*self.best_prices(costs, levels), costs)
        gains = best - self.surplus(prices, demands, costs)
        rounding = ROUNDING * float(np.abs(rewards).max() + best.max())
        return BellmanSide(profit + np.pad(gains, when_full), error + rounding)
