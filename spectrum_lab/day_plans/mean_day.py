"""The mean day of a measured load, and how its intervals and its days depart from that."""

from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY, clock_text
from spectrum_lab.day_plans.reading.load_file import MeasuredLoad

SIGNIFICANCE = 0.001  # how seldom chance alone may pass for a real difference in load


class PeriodLoad(NamedTuple):
    """Rates are primary calls per hour. In the arrays, NaN stands for no data."""

    minute: int  # at which it starts
    rate: float
    by_interval: Floats  # of the mean day
    by_day: Floats

    @property
    def start(self) -> str:
        return clock_text(self.minute)


def period_loads(load: MeasuredLoad, period: int) -> list[PeriodLoad]:
    """One for each period of so many minutes that has any data."""
    periods = MINUTES_IN_A_DAY // period
    all_calls = np.split(load.calls, periods, axis=1)
    all_hours = np.split(load.measured * load.interval / 60, periods, axis=1)
    return [
        _period_load(index * period, calls, hours)
        for index, (calls, hours) in enumerate(zip(all_calls, all_hours, strict=True))
        if hours.any()
    ]


def _period_load(minute: int, calls: Floats, hours: Floats) -> PeriodLoad:
    """`calls` were counted in `hours`. Both are indexed [day, interval]."""
    rate = float(calls.sum() / hours.sum())
    by_interval = rate * _real_ratios(calls.sum(axis=0), rate * hours.sum(axis=0))
    # A day that lacks a period's busiest interval is not taken for a quiet one.
    by_day = rate * _real_ratios(calls.sum(axis=1), hours @ by_interval)
    by_interval[~hours.any(axis=0)] = np.nan
    by_day[~hours.any(axis=1)] = np.nan
    return PeriodLoad(minute, rate, by_interval, by_day)


def _real_ratios(counted: Floats, expected: Floats) -> Floats:
    """Counted over expected calls, less the scatter that Poisson arrivals have at a steady rate.

    The model has that scatter already, so leaving it in would count it twice. Pearson's dispersion
    test says whether there is any more, and each departure from 1 is shrunk to leave only that.
    """
    from scipy.special import chdtrc

    is_known = expected > 0
    ratios = np.divide(counted, expected, out=np.ones(len(counted)), where=is_known)
    dispersion = float(expected @ (ratios - 1) ** 2)
    freedom = int(is_known.sum()) - 1
    if freedom < 1 or chdtrc(freedom, dispersion) > SIGNIFICANCE:
        return np.ones(len(counted))
    return 1 + np.sqrt(1 - freedom / dispersion) * (ratios - 1)
