"""One table of prices under a mixture of steady loads, such as a period's load on each day.

At the primary rate λ, the chance π(n) of each occupancy obeys π(n+1) (n+1) μ = π(n) (λ + s(n)),
where s(n) is the demand at the price for n. Arrays are indexed [occupancy, load].
"""

from typing import NamedTuple

import numpy as np

from spectrum_env import Cell
from spectrum_env.arrays import Floats
from spectrum_lab.day_plans.loads import Traffic

LEAST_LOAD = 1e-12  # in erlangs. It stands for none, so that every occupancy can be reached
NEVER = 1e-280  # a chance that is too near underflow to divide by
GROUPS = 12  # of equally many days, and as many again of equal width


class Figures(NamedTuple):
    revenue: float  # per hour
    blocking: float


def steady_chances(rates: Floats, demands: Floats, service_rate: float) -> Floats:
    arrivals = np.maximum(rates / service_rate, LEAST_LOAD) + demands[:, np.newaxis] / service_rate
    logs = _log_weights(arrivals)
    weights = np.exp(logs - logs.max(axis=0))
    return weights / weights.sum(axis=0)


def _log_weights(erlangs: Floats) -> Floats:
    """log π, up to a constant, given the load that is offered at 0..C−1."""
    ratios = erlangs / np.arange(1, len(erlangs) + 1)[:, np.newaxis]
    return np.vstack([np.zeros(erlangs.shape[1]), np.log(ratios).cumsum(axis=0)])


class SteadyLoads:
    """Primary calls come at each of `rates`, for so many `hours`. `cell` gives all the rest."""

    def __init__(self, cell: Cell, rates: Floats, hours: Floats) -> None:
        self.cell = cell
        self.has_calls = bool(rates @ hours)
        self._rates = np.maximum(rates[hours > 0], LEAST_LOAD * cell.service_rate)
        self._time_shares = hours[hours > 0] / hours.sum()
        self._call_shares = self._time_shares * self._rates / (self._time_shares @ self._rates)

    @classmethod
    def of(cls, cell: Cell, traffic: Traffic) -> "SteadyLoads":
        return cls(cell, traffic.day_rates, traffic.hours.sum(axis=0))

    def grouped(self) -> "SteadyLoads":
        """Nearly the same mixture, with similar loads merged, so that a search is quick."""
        rates = self._rates
        if len(rates) <= 2 * GROUPS:
            return self
        shares = np.linspace(0, 1, GROUPS + 1)
        edges = np.union1d(np.quantile(rates, shares), rates.min() + shares * np.ptp(rates))
        _, groups = np.unique(np.digitize(rates, edges), return_inverse=True)
        hours = np.bincount(groups, self._time_shares).astype(float)
        return SteadyLoads(self.cell, np.bincount(groups, self._time_shares * rates) / hours, hours)

    def figures(self, prices: Floats) -> Figures:
        """If there are no calls, the blocking is that which a single call would meet."""
        demands = self.cell.demand(prices)
        chances = steady_chances(self._rates, demands, self.cell.service_rate)
        revenue = (demands * prices) @ chances[:-1] @ self._time_shares
        return Figures(float(revenue), float(chances[-1] @ self._call_shares))

    def blocking(self, prices: Floats) -> float:
        return self.figures(prices).blocking if self.has_calls else 0.0

    def revenue_above(self, price: float, prices: Floats) -> float:
        demands = self.cell.demand(prices)
        chances = steady_chances(self._rates, demands, self.cell.service_rate)
        return float((demands * prices * (prices > price)) @ chances[:-1] @ self._time_shares)

    def sale_costs(self, prices: Floats, penalty: float) -> Floats:
        """What one more call at each occupancy takes from revenue − penalty × blocking.

        Under one load, with rewards r and their mean g, that cost d(n) is given by
        π(n) (λ + s(n)) d(n) = Σ π(m) (r(m) − g) over m ≤ n. The loads are weighted by π(n).
        """
        demands = self.cell.demand(prices)
        chances = steady_chances(self._rates, demands, self.cell.service_rate)
        rewards = np.empty_like(chances)
        rewards[:-1] = (demands * prices)[:, np.newaxis]
        rewards[-1] = -penalty * self._call_shares / self._time_shares
        terms = chances * (rewards - (chances * rewards).sum(axis=0))
        # The terms add up to 0, so the less likely side gives the same sum without cancellation.
        from_below = terms.cumsum(axis=0)[:-1]
        from_above = -terms[::-1].cumsum(axis=0)[::-1][1:]
        sums = np.where(chances.cumsum(axis=0)[:-1] < 0.5, from_below, from_above)
        weighted_costs = (sums / (self._rates + demands[:, np.newaxis])) @ self._time_shares
        weights = chances[:-1] @ self._time_shares
        costs = np.divide(weighted_costs, weights, out=np.zeros(len(prices)), where=weights > NEVER)
        return np.maximum.accumulate(costs)  # so that prices never fall as the cell fills

    def threshold_figures(self, price: float) -> tuple[Floats, Floats]:
        """The revenue and the blocking of selling at this price below each threshold, 1..C."""
        cell = self.cell
        demand = float(cell.demand(price))
        erlangs = np.tile(self._rates / cell.service_rate, (cell.channels, 1))
        selling = _log_weights(erlangs + demand / cell.service_rate)
        rejecting = _log_weights(erlangs)
        # Above a threshold, the weights are those of rejecting, times this.
        scales = (selling - rejecting)[1:]
        below = np.logaddexp.accumulate(selling)[:-1]
        above = scales + np.logaddexp.accumulate(rejecting[::-1])[::-1][1:]
        totals = np.logaddexp(below, above)
        revenues = price * demand * np.exp(below - totals) @ self._time_shares
        return revenues, np.exp(scales + rejecting[-1] - totals) @ self._call_shares
