"""The learning curves of the published agents on version 1 of the suite.

Each is from a run of 3 million steps. Many agents lower their learning rate over a run, so they
would do better in a short run than the start of their curve suggests.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env import checks
from spectrum_lab.results.statistics import scores_by_step
from spectrum_lab.results.suite import VERSION_1
from spectrum_lab.results.summarising import read_packaged
from spectrum_lab.results.summary import PUBLISHED_MARK

CURVES_FILE = "published-curves.json"
CURVES_FORMAT = 1
SCORE_DECIMALS = 4


class StoredCurves(NamedTuple):
    """One agent's curves on one task. Its profits and regrets follow from the scores."""

    optimal_profit: float  # over the prices that the agent could post
    steps: list[int]
    scores: list[list[float]]  # by seed, and then by step

    @classmethod
    def of(cls, curves: Sequence[Sequence[CurvePoint]]) -> "StoredCurves":
        by_step = scores_by_step(curves)
        by_seed = zip(*by_step.values(), strict=True)
        scores = [[round(score, SCORE_DECIMALS) for score in seed] for seed in by_seed]
        last = curves[0][-1]
        return cls(last.profit + last.regret, list(by_step), scores)

    def points(self) -> list[list[CurvePoint]]:
        best = self.optimal_profit
        return [
            [
                CurvePoint(step, score, score * best, (1 - score) * best, cumulative_regret=None)
                for step, score in zip(self.steps, seed, strict=True)
            ]
            for seed in self.scores
        ]


@cache
def stored_curves() -> dict[str, dict[str, StoredCurves]]:
    """By agent, and then by task."""
    data = read_packaged(CURVES_FILE, CURVES_FORMAT)
    return {
        agent: {task: StoredCurves(**curves) for task, curves in tasks.items()}
        for agent, tasks in data["agents"].items()
    }


def published_curves(task: str) -> dict[str, list[list[CurvePoint]]]:
    """The published agents' learning curves, in the form that `plot_learning_curves` takes.

    As in `Comparison.curves`, a score is a share of the optimal profit, and not of a ceiling.
    Scores are kept to four decimals, and the cumulative regret is not kept.

    Args:
        task: the name of a task in version 1 of the suite.

    Returns:
        A curve for each of the seeds 0 to 4, by names such as "apo (published)". An agent that has
        no score on the task is left out.

    Example:
        >>> seeds = published_curves("paper")["bid-price (published)"]
        >>> len(seeds), round(seeds[0][-1].score, 2)
        (5, 1.0)
    """
    checks.choice("task", task, VERSION_1.tasks)
    return {
        agent + PUBLISHED_MARK: tasks[task].points()
        for agent, tasks in stored_curves().items()
        if task in tasks
    }
