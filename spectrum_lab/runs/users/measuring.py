"""The learning curve of a user's agent, with the steps and regret that all its processes count."""

from collections.abc import Iterator
from contextlib import contextmanager

from spectrum_baselines import LearningCurve, NotExactError
from spectrum_baselines.errors import ChangingAnswersError
from spectrum_baselines.interop import EnvLike, task_of
from spectrum_baselines.scoring.checkpoints import CheckpointSchedule, checkpoint_steps
from spectrum_baselines.scoring.exact import score_of
from spectrum_baselines.solvers.shared_optima import sharing_optima
from spectrum_env.envs import metering
from spectrum_lab.runs.outcome import Outcome, exact_outcome, final_outcome
from spectrum_lab.runs.users.meter import RunMeter
from spectrum_lab.runs.users.order import Order


class Measurer:
    """Scores policies, and tells the agent nothing."""

    def __init__(self, order: Order, meter: RunMeter) -> None:
        self._order = order
        self._meter = meter
        assert order.spec.checkpoints is not None
        marks = checkpoint_steps(order.spec.steps, order.spec.checkpoints)
        self.schedule = CheckpointSchedule(marks)
        self._curve: LearningCurve | None = None
        self._checkpoint_steps = 0

    @contextmanager
    def scoring(self) -> Iterator[None]:
        """Steps do not count here, and an optimum that another process has solved is reused."""
        with metering.paused(), sharing_optima(self._order.optima):
            yield

    def checkpoint(self, policy: object, env: EnvLike) -> None:
        with self.scoring():
            self._checkpoint_steps = self._meter.counter.steps
            curve = self._curve_at(self._checkpoint_steps, env)
            try:
                curve.checkpoint(policy, self._checkpoint_steps)
            except ChangingAnswersError:
                raise
            except NotExactError:
                pass  # it has memory, and there is no regret to stand in for its score

    def finish(self, policy: object, env: EnvLike) -> Outcome:
        with self.scoring():
            steps = self._meter.counter.steps
            curve = self._curve_at(steps, env)
            return final_outcome(policy, env, curve, steps, self._order.spec.seed)

    def finish_at_last_checkpoint(self) -> Outcome | None:
        """The policy as it was then, whatever it has learned since. None if it was not read."""
        curve = self._curve
        if curve is None or curve._last_table is None:
            return None
        with self.scoring():
            result = score_of(curve._last_table, task_of(curve._env))
            return exact_outcome(result, curve, self._checkpoint_steps)

    def _curve_at(self, steps: int, env: EnvLike) -> LearningCurve:
        """The curve, which will score in `env`, with all the regret so far."""
        if self._curve is None:
            self._curve = LearningCurve(env, checkpoints=self._order.spec.checkpoints)
        self._curve._follow(env, self._meter.regret(), steps)
        return self._curve
