"""Threshold and static pricing (Sections V and VI).

Write the best profit at price u as s(u) y(u). The margin y never falls as u rises, and nor does
the best threshold (Theorem 6.3). So over a stretch of prices [u₁, u₂] no profit exceeds
s(u₁) y(u₂), and the best thresholds lie between those of its ends. The search starts from
[u∞, choke price] (Lemma 6.1), drops each stretch whose bound cannot win, and halves the rest.
Once a stretch holds few thresholds and no bend of the demand curve, Theorem 5.5 gives each
threshold a single peak there, which a logarithmic search finds. The result is the global
optimum, even where profit has several peaks or the demand breaks Assumption 5.3.

A limit on blocking caps the threshold at each price. That cap rises with the price too, so all of
the above still holds.
"""

import heapq
from typing import Any, NamedTuple, Self

import numpy as np

from spectrum_baselines.solvers.best_price import PricePicker
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.cells.profit_at_price import Thresholds
from spectrum_baselines.solvers.limits.feasibility import check_cell_can_keep_limits
from spectrum_baselines.solvers.solution import Solution, evaluated
from spectrum_env import Cell, checks, status_line
from spectrum_env.cell import AnyCell, checked_cell

FEW_THRESHOLDS = 2
INDISTINGUISHABLE = 1e-13


class SinglePriceSolution(Solution):
    """A `Solution` that posts one price below some occupancy, and rejects from there.

    Attributes:
        price: a float, in money per call. Where nothing profits, it is the choke price.
        threshold: the occupancy from which it rejects, as an int; 0 where nothing profits.

    For a `ModulatedCell` both are tuples, with one entry per phase.
    """

    price: Any
    threshold: Any

    def _without_sales(self) -> Self:
        rejecting = super()._without_sales()
        rejecting.price = self.cell.max_price
        rejecting.threshold = 0
        if isinstance(self.price, tuple):
            rejecting.price = (rejecting.price,) * len(self.price)
            rejecting.threshold = (0,) * len(self.price)
        return rejecting


class UnlimitedCapacity(NamedTuple):
    price: float
    profit: float


@status_line.stage("searching for the best price")
def unlimited_capacity(cell: Cell, price_levels: int | None = None) -> UnlimitedCapacity:
    """The best price u∞ if channels never ran out, and its profit R∞ (Lemma 4.1).

    Args:
        cell: a plain `Cell`, of which only the demand matters.
        price_levels: how many evenly spaced prices there are; None allows any price.

    Returns:
        The `price`, in money per call, and the `profit`, in money per unit time. No policy in the
        real cell earns more.

    Example:
        >>> unlimited_capacity(Cell())
        UnlimitedCapacity(price=5.0, profit=25.0)
    """
    prices, demands = PricePicker(_plain(cell).demand, price_levels).best(np.zeros(1))
    return UnlimitedCapacity(prices.item(), (prices * demands).item())


def threshold_profit(cell: AnyCell, threshold: int, price: float) -> float:
    """The exact profit of posting one price below some occupancy, and rejecting from there.

    Args:
        cell: a `Cell` or a `ModulatedCell`.
        threshold: the lowest occupancy at which secondary calls are rejected.
        price: in money per call.

    Returns:
        Money per unit time, counted from what rejecting every secondary call earns.

    Example:
        >>> round(threshold_profit(Cell(), threshold=15, price=6.5), 3)
        12.622
    """
    threshold = checks.integer("threshold", threshold, 0, checked_cell(cell).channels)
    admitted = np.arange(cell.channels) < threshold
    prices = np.where(admitted, checks.number("price", price), cell.max_price)
    return evaluated(CellChain(cell), prices).profit


def best_threshold(cell: Cell, price: float) -> int:
    """The most profitable threshold at a given price (Theorem 5.1).

    Args:
        cell: a plain `Cell`.
        price: in money per call.

    Returns:
        The lowest occupancy at which to reject secondary calls; 0 if no sale profits. It keeps the
        cell's `max_blocking`, if there is one.

    Example:
        >>> best_threshold(Cell(), price=6.5)
        15
    """
    check_cell_can_keep_limits(CellChain(_plain(cell)))
    thresholds = Thresholds(cell)
    price = thresholds.chain.layout.checked_prices(checks.number("price", price)).item(0)
    return thresholds.best(price, 0, cell.channels)[0] if cell.demand(price) > 0 else 0


def _plain(cell: Cell) -> Cell:
    if not isinstance(checked_cell(cell), Cell):
        raise TypeError("this function takes only a plain Cell; pass one of the cell's phases")
    return cell


def best_single_price(cell: AnyCell, price_levels: int | None, static: bool) -> SinglePriceSolution:
    searches = [_Search(phase, price_levels, static) for phase in checked_cell(cell).phases]
    prices, thresholds = zip(*(search.run() for search in searches), strict=True)
    chain = searches[0].thresholds.chain if isinstance(cell, Cell) else CellChain(cell)
    return single_price_solution(chain, prices, thresholds, searches[0].picker.levels)


def single_price_solution(
    chain: CellChain, prices: tuple[float, ...], thresholds: tuple[int, ...], levels: int | None
) -> SinglePriceSolution:
    """From a price and a threshold for each phase."""
    cell = chain.cell
    admitted = np.arange(cell.channels) < np.array(thresholds)[:, np.newaxis]
    table = np.where(admitted, np.array(prices)[:, np.newaxis], cell.max_price)
    is_plain = isinstance(cell, Cell)
    solution = SinglePriceSolution(chain, table, chain.demands(table), levels)
    solution.price = prices[0] if is_plain else prices
    solution.threshold = thresholds[0] if is_plain else thresholds
    return solution


class _Point(NamedTuple):
    price: float
    threshold: int
    demand: float
    margin: float

    @property
    def profit(self) -> float:
        return self.demand * self.margin


class _Search:
    def __init__(self, cell: Cell, price_levels: int | None, static: bool) -> None:
        self.cell = cell
        self.picker = PricePicker(cell.demand, price_levels)
        self.thresholds = Thresholds(cell)
        self._lowest = cell.channels if static else 0
        self._knots = cell.demand.knots
        self._best = _Point(cell.max_price, 0, 0.0, 0.0)
        self._stretches: list[tuple[float, _Point, _Point]] = []

    def run(self) -> tuple[float, int]:
        unlimited_price = self.picker.unlimited_capacity_price()
        lowest_price = self._lowest_price(self._lowest, unlimited_price, self.cell.max_price)
        low = self._visit(lowest_price, self._lowest, self.cell.channels)
        self._keep(low, self._visit(self.cell.max_price, low.threshold, self.cell.channels))
        while self._stretches:
            negative_bound, low, high = heapq.heappop(self._stretches)
            if -negative_bound <= self._best.profit * (1 + INDISTINGUISHABLE):
                break
            first, end = self._knots.searchsorted([np.nextafter(low.price, np.inf), high.price])
            if first < end:
                self._split(low, high, self._knots[(first + end) // 2])
            elif high.threshold - low.threshold >= FEW_THRESHOLDS:
                self._split(low, high, (low.price + high.price) / 2)
            else:
                for threshold in range(low.threshold, high.threshold + 1):
                    self._climb_peak(low, high, threshold)
        return self._best.price, self._best.threshold

    def _lowest_price(self, threshold: int, low: float, high: float) -> float:
        """The lowest on offer in a range, at which this threshold keeps the limit on blocking."""
        price = self.thresholds.lowest_price(threshold, low, high)
        below, above = map(float, self.picker.neighbours(price))
        return below if self.thresholds.keeps_limit(below, threshold) else above

    def _visit(self, price: float, lowest: int, highest: int) -> _Point:
        point = _Point(float(price), *self.thresholds.best(float(price), lowest, highest))
        if point.profit > self._best.profit:
            self._best = point
        return point

    def _keep(self, low: _Point, high: _Point) -> None:
        if np.nextafter(low.price, np.inf) < high.price:
            heapq.heappush(self._stretches, (-low.demand * high.margin, low, high))

    def _split(self, low: _Point, high: _Point, price: float) -> None:
        below, above = self.picker.neighbours(price)
        left = self._visit(below, low.threshold, high.threshold)
        self._keep(low, left)
        right = left if above == below else self._visit(above, left.threshold, high.threshold)
        self._keep(right, high)

    def _climb_peak(self, low: _Point, high: _Point, threshold: int) -> None:
        from scipy.optimize import minimize_scalar

        start = self._lowest_price(threshold, low.price, high.price)
        if start > low.price:  # the limit binds, so the best price may lie at this very end
            self._visit(start, low.threshold, high.threshold)

        def price_at(share: float) -> float:
            return min(start + float(share) * (high.price - start), high.price)

        def loss(share: float) -> float:
            _, demand, margin = self.thresholds.best(price_at(share), threshold, threshold)
            return -demand * margin

        peak = minimize_scalar(loss, bounds=(0, 1), method="bounded", options={"xatol": 1e-9})
        for price in self.picker.neighbours(price_at(peak.x)):
            self._visit(price, low.threshold, high.threshold)
