"""An agent's scores as an array of seeds by tasks, which is the form that rliable takes."""

from collections.abc import Mapping, Sequence

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_lab.results.suite import SUITES
from spectrum_lab.results.summary import Row, Summary


def array_of_columns(columns: Sequence[Mapping[int, float]], seeds: list[int]) -> Floats:
    """Each column has one task's scores by seed. A seed that it lacks is NaN."""
    return np.array([[column.get(seed, np.nan) for column in columns] for seed in seeds])


def array_of_row(row: Row, seeds: list[int], scored_seeds: Mapping[str, list[int]]) -> Floats:
    """A task with no scores counts as 0, as it does in the summary.

    `scored_seeds` gives the seed of each score, for any task whose scores may not follow `seeds`.
    """
    columns = []
    for name, task in row.tasks.items():
        if task.scores:
            columns.append(dict(zip(scored_seeds.get(name, seeds), task.scores, strict=True)))
        else:
            columns.append(dict.fromkeys(seeds, 0.0))
    return array_of_columns(columns, seeds)


def published_arrays(summary: Summary | None) -> dict[str, Floats]:
    """For the published agents that were run on all the summary's tasks."""
    if summary is None or not summary._has_standard_budgets():
        raise ValueError("published scores go only with a benchmark that has the suite's budget")
    seeds = list(SUITES[summary.version].seeds)
    return {row.agent: array_of_row(row, seeds, {}) for row in summary._whole_published()}
