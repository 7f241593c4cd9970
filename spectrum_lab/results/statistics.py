"""Interquartile means over seeds, and 95% intervals that hold their level with few seeds."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env.arrays import Floats

Interval = tuple[float, float]
TIE = 1e-9  # scores this close differ only by rounding


class Estimate(NamedTuple):
    """A figure and its 95% interval, which is None if it rests on a single seed."""

    value: float
    interval: Interval | None

    def margins(self) -> Floats:
        """How far the interval reaches below the value, and above it."""
        assert self.interval is not None
        return np.abs(np.subtract(self.interval, self.value))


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
    """Student's, for the sum of the interquartile means of some rows with a column for each seed.

    The standard error is the larger of the plain mean's and the trimmed mean's. Tukey and
    McLaughlin's for the trimmed mean would be 0 whenever the middle seeds tie, as they often do.
    Rows are summed seed by seed, so that a seed may be lucky on all tasks at once.
    """
    seeds = scores.shape[1]
    cut = seeds // 4
    kept = seeds - 2 * cut
    ordered = np.sort(scores)
    winsorized = np.clip(scores, ordered[:, [cut]], ordered[:, [seeds - 1 - cut]])
    plain_variance = scores.sum(axis=0).var() / (seeds - 1)
    trimmed_variance = winsorized.sum(axis=0).var() * seeds / (kept * (kept - 1))
    return float(stdtrit(seeds - 1, 0.975) * np.sqrt(max(plain_variance, trimmed_variance)))


def mean_over_tasks(tasks: Sequence[Sequence[float]], floored: bool) -> Estimate:
    """The mean of each task's interquartile mean over its seeds. A task with no scores counts as 0.

    If they are `floored`, so does one with a negative mean. Where the floor may matter, a task's
    own interval is floored instead, and its margins are added to the others' in quadrature.
    """
    scored = [np.array(seeds, float) for seeds in tasks if len(seeds)]
    floor = 0.0 if floored else -np.inf
    means = [max(float(interquartile_mean(seeds)), floor) for seeds in scored]
    mean = sum(means) / len(tasks)
    if not scored or min(map(len, scored)) < 2:
        return Estimate(mean, None)

    most_seeds = max(map(len, scored))
    together = []
    squares = np.zeros(2)
    for seeds, task_mean in zip(scored, means, strict=True):
        low, high = seed_interval(seeds)
        if low >= floor and len(seeds) == most_seeds:
            together.append(seeds)
            continue
        squares += Estimate(task_mean, (max(low, floor), max(high, floor))).margins() ** 2
    if together:
        squares += _half_width(np.array(together)) ** 2
    below, above = np.sqrt(squares) / len(tasks)
    low = max(float(mean - below), floor)
    high = min(float(mean + above), _highest_possible(np.concatenate(scored)))
    return Estimate(mean, (low, high))


def difference(first: Estimate, second: Estimate) -> Estimate:
    """Of two independent figures. Margins added in quadrature hold at least their level."""
    value = first.value - second.value
    if first.interval is None or second.interval is None:
        return Estimate(value, None)
    below, above = np.hypot(first.margins(), second.margins()[::-1])
    return Estimate(value, (float(value - below), float(value + above)))


def chance_of_better(first: Sequence[float], second: Sequence[float]) -> float:
    """The share of all pairs of runs in which the first scores higher. A tie counts as half."""
    ordered = np.sort(second)
    beaten = ordered.searchsorted(np.subtract(first, TIE))
    beaten_or_tied = ordered.searchsorted(np.add(first, TIE))
    return float((beaten + beaten_or_tied).mean() / (2 * len(second)))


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
