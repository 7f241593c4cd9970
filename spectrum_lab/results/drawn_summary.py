"""The summary of a suite in which each seed has its own models. Every run is clipped at 0."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.draws.families import DRAWN_TASKS, by_family
from spectrum_lab.results.statistics import TIE, clipped_mean
from spectrum_lab.results.suite import FAMILIES_IN_MEAN, SUITES
from spectrum_lab.results.summary import (
    FAILED,
    FLOOR_AGENT,
    SCORED,
    UNFINISHED,
    Row,
    ScoreCell,
    Summary,
    TaskScore,
)


@dataclass(frozen=True)
class DrawnScore(TaskScore):
    """How one agent did on one level, or on one family.

    For a level, `scores` are as the runs earned them, and a run that has no score stands as 0. For
    a family, each is the mean of one seed's clipped scores. `score` is the mean over the seeds,
    with each clipped at 0. It is None only if no run has a score.

    Attributes:
        missing_seeds: for a level, the seeds whose 0 in `scores` stands for a missing run.
    """

    missing_seeds: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        score, interval = clipped_mean(self.scores) if self.scores else (None, None)
        object.__setattr__(self, "score", score)
        object.__setattr__(self, "interval", interval)


def as_drawn(task: TaskScore) -> DrawnScore:
    """The same scores, with the statistics of version 2."""
    return task if isinstance(task, DrawnScore) else DrawnScore(task.status, task.scores, task.note)


@dataclass(frozen=True)
class DrawnRow(Row):
    """One agent's scores in version 2 of the suite.

    Its `mean_score` leaves out the families size and limit, and is None if no other was run.

    Attributes:
        seeds: those of each task's `scores`, which are also the draws.
        families: its score on each family, by name.
        losing_share: the share of its finished runs that score below 0; None if it has none.
    """

    seeds: list[int] = field(default_factory=list)
    families: dict[str, DrawnScore] = field(init=False)
    losing_share: float | None = field(init=False)

    def __post_init__(self) -> None:
        families = by_family(self.tasks)
        runs = [score for task in self.tasks for score in finished_scores(self, task).values()]
        in_mean = clipped_in_mean(self)
        mean, interval = clipped_mean(in_mean.mean(axis=0)) if in_mean.size else (None, None)
        derived = {
            "families": {name: self._family_score(tasks) for name, tasks in families.items()},
            "losing_share": float(np.mean(np.less(runs, -TIE))) if runs else None,
            "mean_score": mean,
            "interval": interval,
        }
        for name, value in derived.items():
            object.__setattr__(self, name, value)

    def _family_score(self, tasks: list[str]) -> DrawnScore:
        statuses = {task: self.tasks[task].status for task in tasks}
        lost = [status for status in (FAILED, UNFINISHED) if status in statuses.values()]
        if not any(self.tasks[task].scores for task in tasks):
            return DrawnScore(lost[0] if lost else statuses[tasks[0]])
        notes = [f"{task}: {status}" for task, status in statuses.items() if status != SCORED]
        by_seed = _clipped(self, tasks).mean(axis=0).tolist()
        return DrawnScore(lost[0] if lost else SCORED, by_seed, ", ".join(notes))

    def _score_on(self, name: str | None) -> float | None:
        return (self.tasks | self.families)[name].score if name else self.mean_score

    def _cells(self) -> list[ScoreCell]:
        losing = ScoreCell(self.losing_share, None, is_share=True)
        return [ScoreCell.of_mean(self), *map(ScoreCell.of_task, self.families.values()), losing]


def finished_scores(row: DrawnRow, task: str) -> dict[int, float]:
    """By seed and before clipping, without the zeros that stand for missing runs."""
    level = as_drawn(row.tasks[task])
    by_seed = zip(row.seeds, level.scores, strict=False)  # it may have no scores at all
    return {seed: score for seed, score in by_seed if seed not in level.missing_seeds}


def on_draws(row: DrawnRow, seeds: list[int]) -> DrawnRow:
    """The row with only these of its seeds."""
    tasks: dict[str, TaskScore] = {}
    for name, task in row.tasks.items():
        scores = [task.scores[row.seeds.index(seed)] for seed in seeds if task.scores]
        tasks[name] = replace(task, scores=scores)
    return replace(row, tasks=tasks, seeds=seeds)


def clipped_in_mean(row: DrawnRow) -> Floats:
    """The clipped scores that make up its mean score, by task and seed."""
    tasks = [task for task in row.tasks if DRAWN_TASKS[task].family in FAMILIES_IN_MEAN]
    return _clipped(row, tasks)


def _clipped(row: DrawnRow, tasks: list[str]) -> Floats:
    scores = [row.tasks[task].scores or [0.0] * len(row.seeds) for task in tasks]
    return np.maximum(scores, 0.0)


@dataclass(frozen=True, repr=False)
class DrawnSummary(Summary):
    """The summary of version 2. Each row is a `DrawnRow`, and its tables show the families.

    Attributes:
        families: the levels that were asked for in each family, by its name.
    """

    agents: Sequence[DrawnRow]
    baseline: DrawnRow
    published: Sequence[DrawnRow]
    families: dict[str, list[str]] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "families", by_family(self.tasks))

    @property
    def _floor(self) -> DrawnRow:
        (row,) = (row for row in self.published if row.agent == FLOOR_AGENT)
        return row

    def _dial(self, task: str) -> float:
        """Its value on that task. A request may have lowered the budgets of the family data."""
        family, value = DRAWN_TASKS[task]
        return SUITES[self.version].budget(task, self.steps).steps if family == "data" else value

    def _headings(self) -> list[str]:
        return ["Agent", "Mean", *self.families, "Runs that lose money"]
