"""The days on the real clock, where calls that began in one period are still going in the next.

Periods are counted among those that have data. Chances are indexed [occupancy, day]. They are NaN
after a time without data, and that day then goes on from the steady state of its next load.

Each day begins with the calls that are still in progress from the day before. If the day before was
not chosen, it begins with the calls from its own evening. The forward equations are followed to
within about 0.2% of a period's blocking.
"""

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_lab.day_plans.forward_equations import advance
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY
from spectrum_lab.day_plans.request import Request
from spectrum_lab.day_plans.steady import steady_chances

CALL_LENGTHS_TO_FORGET = 20  # the start has then left a trace of about e⁻²⁰


class Outcome(NamedTuple):
    """Of one period, over all the days."""

    revenue: float  # per hour
    blocking: float
    blocking_by_day: Floats  # NaN for a day without calls
    next_start: Floats  # the chances with which the next period begins


class RealClock:
    """Follows the request's real days, or else their mean day.

    Attributes:
        traffic: that of each period.
        memory: for how many periods a call may still matter.
    """

    def __init__(self, request: Request, mean_day: bool = False) -> None:
        self.traffic = [load.mean_day if mean_day else load.real_days for load in request.loads]
        self.memory = math.ceil(CALL_LENGTHS_TO_FORGET * request.call_length / request.period)
        self.interval_hours = request.load.interval / 60
        self._request = request
        # At midnight each day inherits from the day before, or without that, from its own evening.
        dates = [] if mean_day else request.load.days or []
        places = {date: place for place, date in enumerate(dates)}
        self._eves = [places.get(date - timedelta(1), places[date]) for date in dates] or [0]

    def follow(self, period: int, start: Floats, prices: Floats) -> Outcome:
        cell = self._request.cell
        traffic = self.traffic[period]
        demands = cell.demand(prices)
        chances = start.copy()
        revenue = 0.0
        blocked = np.zeros(len(self._eves))
        for rates, measured_hours in zip(traffic.rates, traffic.hours, strict=True):
            resumes = np.isnan(chances[0]) & (measured_hours > 0)
            if resumes.any():
                chances[:, resumes] = steady_chances(rates[resumes], demands, cell.service_rate)
            chances, shares = advance(
                chances, rates, demands, cell.service_rate, self.interval_hours
            )
            revenue += np.nansum(measured_hours * ((demands * prices) @ shares[:-1]))
            blocked += np.nan_to_num(measured_hours * rates * shares[-1])
        blocked = np.maximum(blocked, 0.0)
        offered = traffic.calls_by_day
        return Outcome(
            revenue=float(revenue / traffic.hours.sum()),
            blocking=float(blocked.sum() / offered.sum()) if offered.any() else 0.0,
            blocking_by_day=blocked / np.where(offered > 0, offered, np.nan),
            next_start=self.handed_on(period, chances),
        )

    def handed_on(self, period: int, chances: Floats) -> Floats:
        """The start of the next period, given the end of this one."""
        loads = self._request.loads
        following = loads[(period + 1) % len(loads)].number
        if following != (loads[period].number + 1) % (MINUTES_IN_A_DAY // self._request.period):
            return np.full_like(chances, np.nan)
        return chances[:, self._eves] if following == 0 else chances

    def onwards(
        self, first: int, count: int, start: Floats, table: Floats
    ) -> Iterator[tuple[int, Outcome]]:
        """So many periods, round the clock. `table` has prices indexed [period, occupancy]."""
        for step in range(first, first + count):
            period = step % len(table)
            outcome = self.follow(period, start, table[period])
            yield period, outcome
            start = outcome.next_start

    def start_of(self, period: int, table: Floats) -> Floats:
        start = np.full((table.shape[1] + 1, len(self._eves)), np.nan)
        for _, outcome in self.onwards(period - self.memory, self.memory, start, table):
            start = outcome.next_start
        return start

    def whole_day(self, table: Floats) -> list[Outcome]:
        """Without the chances, which for a large cell would fill the memory."""
        outcomes = self.onwards(0, len(table), self.start_of(0, table), table)
        return [outcome._replace(next_start=np.empty(0)) for _, outcome in outcomes]
