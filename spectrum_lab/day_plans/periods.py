"""What any table of prices earns and blocks in each period of the day."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spectrum_env import Cell
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import ROUNDING_ALLOWED
from spectrum_lab.day_plans.pricing import Choice, MeanCell, Solved
from spectrum_lab.day_plans.real_clock import Outcome, RealClock
from spectrum_lab.day_plans.steady import steady_chances

PRICE_DIGITS = 12  # so that a price on a grid reads 0.3, and not 0.30000000000000004


@dataclass(frozen=True)
class Period:
    """One period of a `DayPlan`. Rates and revenues are per hour, and prices are per call.

    A blocking is the share of the period's primary calls that find the cell full. It is 0 if there
    are none. Figures are over all the chosen days, or under `mean_day` for their mean day. Unless a
    name says "real_clock", each day's load in the period is held steady.

    Attributes:
        start: the time of day, such as "08:00".
        days: how many have data for it.
        primary_rate: the mean over those days.
        erlangs: the channels that those calls would keep busy.
        can_keep_limit: False if the limit is broken even with no sales.
        channels_needed: in that case, how many would keep the limit; otherwise None.
        revenue, blocking: under `prices`.
        keeps_limit: whether `blocking` and `real_clock_blocking` are both within the limit. Under
            `mean_day`, only the first has to be.
        real_clock_revenue, real_clock_blocking: as the load changes, and calls carry over.
        busiest_day_blocking: the highest on any one day, at its steady load or on the real clock.
            It rests on estimates of each day's rate, so with small counts it is only a rough guide.
        threshold_price, threshold: the best rule that posts one price below some occupancy, and
            keeps the limit. The price is None if it sells nothing.
        threshold_revenue, threshold_blocking: under that rule. `revenue` is never below
            `threshold_revenue`.
        blocking_without_sales, real_clock_blocking_without_sales: if nothing is sold all day.
        optimal_revenue: the most that any policy earns within the limit in `cell`.
        shadow_penalty: the penalty per blocked call that the limit amounts to in `cell`; None if it
            cannot be kept there.
        unmeasured_share: the part of `revenue` that is earned above the highest measured price.
        prices: for each occupancy from 0 to C − 1, with None for "reject".
        cell: the period at its mean load, as a `Cell` whose unit of time is the hour.
    """

    start: str
    days: int
    primary_rate: float
    erlangs: float
    can_keep_limit: bool
    channels_needed: int | None
    revenue: float
    blocking: float
    keeps_limit: bool
    real_clock_revenue: float
    real_clock_blocking: float
    busiest_day_blocking: float
    threshold_price: float | None
    threshold: int
    threshold_revenue: float
    threshold_blocking: float
    blocking_without_sales: float
    optimal_revenue: float
    shadow_penalty: float | None
    unmeasured_share: float
    real_clock_blocking_without_sales: float
    prices: tuple[float | None, ...] = field(repr=False)
    cell: Cell = field(repr=False)


class PricedDay:
    """A table of prices, indexed [period, occupancy], under a measured load.

    Attributes:
        periods: the figures of each.
        revenue, blocking: of the whole day, on the real clock. The revenue is per day.
        blocking_by_day: indexed [period, day], as for `busiest_day_blocking`; NaN for no data.
    """

    def __init__(self, solved: Solved, prices: Floats) -> None:
        promise, mean_cells, choices = solved
        self._promise = promise
        self.prices = _as_written(prices, promise.request.cell)
        real = promise.clock.whole_day(self.prices)
        self.revenue, self.blocking = day_totals(promise.clock, real)
        self.blocking_by_day = np.array(list(map(self._blocking_by_day, range(len(prices)), real)))
        self.periods = list(map(self._period, range(len(prices)), mean_cells, choices, real))

    def _blocking_by_day(self, period: int, real: Outcome) -> Floats:
        cell = self._promise.request.cell
        rates = self._promise.request.loads[period].single_days
        chances = steady_chances(rates, cell.demand(self.prices[period]), cell.service_rate)
        steady = np.where(rates == 0, 0.0, chances[-1])
        return steady if self._promise.request.mean_day else np.fmax(steady, real.blocking_by_day)

    def _period(self, period: int, mean: MeanCell, choice: Choice, real: Outcome) -> Period:
        promise = self._promise
        cell = mean.cell
        load = promise.request.loads[period]
        loads = promise.steady[period]
        prices = self.prices[period]
        revenue = loads.figures(prices).revenue
        blocking = loads.blocking(prices)
        worst = blocking if promise.request.mean_day else max(blocking, real.blocking)
        rule_prices = _as_written(choice.rule.table(cell), cell)
        measured = cell.demand.measured
        guessed = 0.0 if measured is None else loads.revenue_above(measured[:, 0].max(), prices)

        def shown(price: float) -> float | None:
            return None if price >= cell.max_price else _rounded(price)

        return Period(
            start=load.start,
            days=int(np.isfinite(load.single_days).sum()),
            primary_rate=cell.primary_rate,
            erlangs=cell.primary_rate / cell.service_rate,
            can_keep_limit=choice.can_keep_limit,
            channels_needed=choice.channels_needed,
            revenue=revenue,
            blocking=blocking,
            keeps_limit=is_within(worst, promise.limit),
            real_clock_revenue=real.revenue,
            real_clock_blocking=real.blocking,
            busiest_day_blocking=float(np.nanmax(self.blocking_by_day[period])),
            threshold_price=shown(choice.rule.price),
            threshold=choice.rule.threshold,
            threshold_revenue=loads.figures(rule_prices).revenue,
            threshold_blocking=loads.blocking(rule_prices),
            blocking_without_sales=promise.least_steady[period],
            optimal_revenue=mean.optimum.revenue if mean.optimum else 0.0,
            shadow_penalty=float(mean.optimum.shadow_penalty) if mean.optimum else None,
            unmeasured_share=guessed / revenue if revenue else 0.0,
            real_clock_blocking_without_sales=promise.least_real[period],
            prices=tuple(map(shown, prices.tolist())),
            cell=cell,
        )


def _as_written(prices: Floats, cell: Cell) -> Floats:
    """So that `check` finds the same figures for an unedited table."""
    rounded = np.maximum(np.vectorize(_rounded)(prices), cell.min_price)
    return np.where(prices < cell.max_price, rounded, prices)


def _rounded(price: float) -> float:
    return float(f"{price:.{PRICE_DIGITS}g}")


def is_within(blocking: float, limit: float) -> bool:
    return blocking <= limit * (1 + ROUNDING_ALLOWED)


def day_totals(clock: RealClock, periods: Sequence[Outcome]) -> tuple[float, float]:
    """The revenue per day, and the share of all the primary calls that are blocked."""
    revenues = np.array([period.revenue for period in periods])
    blockings = np.array([period.blocking for period in periods])
    intervals = [np.count_nonzero(traffic.hours.any(axis=1)) for traffic in clock.traffic]
    calls = np.array([traffic.calls_by_day.sum() for traffic in clock.traffic])
    blocking = blockings @ calls / calls.sum() if calls.any() else 0.0
    return float(revenues @ intervals * clock.interval_hours), float(blocking)
