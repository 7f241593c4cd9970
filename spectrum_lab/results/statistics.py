"""Means over seeds, and 95% intervals that hold their level with few seeds.

In version 1 of the suite and in `compare`, a score over n seeds is their interquartile mean. Its
interval is that score plus or minus a standard error times Student's t for n − 1 degrees of
freedom. We use the larger of two standard errors: that of the plain mean, and Tukey and
McLaughlin's for the trimmed mean. The interval is cut off at 1, since no policy beats the optimum.
In simulations with 2 to 50 normally distributed seeds, it holds the true mean 95% to 96% of the
time.

For the mean over tasks, the same method is applied to each seed's sum over the tasks. In version 1,
a task with a negative score counts as 0, so one whose true score is near 0 looks better than it is.
We therefore test which tasks lie above 0, by Holm's method at the level 2.5%, and apply the method
to those alone. `mean_over_tasks` says what the others add. In simulations with up to nine tasks
near 0, this interval holds the truth at least 95% of the time, whether or not the seeds are
correlated across tasks.

In version 2, each seed has its own models, so `clipped_mean` uses Student's interval for
independent samples. With five seeds, the interval of the mean score holds the truth 94% to 95% of
the time, and that of one family or level 89% to 94%. It does worse for an agent that loses money in
most runs, because its clipped scores are skewed.

tests/lab/results/test_statistics.py has the simulations of the mean scores.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env.arrays import Floats

Interval = tuple[float, float]
TIE = 1e-9  # scores this close differ only by rounding
TAIL = 0.025  # the chance that a 95% interval misses on one side


class Estimate(NamedTuple):
    """A figure and its 95% interval, which is None if it rests on a single seed."""

    value: float
    interval: Interval | None

    def margins(self) -> Floats:
        """How far the interval reaches below the value, and above it."""
        assert self.interval is not None
        return np.abs(np.subtract(self.interval, self.value))


class BiasedEstimate(Estimate):
    """A mean over tasks, of which several lie near the floor and so look better than they are.

    Its margins are mostly bias, which does not average out against another figure's error.
    """


def interquartile_mean(values: ArrayLike) -> Floats:
    """The mean over the last axis, less its lowest and highest quarter (rounded down)."""
    ordered = np.sort(values, axis=-1)
    cut = ordered.shape[-1] // 4
    return ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1)


def seed_interval(values: ArrayLike) -> Interval:
    """The 95% interval of the interquartile mean of two or more seeds."""
    mean = float(interquartile_mean(values))
    half_width = _half_width(np.array([values], float))
    return mean - half_width, min(mean + half_width, _highest_possible(values))


def _highest_possible(scores: ArrayLike) -> float:
    """No true score passes the optimum. But a simulated one may, and then nothing is assumed."""
    best = float(np.max(scores))
    return max(best, 1.0) if best <= 1 + TIE else np.inf


def _half_width(scores: Floats) -> float:
    return float(stdtrit(scores.shape[1] - 1, 1 - TAIL) * _standard_error(scores))


def _standard_error(scores: Floats) -> float:
    """Of the sum of the interquartile means of some rows, which have a column for each seed.

    It is the larger of the plain mean's and the trimmed mean's. Tukey and McLaughlin's for the
    trimmed mean would be 0 whenever the middle seeds tie, as they often do. Rows are summed seed by
    seed, so that a seed may be lucky on all tasks at once.
    """
    seeds = scores.shape[1]
    cut = seeds // 4
    kept = seeds - 2 * cut
    ordered = np.sort(scores)
    winsorized = np.clip(scores, ordered[:, [cut]], ordered[:, [seeds - 1 - cut]])
    plain_variance = scores.sum(axis=0).var() / (seeds - 1)
    trimmed_variance = winsorized.sum(axis=0).var() * seeds / (kept * (kept - 1))
    return math.sqrt(max(plain_variance, trimmed_variance))


def mean_over_tasks(tasks: Sequence[Sequence[float]], floored: bool) -> Estimate:
    """The mean of each task's interquartile mean over its seeds. A task with no scores counts as 0.

    If they are `floored`, so does one with a negative mean. The floor biases a task near it upward,
    and such biases add up. So a task that is not shown to lie above the floor adds nothing to the
    interval's lower end, and its own upper end to the interval's.
    """
    scored = [np.array(seeds, float) for seeds in tasks if len(seeds)]
    floor = 0.0 if floored else -np.inf
    mean = sum(max(float(interquartile_mean(seeds)), floor) for seeds in scored) / len(tasks)
    if not scored or min(map(len, scored)) < 2:
        return Estimate(mean, None)

    doubtful, clear = _split_at_the_floor(scored) if floored else ([], scored)
    low, high = _interval_of_sum(clear)
    at_most = [max(seed_interval(seeds)[1], 0.0) for seeds in doubtful]
    low = max(low / len(tasks), floor)
    high = min((high + sum(at_most)) / len(tasks), _highest_possible(np.concatenate(scored)))
    kind = BiasedEstimate if np.count_nonzero(at_most) > 1 else Estimate
    return kind(mean, (low, high))


def _split_at_the_floor(tasks: list[Floats]) -> tuple[list[Floats], list[Floats]]:
    """Those that may lie at or below 0, and those that Holm's test shows to lie above it."""
    chances = [_chance_if_at_the_floor(seeds) for seeds in tasks]
    order = np.argsort(chances)
    shown = 0
    while shown < len(tasks) and chances[order[shown]] < TAIL / (len(tasks) - shown):
        shown += 1
    clearest_first = [tasks[index] for index in order]
    return clearest_first[shown:], clearest_first[:shown]


def _chance_if_at_the_floor(seeds: Floats) -> float:
    """The one-sided p-value of its interquartile mean."""
    error = max(_standard_error(seeds[np.newaxis]), TIE)
    return float(stdtr(len(seeds) - 1, -interquartile_mean(seeds) / error))


def _interval_of_sum(tasks: list[Floats]) -> Interval:
    """Of their interquartile means. One that lacks some seeds is taken to be independent."""
    most_seeds = max(map(len, tasks), default=0)
    together = [seeds for seeds in tasks if len(seeds) == most_seeds]
    half_widths = [_half_width(seeds[np.newaxis]) for seeds in tasks if len(seeds) < most_seeds]
    if together:
        half_widths.append(_half_width(np.array(together)))
    total = sum(float(interquartile_mean(seeds)) for seeds in tasks)
    half_width = math.hypot(*half_widths)
    return total - half_width, total + half_width


def plain_mean(samples: ArrayLike) -> Estimate:
    """Of independent samples, with Student's interval."""
    values = np.asarray(samples, float)
    mean = float(values.mean())
    if len(values) < 2:
        return Estimate(mean, None)
    error = values.std(ddof=1) / math.sqrt(len(values))
    half_width = float(stdtrit(len(values) - 1, 1 - TAIL) * error)
    return Estimate(mean, (mean - half_width, mean + half_width))


def clipped_mean(scores: ArrayLike) -> Estimate:
    """The plain mean of scores that are first clipped at 0."""
    mean, interval = plain_mean(np.maximum(scores, 0.0))
    if interval is None:
        return Estimate(mean, None)
    low, high = interval
    return Estimate(mean, (max(low, 0.0), min(high, _highest_possible(scores))))


def difference(first: Estimate, second: Estimate) -> Estimate:
    """Of two independent figures. Their margins add in quadrature, unless one is biased."""
    value = first.value - second.value
    if first.interval is None or second.interval is None:
        return Estimate(value, None)
    is_biased = isinstance(first, BiasedEstimate) or isinstance(second, BiasedEstimate)
    combined = np.add if is_biased else np.hypot
    below, above = combined(first.margins(), second.margins()[::-1])
    return Estimate(value, (float(value - below), float(value + above)))


def chance_of_better(first: ArrayLike, second: ArrayLike) -> float:
    """The share of all pairs of runs in which the first scores higher. A tie counts as half."""
    ordered = np.sort(second)
    beaten = ordered.searchsorted(np.subtract(first, TIE))
    beaten_or_tied = ordered.searchsorted(np.add(first, TIE))
    return float((beaten + beaten_or_tied).mean() / (2 * len(ordered)))


def scores_by_step(curves: Sequence[Sequence[CurvePoint]]) -> dict[int, list[float]]:
    """Each seed's latest score, at every step where one has a point and all have begun."""
    scored = [{p.steps: p.score for p in curve if p.score is not None} for curve in curves]
    if not all(scored):
        return {}
    own_steps = [sorted(curve) for curve in scored]
    start = max(steps[0] for steps in own_steps)
    by_step = {}
    for step in sorted({step for steps in own_steps for step in steps if step >= start}):
        latest = [steps[bisect_right(steps, step) - 1] for steps in own_steps]
        by_step[step] = [curve[at] for curve, at in zip(scored, latest, strict=True)]
    return by_step


def mean_curve(curves: Sequence[Sequence[CurvePoint]]) -> list[tuple[int, float | None]]:
    """The interquartile mean score over seeds, at each step of `scores_by_step`."""
    return [(step, float(interquartile_mean(row))) for step, row in scores_by_step(curves).items()]
