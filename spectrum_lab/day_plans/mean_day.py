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
    hours = load.measured * load.interval / 60
    # Days are set against the mean of the very intervals that they have. So one that lacks its
    # busiest interval is not taken for a quiet day.
    is_known = hours.any(axis=0)
    mean_day = load.calls.sum(axis=0) / np.where(is_known, hours.sum(axis=0), 1.0)
    expected = hours * mean_day
    # A day that is a little busier throughout shows in its total, long before in any one period.
    day_ratios = _real_ratios(load.calls.sum(axis=1), expected.sum(axis=1))

    loads = []
    for minute in range(0, MINUTES_IN_A_DAY, period):
        within = np.s_[:, minute // load.interval : (minute + period) // load.interval]
        calls = load.calls[within]
        measured_hours = hours[within]
        if not measured_hours.any():
            continue
        rate = float(calls.sum() / measured_hours.sum())
        by_interval = rate * _real_ratios(calls.sum(axis=0), rate * measured_hours.sum(axis=0))
        by_interval[~measured_hours.any(axis=0)] = np.nan
        own_ratios = _real_ratios(calls.sum(axis=1), day_ratios * expected[within].sum(axis=1))
        by_day = rate * day_ratios * own_ratios
        by_day[~measured_hours.any(axis=1)] = np.nan
        loads.append(PeriodLoad(minute, rate, by_interval, by_day))
    return loads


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
