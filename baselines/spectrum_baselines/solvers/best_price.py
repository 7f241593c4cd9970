"""The prices on offer, and the best of them against an opportunity cost.

Every solver reduces to maximising the surplus s(u) (u − d) for many costs d. Concave revenue
(Assumption 5.3) leaves one peak, found by formula or by Newton's method. Without it there can
be many, but the best price still never falls as d rises, so halving the sorted costs finds
every global maximum in O((costs + points) log costs) with no table of one by the other.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from spectrum_env import CustomDemand, ExponentialDemand, GaussianDemand, LinearDemand, checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.cell import AnyCell
from spectrum_env.demand import Demand
from spectrum_env.numerics.jit import compiled
from spectrum_env.simulator.prices import PriceRange
from spectrum_env.sizes import MAX_SOLVER_PRICE_LEVELS

CONCAVE = (LinearDemand, GaussianDemand, ExponentialDemand)
MANY_COSTS = 20_000  # from here, looking each up beats sorting them
MOST_SEARCHED_PRICES = 1_001
SAMPLED_PRICES = 101
LONGEST_KEPT_GRID = 250_000
COARSE_GRID = 2_000  # up to here, searching the grid beats solving for the peak


def searched_prices(offered: PriceRange) -> Floats:
    """For searches that try every price: all on offer, or of very many, an even sample."""
    if offered.levels is None:
        return np.linspace(offered.min_price, offered.max_price, SAMPLED_PRICES)
    count = offered.levels if offered.levels <= MOST_SEARCHED_PRICES else SAMPLED_PRICES
    return offered.level_price(np.rint(np.linspace(0, offered.levels - 1, count)))


def checked_levels(levels: int | None) -> int | None:
    if levels is None:
        return None
    return checks.integer("price_levels", levels, 2, MAX_SOLVER_PRICE_LEVELS)


class PricePicker:
    """A demand curve at `levels` even prices, or at every price if that is None."""

    def __init__(self, demand: Demand, levels: int | None) -> None:
        self.demand = demand
        self.levels = checked_levels(levels)
        self.range = PriceRange(demand.min_price, demand.max_price, self.levels)
        has_own_knots = type(demand).knots is not Demand.knots
        if levels is None and not isinstance(demand, CONCAVE) and not has_own_knots:
            raise TypeError(
                f"the best of all prices cannot be found for {type(demand).__name__}; "
                "pass its function to CustomDemand, or give price_levels"
            )

    def unlimited_capacity_price(self) -> float:
        """u∞: the best price if a sale cost nothing."""
        prices, _ = self.best(np.zeros(1))
        return prices.item()

    def neighbours(self, prices: float | Floats) -> tuple[Any, Any]:
        """The nearest prices on offer at or below, and at or above."""
        if self.levels is None:
            return prices, prices
        level = np.rint(self.range.share(prices) * (self.levels - 1))
        nearest = self.range.level_price(level)
        below = level - (nearest > prices)
        above = level + (nearest < prices)
        return self.range.level_price(below), self.range.level_price(above)

    def best(self, costs: Floats) -> tuple[Floats, Floats]:
        """The best price against each cost, the highest if several tie, and the demand there."""
        if isinstance(self.demand, CONCAVE) and (self.levels is None or self.levels > COARSE_GRID):
            prices = _single_peak(self.demand, costs)
            if self.levels is not None:
                prices = _best_of(self.demand, costs, *self.neighbours(prices))
        elif self.levels is None and isinstance(self.demand, CustomDemand):
            prices = self._refined_peak(costs)
        else:
            return self._search(costs, between_points=self.levels is None)
        return prices, self.demand(prices)

    @property
    def _points(self) -> tuple[Floats, Floats]:
        """A long grid is made anew each time, since those of many curves would fill the memory."""
        if self.levels is not None and self.levels > LONGEST_KEPT_GRID:
            return self._new_points()
        return self._kept_points

    @cached_property
    def _kept_points(self) -> tuple[Floats, Floats]:
        return self._new_points()

    def _new_points(self) -> tuple[Floats, Floats]:
        prices = self.demand.knots if self.levels is None else self.range.grid()
        return prices, self.demand(prices)

    @cached_property
    def envelope(self) -> tuple[Floats, Floats, Floats]:
        """The points that are ever best, and the costs from which each next one is."""
        kept: list[tuple[float, float, float]] = []
        for price, rate in zip(*self._points, strict=True):
            start = -np.inf
            while kept:
                last_price, last_rate, last_start = kept[-1]
                if rate < last_rate:
                    start = (last_rate * last_price - rate * price) / (last_rate - rate)
                    if start > last_start:
                        break
                kept.pop()
                start = -np.inf
            kept.append((price, rate, start))
        prices, rates, starts = np.array(kept).T.copy()
        return prices, rates, starts[1:]

    def _search(self, costs: Floats, between_points: bool) -> tuple[Floats, Floats]:
        points = self._points
        if not between_points and len(costs) > max(MANY_COSTS, 20 * len(points[0])):
            prices, rates, breaks = self.envelope
            winners = breaks.searchsorted(costs, side="right")
            return prices[winners], rates[winners]
        order = costs.argsort(kind="stable")
        return _search_points(*points, np.array(costs), order, between_points)

    def _refined_peak(self, costs: Floats) -> Floats:
        """The best sample of the user's function, polished by a shrinking pattern search."""
        samples = self._points[0]
        spacing = samples[1] - samples[0]
        # Shifted costs bring in rival peaks that the sampling alone might rank wrongly.
        shifts = spacing * np.array([[-32.0], [0.0], [32.0]])
        prices = self._search((costs + shifts).ravel(), between_points=False)[0].reshape(3, -1)
        for step in spacing / 2.0 ** np.arange(1, 38):
            lower, higher = np.clip([prices - step, prices + step], samples[0], samples[-1])
            prices = _best_of(self.demand, costs, lower, prices, higher)
        return _best_of(self.demand, costs, *prices)


def _best_of(demand: Demand, costs: Floats, *candidates: Floats) -> Floats:
    """Of candidates in rising order, the one with most surplus against each cost."""
    stacked = np.array(candidates[::-1])
    winners = (demand(stacked) * (stacked - costs)).argmax(axis=0)
    return np.take_along_axis(stacked, winners[np.newaxis], axis=0)[0]


def _single_peak(demand: Demand, costs: Floats) -> Floats:
    choke = demand.max_price
    prices = np.full(len(costs), choke)
    selling = costs < choke
    costs = costs[selling]
    if isinstance(demand, GaussianDemand):
        gamma = demand.gamma
        width = choke - demand.center
        shifted = costs - demand.center

        def gaussian_step(x: Floats) -> Floats:
            decay = np.expm1(gamma * (x - width) * (x + width)) / (2 * gamma)
            return (x * (x - shifted) + decay) / (2 * x - shifted + x * (2 * gamma * decay + 1))

        start = np.minimum((shifted + np.sqrt(shifted**2 + 2 / gamma)) / 2, width)
        peaks = demand.center + _newton(gaussian_step, start, width)
    elif isinstance(demand, ExponentialDemand):
        gamma = demand.gamma

        def exponential_step(u: Floats) -> Floats:
            decay = np.expm1(gamma * (u - choke))
            return (u - costs + decay / gamma) / (2 + decay)

        peaks = _newton(exponential_step, np.minimum(costs + 1 / gamma, choke), choke)
    else:
        peaks = (choke + costs) / 2
    prices[selling] = np.clip(peaks, demand.min_price, choke)
    return prices


def _newton(step_at: Callable[[Floats], Floats], points: Floats, scale: float) -> Floats:
    """Both first-order conditions are convex and start above their root, so they cannot miss."""
    for _ in range(100):
        steps = step_at(points)
        points = points - steps
        if np.abs(steps).max(initial=0.0) <= 1e-10 * scale:
            return points
    raise ArithmeticError("Newton's method did not settle on the best price")


@compiled
def _search_points(
    prices: Floats, rates: Floats, costs: Floats, order: Integers, between_points: bool
) -> tuple[Floats, Floats]:
    count = len(costs)
    winners = np.empty(count, np.int64)
    best_prices = np.empty(count)
    best_rates = np.empty(count)
    stride = 1
    while 2 * stride <= count:
        stride *= 2
    while stride:
        for rank in range(stride - 1, count, 2 * stride):
            # Unsigned indices spare numba's test for negative ones.
            state = np.uint64(order[np.uint64(rank)])
            first = winners[np.uint64(rank - stride)] if rank >= stride else 0
            last = winners[np.uint64(rank + stride)] if rank + stride < count else len(prices) - 1
            cost = costs[state]
            most = -np.inf
            for point in range(first, last + 1):
                price = prices[np.uint64(point)]
                rate = rates[np.uint64(point)]
                if between_points and point + 1 < len(prices) and rates[point + 1] < rate:
                    slope = (rate - rates[point + 1]) / (prices[point + 1] - price)
                    peak = (price + cost + rate / slope) / 2
                    if price < peak < prices[point + 1]:
                        rate -= slope * (peak - price)
                        price = peak
                if rate * (price - cost) >= most:
                    most = rate * (price - cost)
                    winners[np.uint64(rank)] = point
                    best_prices[state] = price
                    best_rates[state] = rate
        stride //= 2
    return best_prices, best_rates


class PricePickers:
    """One picker for each phase of a cell."""

    def __init__(self, cell: AnyCell, levels: int | None) -> None:
        self._pickers = [PricePicker(phase.demand, levels) for phase in cell.phases]
        self.levels = self._pickers[0].levels

    def best(self, costs: Floats) -> tuple[Floats, Floats]:
        if len(self._pickers) == 1:  # which needs no copies
            prices, demands = self._pickers[0].best(costs[0])
            return prices[np.newaxis], demands[np.newaxis]
        prices = np.empty_like(costs)
        demands = np.empty_like(costs)
        for phase, picker in enumerate(self._pickers):
            prices[phase], demands[phase] = picker.best(costs[phase])
        return prices, demands
