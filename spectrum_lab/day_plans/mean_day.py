"""The mean day of a measured load, and how its intervals and its days depart from that."""

from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY, clock_text
from spectrum_lab.day_plans.reading.load_file import MeasuredLoad

# How seldom chance alone may pass for a real difference. A plan makes about 25 such tests.
SIGNIFICANCE = 0.0001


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
    day_ratios = _real_day_ratios(load.calls.sum(axis=1), expected.sum(axis=1))

    loads = []
    for minute in range(0, MINUTES_IN_A_DAY, period):
        within = np.s_[:, minute // load.interval : (minute + period) // load.interval]
        calls = load.calls[within]
        measured_hours = hours[within]
        if not measured_hours.any():
            continue
        rate = float(calls.sum() / measured_hours.sum())
        by_interval = rate * _without_chance(calls.sum(axis=0), rate * measured_hours.sum(axis=0))
        by_interval[~measured_hours.any(axis=0)] = np.nan
        own_ratios = _real_day_ratios(calls.sum(axis=1), day_ratios * expected[within].sum(axis=1))
        by_day = rate * day_ratios * own_ratios
        by_day[~measured_hours.any(axis=1)] = np.nan
        loads.append(PeriodLoad(minute, rate, by_interval, by_day))
    return loads


class _Scatter(NamedTuple):
    ratios: Floats  # of counted to expected calls
    mean: float
    dispersion: float  # Pearson's statistic
    freedom: int

    @classmethod
    def of(cls, counted: Floats, expected: Floats) -> "_Scatter":
        is_known = expected > 0
        ratios = np.divide(counted, expected, out=np.ones(len(counted)), where=is_known)
        mean = float(counted.sum() / expected.sum()) if is_known.any() else 1.0
        return cls(ratios, mean, float(expected @ (ratios - mean) ** 2), int(is_known.sum()) - 1)


def _without_chance(counted: Floats, expected: Floats) -> Floats:
    """Counted over expected calls, less the scatter that Poisson arrivals have at a steady rate.

    The model has that scatter already, so leaving it in would count it twice. Each departure from
    the mean is shrunk, so that only the rest of their variance is left.
    """
    ratios, mean, dispersion, freedom = _Scatter.of(counted, expected)
    real_share = np.sqrt(1 - freedom / dispersion) if dispersion > freedom > 0 else 0.0
    return mean + real_share * (ratios - mean)


def _real_day_ratios(counted: Floats, expected: Floats) -> Floats:
    """As `_without_chance`, but stricter, since a single day is enough for a warning.

    A count that lies beyond all chance is kept as it is. The others are taken to be equal, unless
    Pearson's dispersion test shows that they differ.
    """
    from scipy.special import chdtrc, chdtri, kl_div

    ratios, _, _, freedom = _Scatter.of(counted, expected)
    deviances = 2 * kl_div(counted, expected)  # nearly chi-squared, even for small counts
    is_ordinary = deviances <= chdtri(1, SIGNIFICANCE / max(freedom, 1))
    ordinary = (counted[is_ordinary], expected[is_ordinary])
    _, mean, dispersion, freedom = _Scatter.of(*ordinary)
    do_differ = freedom > 0 and chdtrc(freedom, dispersion) <= SIGNIFICANCE
    ratios[is_ordinary] = _without_chance(*ordinary) if do_differ else mean
    return ratios
