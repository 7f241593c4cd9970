"""Measuring a run: its final policy, and a user's agent between the steps that it takes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from numpy.typing import ArrayLike

from spectrum_baselines import (
    LearningCurve,
    NotExactError,
    RecordRegret,
    RecordVectorRegret,
    Score,
    score,
    simulate,
)
from spectrum_baselines.scoring.checkpoints import CheckpointSchedule
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_baselines.scoring.simulation import Estimate
from spectrum_lab.runs.record import OnPoint, RunSpec, SingleOrVectorEnv


class Outcome(NamedTuple):
    """What training and scoring found. `Run` explains each field."""

    curve: list[CurvePoint]
    result: Score | None
    interval: tuple[float, float] | None
    stopped: bool = False
    unsettled: bool = False


def final_outcome(
    policy: object, env: SingleOrVectorEnv, curve: LearningCurve, steps: int, seed: int
) -> Outcome:
    """The final policy is probed in full. If it has memory, it is simulated."""

    def ending_in(final: Score | Estimate, points: list[CurvePoint]) -> list[CurvePoint]:
        assert final.optimal_profit is not None  # a model with a curve has been solved
        last = CurvePoint(
            steps=steps,
            score=final.score,
            profit=final.profit,
            regret=final.optimal_profit - final.profit,
            cumulative_regret=curve._lost,
        )
        return [*(point for point in points if point.steps < steps), last]

    try:
        result = score(policy, env)
    except NotExactError:
        estimate = simulate(policy, env, seed=seed)
        return Outcome(
            curve=ending_in(estimate, curve.stretches),
            result=None,
            interval=estimate.score_interval,
            unsettled=not estimate.settled,
        )
    exact_points = curve.points if curve.exact else []
    return Outcome(curve=ending_in(result, exact_points), result=result, interval=None)


class Measurer:
    """Scores in the live environment, which the agent may be reading, and tells it nothing."""

    def __init__(
        self,
        get_policy: Callable[[], object],
        recorder: RecordRegret | RecordVectorRegret,
        spec: RunSpec,
        on_point: OnPoint,
    ) -> None:
        self._get_policy = get_policy
        self._recorder = recorder
        self._seed = spec.seed
        self._curve = LearningCurve(recorder, on_point=on_point, checkpoints=spec.checkpoints)
        # The last point is taken by `finish`.
        self._schedule = CheckpointSchedule(self._curve.marks(spec.steps)[:-1])
        self._regret_in_curve = 0.0
        self._steps_in_curve = 0

    def before_step(self) -> None:
        if self._schedule.advance_to(self._recorder.steps):
            self._add_new_regret()
            self._curve.checkpoint(self._get_policy(), self._recorder.steps)

    def _add_new_regret(self) -> None:
        regret = self._recorder.cumulative_regret
        steps = self._recorder.steps
        self._curve.add_regret(regret - self._regret_in_curve, steps - self._steps_in_curve)
        self._regret_in_curve = regret
        self._steps_in_curve = steps

    def finish(self, steps: int | None) -> Outcome:
        """`steps` is the count at the core, if one was kept."""
        self._add_new_regret()
        if steps is None:
            steps = self._recorder.steps
        return final_outcome(self._get_policy(), self._recorder, self._curve, steps, self._seed)


class _Measured(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    _measurer: Measurer | None = None  # and stays so in one that is made again from its spec

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)

    def step(self, action: ArrayLike) -> Any:
        if self._measurer is not None:
            self._measurer.before_step()
        return self.env.step(action)


class _MeasuredBatch(VectorWrapper):
    _measurer: Measurer

    def step(self, actions: ArrayLike) -> Any:
        self._measurer.before_step()
        return self.env.step(actions)


def measured_env(
    get_policy: Callable[[], object], spec: RunSpec, on_point: OnPoint
) -> tuple[SingleOrVectorEnv, Measurer]:
    """The run's environment, which scores the current policy before the steps that are due."""
    env = spec.make_env()
    recorder: RecordRegret | RecordVectorRegret
    measured: _Measured | _MeasuredBatch
    if isinstance(env, VectorEnv):
        recorder = RecordVectorRegret(env)
        measured = _MeasuredBatch(recorder)
    else:
        recorder = RecordRegret(env)
        measured = _Measured(recorder)
    measurer = Measurer(get_policy, recorder, spec, on_point)
    measured._measurer = measurer
    return measured, measurer
