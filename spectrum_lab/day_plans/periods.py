"""Each period of the day: its best prices, and what any table of prices earns and blocks in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spectrum_baselines import Solution, solve_optimal, solve_threshold
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.cells.single_price import SinglePriceSolution
from spectrum_baselines.solvers.limits.feasibility import more_channels_needed
from spectrum_baselines.solvers.solution import Optimum, evaluated
from spectrum_env import Cell
from spectrum_env.arrays import Floats
from spectrum_lab.day_plans.mean_day import PeriodLoad
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY
from spectrum_lab.day_plans.real_clock import Stretch, hours_at_occupancies, steady_state

NOTABLE = 1.1  # times the limit. A plan sits right at the limit, so any small change passes it
PRICE_DIGITS = 12  # so that a price on a grid reads 0.3, and not 0.30000000000000004


class SolvedPeriod(NamedTuple):
    """`optimum` and `threshold` are None if even `rejecting` breaks the limit."""

    cell: Cell
    rejecting: Solution
    optimum: Optimum | None = None
    threshold: SinglePriceSolution | None = None
    channels_needed: int | None = None

    @classmethod
    def of(cls, cell: Cell, price_levels: int | None) -> "SolvedPeriod":
        chain = CellChain(cell)
        rejecting = evaluated(chain, cell.max_price)
        if not rejecting.keeps_limit:
            more = more_channels_needed(chain)
            channels_needed = None if more is None else cell.channels + more
            return cls(cell, rejecting, channels_needed=channels_needed)
        optimum = solve_optimal(cell, price_levels, progress=False)
        return cls(cell, rejecting, optimum, solve_threshold(cell, price_levels))

    def best_prices(self) -> Floats:
        """A table that keeps the limit without drawing any price at random.

        The optimum's table has the higher price where it draws between two. If prices are far
        apart, that can give up more than the best threshold policy does.
        """
        if self.optimum is None or self.threshold is None:
            return np.array(self.rejecting.prices)
        rounded_up = evaluated(CellChain(self.cell), self.optimum.prices)
        best = max(rounded_up, self.threshold, key=lambda policy: policy.profit)
        return np.array(best.prices)


@dataclass(frozen=True)
class Period:
    """One period of a `DayPlan`. Rates and revenues are per hour, and prices are per call.

    A blocking is the share of the period's primary calls that find the cell full. It is 0 if there
    are none. Unless a name says otherwise, figures are for a mean load that lasts.

    Attributes:
        start: the time of day, such as "08:00".
        days: how many have data for it.
        primary_rate: the mean over those days.
        erlangs: the channels that those calls would keep busy.
        can_keep_limit: False if blocking is above the limit even with no sales.
        channels_needed: in that case, how many would keep the limit; otherwise None.
        revenue, blocking, keeps_limit: under `prices`.
        real_clock_revenue, real_clock_blocking: the same as the load changes through the mean day.
        busiest_day_blocking: under `prices`, at this period's load on the day when that is highest.
        threshold_price, threshold: the best rule that posts one price below some occupancy, and
            keeps the limit. The price is None if it sells nothing.
        threshold_revenue, threshold_blocking: under that rule.
        blocking_without_sales: if every secondary call is rejected.
        optimal_revenue: the most that any policy earns within the limit, if it may draw prices.
        shadow_penalty: the penalty per blocked call that the limit amounts to; None if it cannot
            be kept.
        unmeasured_share: the part of `revenue` that is earned above the highest measured price.
        prices: for each occupancy from 0 to C − 1, with None for "reject".
        cell: the period as a `Cell` whose unit of time is the hour, for solvers and agents.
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
    prices: tuple[float | None, ...] = field(repr=False)
    cell: Cell = field(repr=False)

    @property
    def _is_at_risk(self) -> bool:
        """Whether it keeps the limit at its mean load, but is well above it on the real clock."""
        assert self.cell.max_blocking is not None
        return self.keeps_limit and self.real_clock_blocking > NOTABLE * self.cell.max_blocking


class RealClock(NamedTuple):
    """Totals over some intervals of the mean day."""

    hours: float
    revenue: float
    primary_calls: float
    blocked_calls: float

    @classmethod
    def total(cls, parts: Sequence["RealClock"]) -> "RealClock":
        return cls(*np.sum(parts, axis=0).tolist())

    @property
    def blocking(self) -> float:
        return self.blocked_calls / self.primary_calls if self.primary_calls else 0.0


class PricedDay:
    """A table of prices, indexed [period, occupancy], under a measured load.

    Attributes:
        periods: the figures of each.
        real_clock: the totals of the whole day.
        blocking_by_day: indexed [period, day], at that day's own load; NaN where it has no data.
    """

    def __init__(
        self,
        loads: Sequence[PeriodLoad],
        solved: Sequence[SolvedPeriod],
        prices: Floats,
        interval: int,
    ) -> None:
        policies = [
            evaluated(CellChain(period.cell), row)
            for period, row in zip(solved, prices, strict=True)
        ]
        real_clocks = _on_the_real_clock(loads, policies, interval, solved[0].cell.service_rate)
        self.real_clock = RealClock.total(real_clocks)
        self.blocking_by_day = np.array(
            [
                _blocking_by_day(load, policy, period.cell.service_rate)
                for load, policy, period in zip(loads, policies, solved, strict=True)
            ]
        )
        parts = zip(loads, solved, policies, real_clocks, self.blocking_by_day, strict=True)
        self.periods = [_period(*each) for each in parts]


def _on_the_real_clock(
    loads: Sequence[PeriodLoad], policies: Sequence[Solution], interval: int, service_rate: float
) -> list[RealClock]:
    day: list[Stretch | None] = [None] * (MINUTES_IN_A_DAY // interval)
    for load, policy in zip(loads, policies, strict=True):
        for index, rate in _known_intervals(load, interval).items():
            day[index] = Stretch(interval / 60, rate, policy._demands[0])
    hours = hours_at_occupancies(day, service_rate)

    totals = []
    for load, policy in zip(loads, policies, strict=True):
        revenue_rates = policy._demands[0] * policy.prices
        intervals = [
            RealClock(
                hours=interval / 60,
                revenue=hours[index][:-1] @ revenue_rates,
                primary_calls=rate * interval / 60,
                blocked_calls=rate * hours[index][-1],
            )
            for index, rate in _known_intervals(load, interval).items()
        ]
        totals.append(RealClock.total(intervals))
    return totals


def _known_intervals(load: PeriodLoad, interval: int) -> dict[int, float]:
    """The rate in each interval that has data, by its number in the day."""
    numbered = enumerate(load.by_interval.tolist(), load.minute // interval)
    return {index: rate for index, rate in numbered if not np.isnan(rate)}


def _blocking_by_day(load: PeriodLoad, policy: Solution, service_rate: float) -> Floats:
    blocking = np.where(np.isnan(load.by_day), np.nan, 0.0)
    for rate in np.unique(load.by_day[load.by_day > 0]):
        blocking[load.by_day == rate] = steady_state(rate, policy._demands[0], service_rate)[-1]
    return blocking


def _period(
    load: PeriodLoad, solved: SolvedPeriod, policy: Solution, real: RealClock, by_day: Floats
) -> Period:
    cell = solved.cell
    threshold = solved.threshold

    def blocking_of(solution: Solution) -> float:
        return solution.primary_blocking if cell.primary_rate else 0.0

    def shown(price: float) -> float | None:
        return None if price >= cell.max_price else float(f"{price:.{PRICE_DIGITS}g}")

    return Period(
        start=load.start,
        days=int(np.isfinite(load.by_day).sum()),
        primary_rate=cell.primary_rate,
        erlangs=cell.primary_rate / cell.service_rate,
        can_keep_limit=solved.optimum is not None,
        channels_needed=solved.channels_needed,
        revenue=policy.revenue,
        blocking=blocking_of(policy),
        keeps_limit=policy.keeps_limit,
        real_clock_revenue=real.revenue / real.hours,
        real_clock_blocking=real.blocking,
        busiest_day_blocking=float(np.nanmax(by_day)),
        threshold_price=shown(threshold.price) if threshold else None,
        threshold=threshold.threshold if threshold else 0,
        threshold_revenue=threshold.revenue if threshold else 0.0,
        threshold_blocking=blocking_of(threshold or solved.rejecting),
        blocking_without_sales=blocking_of(solved.rejecting),
        optimal_revenue=solved.optimum.revenue if solved.optimum else 0.0,
        shadow_penalty=float(solved.optimum.shadow_penalty) if solved.optimum else None,
        unmeasured_share=policy.unmeasured_share,
        prices=tuple(map(shown, policy.prices.tolist())),
        cell=cell,
    )
