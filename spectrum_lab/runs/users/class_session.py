"""Letting an instance of a user's class learn, and scoring it."""

from typing import Any

from spectrum_baselines.interop import task_of
from spectrum_env.envs import metering
from spectrum_env.registration import RUN_ID
from spectrum_lab.runs.outcome import Outcome
from spectrum_lab.runs.record import make_env
from spectrum_lab.runs.users.loading import declared_arguments, is_sb3_class
from spectrum_lab.runs.users.meter import Form
from spectrum_lab.runs.users.scratch import Kind
from spectrum_lab.runs.users.session import Candidate, Session


class ClassSession(Session):
    """A class with `learn(env, steps)` and `predict`. It is scored in that `env`."""

    _instance: Any = None
    _env: Any = None

    def train(self) -> None:
        spec = self._spec
        settings = self._order.settings
        if is_sb3_class(self._agent):
            from spectrum_agents.sb3.stock import StockAgent

            self._instance = StockAgent(spec.seed, self._agent, **settings)  # type: ignore[arg-type]
        else:
            self._instance = self._agent(seed=spec.seed, **settings)
        self._arguments = self._asked_arguments()
        self._meter.set_form(self._arguments)
        env = self._env = make_env(RUN_ID, self._arguments)
        # Copy i of a batch takes this seed plus i, so runs must start a whole batch apart.
        env.reset(seed=spec.seed * self._arguments.get("num_envs", 1))
        env.action_space.seed(spec.seed + 1)
        self._meter.before_steps = self._checkpoint_if_due
        self._instance.learn(env, spec.steps)

    def _asked_arguments(self) -> dict[str, Any]:
        if is_sb3_class(self._agent):
            return self._spec.env
        return self._order.default_env | declared_arguments(self._instance)

    def _policy(self) -> object:
        return self._instance.model if is_sb3_class(self._agent) else self._instance

    def _checkpoint_if_due(self) -> None:
        steps = self._meter.counter.steps
        # The point at the end of the budget is the final score.
        if self._measurer.schedule.advance_to(steps) and steps < self._spec.steps:
            self._measurer.checkpoint(self._policy(), self._env)

    def _outcome(self) -> Outcome:
        if self._env is None:
            raise RuntimeError("it spent its budget in __init__, before learn was called")
        if self._asked_arguments() != self._arguments:
            raise ValueError("env_arguments changed during learn; set them in __init__")
        given = Form.of(task_of(self._env))
        others = set(self._forms(Kind.STEPPED)) & set(self._forms(Kind.BUILT)) - {given}
        notes = ["trained with observations or prices other than its env's"] if others else []
        candidate = Candidate(self._policy(), self._env)
        return self._with_details(self._scored(candidate), candidate, notes)

    @property
    def can_save(self) -> bool:
        return hasattr(self._instance, "save")

    def save(self) -> None:
        with metering.paused():
            self._instance.save(self._order.folder / "agent")
