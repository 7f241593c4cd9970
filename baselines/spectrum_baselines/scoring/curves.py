"""Learning curves: exact scores, or for a policy with memory, the regret of its training."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.policies.reader import reading
from spectrum_baselines.scoring.checkpoints import checked_checkpoints, checkpoint_steps
from spectrum_baselines.scoring.exact import profit_of, share_of
from spectrum_baselines.scoring.gaps import RegretGaps
from spectrum_baselines.solvers.solving import known_optimum
from spectrum_baselines.unwrapping.inspection import InspectedEnv, task_of
from spectrum_env.envs.task import Task

SHORTEST_STRETCH = 100  # decisions


class CurvePoint(NamedTuple):
    steps: int
    score: float | None
    profit: float
    regret: float
    cumulative_regret: float | None  # money lost by the actions taken so far, if they were counted


class LearningCurve:
    """Scores a policy as it learns. It only listens: no method returns anything to the learner.

    Pass one to an agent's `learn`, which then takes up to `checkpoints` points, or call
    `checkpoint` from your own loop; then read `points`. `on_point` is called with each new one.

    If the policy turns out to have memory and its decisions were counted, `exact` becomes False,
    and each point is the mean over the stretch of training before it, exploration included.
    """

    def __init__(
        self,
        env: Any,
        deterministic: bool = True,
        on_point: Callable[[CurvePoint], object] | None = None,
        checkpoints: int | None = None,
    ) -> None:
        self._task = task = task_of(env)
        self.points: list[CurvePoint] = []
        self.exact = True
        self._env, self._deterministic, self._on_point = env, deterministic, on_point
        self._checkpoints = checked_checkpoints(checkpoints, task)
        self._gaps = RegretGaps(task.cell, task.price_levels)
        self._probed: Any = None
        self._counts = True
        self._lost: float | None = None
        self._decisions = 0
        self.stretches: list[CurvePoint] = []
        self._stretch_start = 0, 0.0

    def count(self, phases: Any, occupancies: Any, prices: Any, times: Any = 1) -> None:
        """Add the regret of decisions that the learner took, each so many times."""
        if self._counts:
            losses = self._gaps.of_steps(phases, occupancies, prices).sum(axis=1)
            self.add_regret(
                float((losses * times).sum()), int(np.broadcast_to(times, len(losses)).sum())
            )

    def checkpoint(self, policy: Any, steps: int) -> None:
        """The first call probes the policy for memory in full, and later ones briefly."""
        stretch = self._end_stretch(steps)
        point = self._exact_point(policy, steps) if self.exact else None
        if point is None:
            self.exact, self.points, point = False, list(self.stretches), stretch
        else:
            self.points.append(point)
        if point is not None and self._on_point is not None:
            self._on_point(point)

    def _exact_point(self, policy: Any, steps: int) -> CurvePoint | None:
        try:
            with reading(
                policy, InspectedEnv(self._env), self._deterministic, policy is self._probed
            ) as it:
                behaviour = it.exactly()
        except NotExactError:
            if self._lost is None:
                raise
            return None
        self._probed = policy
        best = known_optimum(self._task.cell, behaviour.price_levels).profit
        profit = profit_of(behaviour, self._task)
        return CurvePoint(steps, share_of(profit, best), profit, best - profit, self._lost)

    def _end_stretch(self, steps: int) -> CurvePoint | None:
        decisions, lost = self._stretch_start
        if self._lost is None or self._decisions - decisions < SHORTEST_STRETCH:
            return None
        self._stretch_start = self._decisions, self._lost
        regret = (self._lost - lost) * self._gaps.tick_rate / (self._decisions - decisions)
        best = self._gaps.optimum.profit
        point = CurvePoint(steps, share_of(best - regret, best), best - regret, regret, self._lost)
        self.stretches.append(point)
        return point

    def add_regret(self, lost: float, decisions: int) -> None:
        """As `count`, for decisions whose regret is known."""
        self._lost, self._decisions = (self._lost or 0.0) + lost, self._decisions + decisions

    def listen_to(self, task: Task) -> None:
        """Decisions in another cell, or among other prices, have no regret in this curve's."""
        self._counts = (task.cell, task.price_levels) == (self._task.cell, self._task.price_levels)

    def marks(self, steps: int) -> list[int]:
        return checkpoint_steps(steps, self._checkpoints)
