"""The promise that a plan keeps, and how many channels it takes.

In each period, over all the chosen days, the share of primary calls that are blocked is within the
limit. That must hold on the real clock, and also with each day's load held steady, so that no
period relies on a quiet one before it.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.sizes import MAX_PLANNED_CHANNELS
from spectrum_lab.day_plans.real_clock import Outcome, RealClock
from spectrum_lab.day_plans.request import Request
from spectrum_lab.day_plans.steady import Figures, SteadyLoads


class Promise:
    """Under `mean_day`, the only day is the mean one. Lists have an entry for each period.

    Attributes:
        rejecting: a table that sells nothing, indexed [period, occupancy].
        least_steady, least_real: the blocking under that table, at steady loads and on the clock.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self.limit = request.max_blocking
        self.clock = RealClock(request, request.mean_day)
        self.steady = [SteadyLoads.of(request.cell, traffic) for traffic in self.clock.traffic]
        self.rejecting = self._rejecting(request.cell.channels)
        self.least_steady = [loads.blocking(self.rejecting[0]) for loads in self.steady]
        self.least_real = [figures.blocking for figures in self.clock.whole_day(self.rejecting)]

    def can_be_kept(self, period: int) -> bool:
        return max(self.least_steady[period], self.least_real[period]) <= self.limit

    def channels_needed(self, period: int) -> int | None:
        """Where it cannot be kept. None if no cell that can be planned is large enough."""

        def suffices_steadily(channels: int) -> bool:
            return self.steady[period].blocking(self._rejecting(channels)[period]) <= self.limit

        def suffices_on_the_clock(channels: int) -> bool:
            table = self._rejecting(channels)
            outcome = self.clock.follow(period, self.clock.start_of(period, table), table[period])
            return outcome.blocking <= self.limit

        cell = self.request.cell
        carried = (1 - self.limit) * self.request.loads[period].rate / cell.service_rate
        too_few = max(cell.channels, int(carried) - 1)
        too_many = MAX_PLANNED_CHANNELS + 1
        needed = first_of(range(too_few + 1, too_many), suffices_steadily)
        if needed is None:
            return None
        return first_of(range(needed, too_many), suffices_on_the_clock)

    def _rejecting(self, channels: int) -> Floats:
        return np.full((len(self.request.loads), channels), self.request.cell.max_price)


class Trials:
    """Tries tables of prices in one period, which begins with the chances `start`.

    A table's calls must also leave each later period able to keep the limit on the real clock, if
    it could do so when nothing is sold.
    """

    def __init__(self, promise: Promise, period: int, start: Floats, limit: float) -> None:
        self.limit = limit
        self._promise = promise
        self._period = period
        self._start = start
        self._outcomes: dict[bytes, Outcome] = {}
        self._steady = promise.steady[period]
        self._figures: dict[bytes, Figures] = {}

    def outcome(self, prices: Floats) -> Outcome:
        key = prices.tobytes()
        if key not in self._outcomes:
            self._outcomes[key] = self._promise.clock.follow(self._period, self._start, prices)
        return self._outcomes[key]

    def _steady_figures(self, prices: Floats) -> Figures:
        key = prices.tobytes()
        if key not in self._figures:
            self._figures[key] = self._steady.figures(prices)
        return self._figures[key]

    def revenue(self, prices: Floats) -> float:
        return self._steady_figures(prices).revenue

    def allow(self, prices: Floats) -> bool:
        return self._steady_strain(prices) <= 1 and self.strain(prices) <= 1

    def strain(self, prices: Floats) -> float:
        """The largest share that they take of any room between selling nothing and the limit."""
        outcome = self.outcome(prices)
        least = self._promise.least_real[self._period]
        own = max(self._steady_strain(prices), _share_of_room(outcome.blocking, least, self.limit))
        return max(own, self._later_strain(outcome.next_start)) if self._can_harm_later else own

    def _steady_strain(self, prices: Floats) -> float:
        blocking = self._steady_figures(prices).blocking if self._steady.has_calls else 0.0
        return _share_of_room(blocking, self._promise.least_steady[self._period], self.limit)

    @cached_property
    def _can_harm_later(self) -> bool:
        """No prices can do more harm than to hand on a full cell."""
        full = np.zeros_like(self._start)
        full[-1] = 1
        return self._later_strain(self._promise.clock.handed_on(self._period, full)) > 1

    def _later_strain(self, start: Floats) -> float:
        promise = self._promise
        later = promise.clock.onwards(
            self._period + 1, promise.clock.memory, start, promise.rejecting
        )
        strains = [
            _share_of_room(outcome.blocking, promise.least_real[period], promise.limit)
            for period, outcome in later
            if promise.least_real[period] < promise.limit
        ]
        return max(strains, default=0.0)


def _share_of_room(blocking: float, least: float, limit: float) -> float:
    return (blocking - least) / (limit - least) if limit > least else np.inf


def first_of(numbers: range, holds: Callable[[int], bool]) -> int | None:
    """The first of which it holds, given that it holds of all later ones. Early ones cost least."""
    low, high = 0, 1
    while low < len(numbers):
        high = min(high, len(numbers))
        if holds(numbers[high - 1]):
            return numbers[bisect_left(numbers, True, low, high - 1, key=holds)]
        low, high = high, 2 * high
    return None
