"""Training and scoring a user's agent in the run's process: what functions and classes share."""

import gc
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from spectrum_baselines import LearningCurve, NotExactError
from spectrum_baselines.errors import ChangingAnswersError
from spectrum_baselines.interop import EnvLike, task_of
from spectrum_baselines.scoring.checkpoints import CheckpointSchedule, checkpoint_steps
from spectrum_baselines.scoring.exact import score_of
from spectrum_baselines.solvers.shared_optima import sharing_optima
from spectrum_env.envs import metering
from spectrum_lab.runs.outcome import Outcome, exact_outcome, final_outcome
from spectrum_lab.runs.users.loading import UserAgent
from spectrum_lab.runs.users.meter import Form, RunMeter
from spectrum_lab.runs.users.scratch import Kind, Order


class Candidate(NamedTuple):
    """A policy, and the environment to score it in.

    `needs_no_wrappers` is true if the user said so, by giving the run's id as the environment.
    """

    policy: object
    env: EnvLike
    needs_no_wrappers: bool = False


class Session(ABC):
    """`train` runs the user's code. However that ends, `conclude` then scores what it left."""

    def __init__(self, agent: UserAgent, order: Order, meter: RunMeter) -> None:
        self._agent = agent
        self._order = order
        self._spec = order.spec
        self._meter = meter
        self._measurer = Measurer(order, meter)
        self._was_stopped = False
        gc.freeze()  # collections, and the exit, then pass over all that the imports have made

    @abstractmethod
    def train(self) -> None: ...

    def conclude(self) -> Outcome:
        self._meter.before_steps = None
        self._was_stopped = self._meter.counter.is_ended
        self._meter.counter.end()  # for any thread or child that is still stepping
        return self._outcome()

    @abstractmethod
    def _outcome(self) -> Outcome: ...

    @property
    def can_save(self) -> bool:
        return False

    def save(self) -> None:
        raise NotImplementedError

    def _scored(self, candidate: Candidate) -> Outcome:
        return self._measurer.finish(candidate.policy, candidate.env)

    def _with_details(self, outcome: Outcome, candidate: Candidate, notes: list[str]) -> Outcome:
        """Add what a reader of the score should know."""
        meter = self._meter
        if meter.findings.of(Kind.OTHER_TASK):
            notes.append("took steps in an environment that was not made from run.env_id")
        if meter.findings.of(Kind.CHOSEN_START):
            notes.append("chose its own start states")
        if left_out := self._wrappers_left_out(candidate):
            notes.append(f"trained under {left_out} but was scored without that wrapper")
        form = Form.of(task_of(candidate.env))._asdict()
        return outcome._replace(
            stopped=self._was_stopped,
            steps_taken=meter.counter.steps,
            env_changes={key: value for key, value in form.items() if self._spec.env[key] != value},
            notes=tuple(notes),
        )

    def _wrappers_left_out(self, candidate: Candidate) -> str:
        """Those that it trained under and that scoring does not apply, in words."""
        if candidate.needs_no_wrappers:
            return ""
        return " and ".join(self._meter.wrappers.not_applied(candidate.policy, candidate.env))

    def _forms(self, kind: Kind) -> list[Form]:
        return [Form(*values) for values in self._meter.findings.of(kind)]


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
