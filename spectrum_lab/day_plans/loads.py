"""From counts of calls to each period's rates, on the real days and on their mean day.

Counts vary at random even when the rate is steady, and the model already allows for that. So in
each period, the days' rates are shrunk towards their mean, until their variance is that of the
counts less the Poisson part. The same is done for the intervals within a period. A day whose counts
are much further from the mean than chance could explain is not shrunk.
"""

from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Booleans, Floats
from spectrum_lab.day_plans.reading.durations import MINUTES_IN_A_DAY, clock_text
from spectrum_lab.day_plans.reading.load_file import MeasuredLoad

# How seldom chance alone may pass for a real difference. A plan makes about 25 such tests.
SIGNIFICANCE = 0.0001


class Traffic(NamedTuple):
    """One period's primary calls per hour, on each of some days."""

    rates: Floats  # indexed [interval, day], with NaN for no data
    hours: Floats  # for which each of those was measured
    day_rates: Floats  # each day's rate over the whole period

    @property
    def calls_by_day(self) -> Floats:
        return np.nansum(self.rates * self.hours, axis=0)


class PeriodLoad(NamedTuple):
    """Rates are primary calls per hour."""

    number: int  # among all the periods of the day, with or without data
    start: str
    rate: float
    real_days: Traffic
    mean_day: Traffic
    counted_days: Floats  # each day's rate as the file has it, with NaN for no data
    single_days: Floats  # the same, less any difference between days that may be chance


def period_loads(load: MeasuredLoad, period: int, first_minute: int) -> list[PeriodLoad]:
    """One for each period of so many minutes that has any data."""
    hours = load.measured * load.interval / 60
    # Days are set against the mean of the very intervals that they have. So one that lacks its
    # busiest interval is not taken for a quiet day.
    is_known = hours.any(axis=0)
    mean_day = load.calls.sum(axis=0) / np.where(is_known, hours.sum(axis=0), 1.0)
    expected = hours * mean_day
    # A day that is a little busier throughout shows in its total, long before in any one period.
    day_ratios = _day_ratios(load.calls.sum(axis=1), expected.sum(axis=1))

    loads = []
    for number, minute in enumerate(range(0, MINUTES_IN_A_DAY, period)):
        within = np.s_[:, minute // load.interval : (minute + period) // load.interval]
        calls = load.calls[within]
        measured_hours = hours[within]
        if not measured_hours.any():
            continue
        rate = float(calls.sum() / measured_hours.sum())
        mean = _mean_day(calls, measured_hours, rate, load.interval)
        real = _real_days(calls, measured_hours, expected[within], mean)
        own_ratios = _day_ratios(calls.sum(axis=1), day_ratios * expected[within].sum(axis=1))
        has_data = measured_hours.any(axis=1)
        counted_days = calls.sum(axis=1) / np.where(has_data, measured_hours.sum(axis=1), np.nan)
        single_days = np.where(has_data, rate * day_ratios * own_ratios, np.nan)
        start = clock_text((first_minute + minute) % MINUTES_IN_A_DAY)
        loads.append(PeriodLoad(number, start, rate, real, mean, counted_days, single_days))
    return loads


def _mean_day(calls: Floats, hours: Floats, rate: float, interval: int) -> Traffic:
    """`calls` and `hours` are indexed [day, interval of the period]."""
    is_known = hours.sum(axis=0)[:, np.newaxis] > 0
    ratios = _without_chance(calls.sum(axis=0), rate * hours.sum(axis=0))
    rates = np.where(is_known, rate * ratios[:, np.newaxis], np.nan)
    return Traffic(rates, is_known * interval / 60, np.array([rate]))


def _real_days(calls: Floats, hours: Floats, expected: Floats, mean_day: Traffic) -> Traffic:
    """The mean day, times how busy each day is in this period, times its bursts within it."""
    totals = (calls.sum(axis=1), expected.sum(axis=1))
    day_ratios = _day_ratios(*totals, significance=1.0)
    without_bursts = expected * _Scatter.of(*totals).ratios[:, np.newaxis]
    bursts = _bursts(calls, without_bursts)
    rates = np.where(hours.T > 0, mean_day.rates * day_ratios * bursts.T, np.nan)
    return Traffic(rates, hours.T, mean_day.day_rates * day_ratios)


class _Scatter(NamedTuple):
    ratios: Floats  # of counted to expected calls
    mean: float
    dispersion: float  # Pearson's statistic
    freedom: int

    @classmethod
    def of(cls, counted: Floats, expected: Floats, fitted: int = 1) -> "_Scatter":
        """`fitted` is how many numbers were estimated from these counts."""
        is_known = expected > 0
        ratios = np.divide(counted, expected, out=np.ones(len(counted)), where=is_known)
        mean = float(counted.sum() / expected.sum()) if is_known.any() else 1.0
        dispersion = float(expected @ (ratios - mean) ** 2)
        return cls(ratios, mean, dispersion, int(is_known.sum()) - fitted)


def _without_chance(counted: Floats, expected: Floats, fitted: int = 1) -> Floats:
    """Counted over expected calls, less the scatter that Poisson arrivals have at a steady rate.

    The model has that scatter already, so leaving it in would count it twice. Each departure from
    the mean is shrunk, so that only the rest of their variance is left.
    """
    ratios, mean, dispersion, freedom = _Scatter.of(counted, expected, fitted)
    real_share = np.sqrt(1 - freedom / dispersion) if dispersion > freedom > 0 else 0.0
    return mean + real_share * (ratios - mean)


def _day_ratios(counted: Floats, expected: Floats, significance: float = SIGNIFICANCE) -> Floats:
    """As `_without_chance`, but the count of a day that is not ordinary is kept as it is.

    The others are taken to be equal, unless Pearson's test shows that they differ.
    """
    from scipy.special import chdtrc

    ratios = _Scatter.of(counted, expected).ratios
    is_ordinary = _are_ordinary(counted[:, np.newaxis], expected[:, np.newaxis])
    ordinary = (counted[is_ordinary], expected[is_ordinary])
    _, mean, dispersion, freedom = _Scatter.of(*ordinary)
    do_differ = freedom > 0 and chdtrc(freedom, dispersion) <= significance
    ratios[is_ordinary] = _without_chance(*ordinary) if do_differ else mean
    return ratios


def _bursts(counted: Floats, expected: Floats) -> Floats:
    """Likewise by [day, interval], where `expected` has the same totals in both directions."""
    ratios = np.divide(counted, expected, out=np.ones_like(counted), where=expected > 0)
    is_ordinary = _are_ordinary(counted, expected)
    counted, expected = counted[is_ordinary], expected[is_ordinary]
    totals = int(expected.any(axis=0).sum() + expected.any(axis=1).sum()) - 1
    shrunk = _without_chance(counted.ravel(), expected.ravel(), fitted=totals)
    ratios[is_ordinary] = shrunk.reshape(counted.shape)
    return ratios


def _are_ordinary(counted: Floats, expected: Floats) -> Booleans:
    """False for a day whose row of counts lies beyond all chance.

    Shrinking such a day with the others would hide its peak, and the calls that the peak blocks.
    """
    from scipy.special import chdtri, kl_div

    deviances = 2 * kl_div(counted, expected).sum(axis=1)  # nearly chi-squared, even if small
    other_days = max(int(expected.any(axis=1).sum()) - 1, 1)
    return deviances <= chdtri(counted.shape[1], SIGNIFICANCE / other_days)
