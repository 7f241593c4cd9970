"""The interquartile mean over seeds, and its bootstrap interval."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env.arrays import Floats

RESAMPLES = 2_000


def interquartile_mean(values: ArrayLike) -> Floats:
    """The mean over the last axis, less its lowest and highest quarter (rounded down)."""
    ordered = np.sort(values, axis=-1)
    cut = ordered.shape[-1] // 4
    return ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1)


def bootstrap_interval(values: ArrayLike) -> tuple[float, float]:
    """The 95% percentile interval of the interquartile mean. The same values give the same one."""
    return _middle_95(_resampled_means(np.sort(values), np.random.default_rng(0)))


def floored_mean(tasks: Sequence[Sequence[float]]) -> tuple[float, tuple[float, float] | None]:
    """The mean over tasks of each one's interquartile mean, floored at 0, and its 95% interval.

    The bootstrap is stratified: seeds are drawn anew within each task, and tasks stay fixed. A
    task with no scores counts as 0. There is no interval if a task has a single seed.
    """
    generator = np.random.default_rng(0)
    scored = [np.sort(seeds) for seeds in tasks if len(seeds)]
    mean = sum(max(float(interquartile_mean(seeds)), 0.0) for seeds in scored) / len(tasks)
    if not scored or min(map(len, scored)) < 2:
        return mean, None
    resampled = [_resampled_means(seeds, generator) for seeds in scored]
    return mean, _middle_95(np.maximum(resampled, 0.0).sum(axis=0) / len(tasks))


def _resampled_means(values: Floats, generator: np.random.Generator) -> Floats:
    return interquartile_mean(generator.choice(values, (RESAMPLES, len(values))))


def _middle_95(samples: Floats) -> tuple[float, float]:
    low, high = np.quantile(samples, [0.025, 0.975])
    return float(low), float(high)


def scores_by_step(curves: Sequence[Sequence[CurvePoint]]) -> dict[int, list[float]]:
    """Each seed's score, at the steps where all seeds have one."""
    scored = [{p.steps: p.score for p in curve if p.score is not None} for curve in curves]
    steps = sorted(set.intersection(*map(set, scored)))
    return {step: [curve[step] for curve in scored] for step in steps}


def mean_curve(curves: Sequence[Sequence[CurvePoint]]) -> list[tuple[int, float | None]]:
    """The interquartile mean score over seeds, at each step that they share."""
    return [(step, float(interquartile_mean(row))) for step, row in scores_by_step(curves).items()]
