"""Training and scoring a user's agent in the run's process: what functions and classes share."""

import gc
from abc import ABC, abstractmethod
from typing import NamedTuple

from spectrum_baselines.interop import EnvLike, task_of
from spectrum_lab.runs.outcome import Outcome
from spectrum_lab.runs.users.findings import Kind
from spectrum_lab.runs.users.loading import UserAgent
from spectrum_lab.runs.users.measuring import Measurer
from spectrum_lab.runs.users.meter import Form, RunMeter
from spectrum_lab.runs.users.order import Order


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
