"""Learning curves: exact scores, or for a policy with memory, the regret of its training."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.errors import ChangingAnswersError, NotExactError
from spectrum_baselines.interop import EnvLike, InspectedEnv, task_of
from spectrum_baselines.policies.tables import PolicyTable
from spectrum_baselines.scoring.checkpoints import checked_checkpoints, checkpoint_steps
from spectrum_baselines.scoring.exact import profit_and_charge, share_of
from spectrum_baselines.scoring.gaps import ExcessCalls, RegretGaps, limit_charge, limit_regret
from spectrum_baselines.scoring.reading import reading
from spectrum_baselines.solvers.solving import known_optimum
from spectrum_env import status_line
from spectrum_env.envs.task import Task

SHORTEST_STRETCH = 100  # decisions


class CurvePoint(NamedTuple):
    """A policy after so many steps of training. Profit and regret are money per unit time.

    As in a `Score`, the score and the regret count any charge for breaking a limit on blocking.
    """

    steps: int
    score: float | None
    profit: float
    regret: float
    cumulative_regret: float | None  # money lost by the actions taken so far, if they were counted


class LearningCurve:
    """Scores a policy as it learns. No method returns anything, so the agent never sees a score.

    Pass one to an agent's `learn`, or call `checkpoint` from your own loop; then read `points`.

    Args:
        env: the environment in which to score the policy; see `score`.
        deterministic: False scores the policy's own distribution of actions.
        on_point: called with each new point.
        checkpoints: the most points that an agent's `learn` takes. By default it is 80, and fewer
            where there are many states. There are always at least 4, and their number has no effect
            on what is learned.

    Attributes:
        points: each has `steps`, `score`, `profit`, `regret` and `cumulative_regret`.
        stretches: a point for the training between each two checkpoints. It measures the decisions
            that were taken there, including exploratory ones.
        exact: whether the last checkpoint had an exact score. Wherever a checkpoint has none, as
            for a policy with memory, `points` has the entry of `stretches` instead.

    Example:
        >>> curve = LearningCurve("SpectrumPricing-v0")
        >>> curve.checkpoint(lambda occupancy: 13 if occupancy < 15 else 20, steps=1000)
        >>> curve.points[0].steps, round(curve.points[0].score, 3)
        (1000, 0.961)
    """

    def __init__(
        self,
        env: EnvLike,
        deterministic: bool = True,
        on_point: Callable[[CurvePoint], object] | None = None,
        checkpoints: int | None = None,
    ) -> None:
        self.points: list[CurvePoint] = []
        self.exact = True
        self.stretches: list[CurvePoint] = []
        self._best_points = self.points  # exact wherever they can be
        self._last_table: PolicyTable | None = None
        self._env = env
        self._task = task_of(env)
        self._deterministic = deterministic
        self._on_point = on_point
        self._checkpoints = checked_checkpoints(checkpoints, self._task)
        self._gaps = RegretGaps(self._task.cell, self._task.price_levels)
        self._probed: object = None  # the policy that was last found to have no memory
        self._counts_regret = True
        self._lost: float | None = None
        self._decisions = 0
        self._excess_calls = ExcessCalls(self._gaps)
        self._lost_before_stretch = 0.0
        self._excess_before_stretch = self._excess_calls.totals
        self._decisions_before_stretch = 0

    def count(
        self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike, times: ArrayLike = 1
    ) -> None:
        """Add the regret of decisions that the agent took.

        Args:
            phases: the true phase at each decision; 0 where the load does not change.
            occupancies: the busy channels at each, or in a network, a row of counts.
            prices: what each posted, in money per call; in a network, a row of them.
            times: how often each was taken.
        """
        if self._counts_regret:
            losses = self._gaps.of_steps(phases, occupancies, prices).sum(axis=1)
            repeats = np.broadcast_to(times, len(losses))
            lost = float((losses * repeats).sum())
            lost += self._excess_calls.add(phases, occupancies, prices, times)
            self.add_regret(lost, int(repeats.sum()))

    def add_regret(self, lost: float, decisions: int) -> None:
        """As `count`, for decisions whose regret is already known.

        Args:
            lost: the money that they lost together.
            decisions: how many they were.
        """
        self._lost = (self._lost or 0.0) + lost
        self._decisions += decisions

    def _follow(self, env: EnvLike, lost: float | None, decisions: int) -> None:
        """Go on in another form of the environment, with totals that are counted elsewhere."""
        self._env = env
        self._lost = lost
        self._decisions = decisions

    @status_line.stage("scoring a checkpoint")
    def checkpoint(self, policy: object, steps: int) -> None:
        """Add a point. The first call probes the policy for memory in full, and later ones briefly.

        Args:
            policy: anything that `score` takes.
            steps: the steps of training so far.

        Raises:
            NotExactError: if the policy has memory, and no decisions were counted.
        """
        stretch = self._end_stretch(steps)
        self._last_table = None  # in case the policy is refused
        self._last_table = self._read(policy)
        self.exact = self._last_table is not None
        point = stretch if self._last_table is None else self._exact_point(self._last_table, steps)
        if point is not None:
            self._best_points.append(point)
        self.points = self._best_points if self.exact else list(self.stretches)
        if point is not None and self._on_point is not None:
            self._on_point(point)

    def _read(self, policy: object) -> PolicyTable | None:
        was_probed = policy is self._probed
        self._probed = None
        try:
            inspected = InspectedEnv(self._env)
            with reading(policy, inspected, self._deterministic, was_probed) as reader:
                table = reader.exactly()
        except NotExactError as refusal:
            if self._lost is None or isinstance(refusal, ChangingAnswersError):
                raise
            return None
        self._probed = policy
        return table

    def _exact_point(self, table: PolicyTable, steps: int) -> CurvePoint:
        best = known_optimum(self._task.cell, table.price_levels).profit
        profit, charge = profit_and_charge(table, self._task)
        net = profit - charge
        return CurvePoint(steps, share_of(net, best), profit, best - net, self._lost)

    def _end_stretch(self, steps: int) -> CurvePoint | None:
        decisions = self._decisions - self._decisions_before_stretch
        if self._lost is None or decisions < SHORTEST_STRETCH:
            return None
        optimum = self._gaps.optimum
        per_time = self._gaps.tick_rate / decisions
        # A stretch is charged for its own blocking, not for that of the whole run so far.
        lost_in_gaps = self._lost - self._excess_calls.regret
        excess_calls = (self._excess_calls.totals - self._excess_before_stretch) * per_time
        regret = (lost_in_gaps - self._lost_before_stretch) * per_time
        regret += limit_regret(optimum, excess_calls)
        self._lost_before_stretch = lost_in_gaps
        self._excess_before_stretch = self._excess_calls.totals
        self._decisions_before_stretch = self._decisions
        net = optimum.profit - regret
        profit = net + limit_charge(optimum, excess_calls)
        point = CurvePoint(steps, share_of(net, optimum.profit), profit, regret, self._lost)
        self.stretches.append(point)
        return point

    def listen_to(self, task: Task) -> None:
        """Say where the decisions that follow are taken. Our agents call this themselves.

        Args:
            task: an environment's `task`. Decisions in another cell than this curve's, or among
                other prices, are not counted.
        """
        is_same_cell = task.cell == self._task.cell
        self._counts_regret = is_same_cell and task.price_levels == self._task.price_levels

    def marks(self, steps: int) -> list[int]:
        """Where to take the checkpoints of a run.

        Args:
            steps: the length of the run.

        Returns:
            Rising step counts that end at `steps`, spaced to suit linear and logarithmic axes.
        """
        return checkpoint_steps(steps, self._checkpoints)
