"""Training and scoring a user's agent, within the run's own process. Each kind has a class."""

import gc
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from spectrum_baselines.policies.adapters import can_be_queried
from spectrum_baselines.unwrapping.inspection import EnvLike, task_of
from spectrum_baselines.unwrapping.libraries import is_vec_env
from spectrum_env.envs import metering
from spectrum_env.registration import RUN_ID
from spectrum_lab.runs.outcome import Outcome
from spectrum_lab.runs.record import make_env
from spectrum_lab.runs.users.findings import Kind
from spectrum_lab.runs.users.loading import UserAgent, declared_arguments, is_sb3_class, name_of
from spectrum_lab.runs.users.measuring import Measurer
from spectrum_lab.runs.users.meter import Form, RunMeter
from spectrum_lab.runs.users.order import GRACE_STEPS, Order
from spectrum_lab.runs.users.script_run import ScriptRun, Settings, in_wrong_process

# A function's first checkpoints are all scored, until there are this many or they have read this
# many states. From then on, only those that `--checkpoints` has made due are.
FREE_CHECKPOINTS = 1_000
FREE_STATES = 1_000_000
RETURN_ENV = "say where to score it, with `return policy, env` and `run.checkpoint(policy, env)`"


class Candidate(NamedTuple):
    """A policy, and the environment to score it in. `is_declared` if the user chose that."""

    policy: object
    env: EnvLike
    is_declared: bool = False


class Session(ABC):
    """`train` runs the user's code. However that ends, `conclude` then scores what it left."""

    def __init__(self, agent: UserAgent, order: Order, meter: RunMeter) -> None:
        self._agent = agent
        self._order = order
        self._spec = order.spec
        self._meter = meter
        self._measurer = Measurer(order, meter)
        self._was_stopped = False
        gc.freeze()  # the search for wrappers then passes over all that the imports have made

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
        self._meter.wrappers.look()
        return self._measurer.finish(candidate.policy, candidate.env)

    def _with_details(self, outcome: Outcome, candidate: Candidate, notes: list[str]) -> Outcome:
        """Add what a reader of the score should know."""
        meter = self._meter
        if meter.findings.of(Kind.OTHER_TASK):
            notes.append("took steps in another task")
        if not candidate.is_declared:
            with self._measurer.scoring():
                wrappers = meter.wrappers.not_applied_by(candidate.policy, candidate.env)
            if wrappers:
                notes.append(f"trained under {' and '.join(wrappers)} but scored without")
        form = Form.of(task_of(candidate.env))._asdict()
        return outcome._replace(
            stopped=self._was_stopped,
            steps_taken=meter.counter.steps,
            env_changes={key: value for key, value in form.items() if self._spec.env[key] != value},
            notes=tuple(notes),
        )

    def _forms(self, kind: Kind) -> list[Form]:
        return [Form(*values) for values in self._meter.findings.of(kind)]


class FunctionSession(Session):
    """A function `train(run)`, which builds its own environments and returns a policy."""

    def __init__(self, agent: UserAgent, order: Order, meter: RunMeter) -> None:
        super().__init__(agent, order, meter)
        self._settings = Settings(order.settings)
        self._returned: object = None
        self._last_checkpoint: Candidate | None = None
        self._last_was_scored = False
        self._envs: dict[Form, EnvLike] = {}
        states = meter.task.simulator.state_space().count
        self._free_checkpoints = min(FREE_CHECKPOINTS, FREE_STATES // states)

    def train(self) -> None:
        spec = self._spec
        folder = self._order.folder
        run = ScriptRun(RUN_ID, spec.seed, spec.steps, self._settings, folder, self._checkpoint)
        self._returned = self._agent(run)

    def _checkpoint(self, policy: object, env: "EnvLike | None") -> None:
        if not self._meter.is_main:
            raise in_wrong_process()
        candidate = self._candidate(policy, env)
        is_due = self._measurer.schedule.advance_to(self._meter.counter.steps)
        is_scored = is_due or self._free_checkpoints > 0
        if is_scored:
            self._free_checkpoints -= 1
            with self._advising(candidate):
                self._measurer.checkpoint(candidate.policy, candidate.env)
        self._last_checkpoint = candidate
        self._last_was_scored = is_scored

    def _outcome(self) -> Outcome:
        notes = [f"never read its setting {name}" for name in self._settings.unread]
        if self._returned is None:
            outcome, candidate = self._at_last_checkpoint()
            notes.append("scored at its last checkpoint")
        else:
            candidate = self._candidate(*_policy_and_env(self._returned))
            with self._advising(candidate):
                outcome = self._scored(candidate)
        return self._with_details(outcome, candidate, notes)

    @contextmanager
    def _advising(self, candidate: Candidate) -> Iterator[None]:
        """Add the likely causes to an error in scoring."""
        try:
            yield
        except Exception as error:
            if not hasattr(candidate.policy, "predict"):
                error.add_note("if the policy takes batches, wrap it in a BatchPolicy")
            wrappers = self._meter.wrappers.names()
            if wrappers and not candidate.is_declared:
                error.add_note(f"if the policy needs {' and '.join(wrappers)}, {RETURN_ENV}")
            raise

    def _at_last_checkpoint(self) -> tuple[Outcome, Candidate]:
        candidate = self._last_checkpoint
        if candidate is None and self._was_stopped:
            raise RuntimeError(
                f"it was ended {GRACE_STEPS:,} steps past its budget of {self._spec.steps:,}, and "
                "had made no checkpoint to score; stop at run.steps, which counts every copy's "
                "steps, or call run.checkpoint(policy)"
            )
        if candidate is None:
            raise TypeError(f"{name_of(self._agent)} returned None; return a BatchPolicy")
        outcome = self._measurer.finish_at_last_checkpoint() if self._last_was_scored else None
        return outcome or self._scored(candidate), candidate

    def _candidate(self, policy: object, env: "EnvLike | None") -> Candidate:
        _check_is_policy(policy)
        if env is not None:
            if not self._meter.is_of_run(task_of(env)):
                raise ValueError("the environment to score in must be made from run.env_id")
            return Candidate(policy, env, is_declared=True)
        form = self._form_in_use()
        if form not in self._envs:
            self._envs[form] = replace(self._spec, env=self._spec.env | form._asdict()).make_env()
        return Candidate(policy, self._envs[form])

    def _form_in_use(self) -> Form:
        """The form that the script stepped, or else the one that it asked the id for."""
        default = Form.of(self._meter.task)
        built = self._forms(Kind.BUILT)
        stepped = self._forms(Kind.STEPPED)
        forms = [form for form in stepped if form in built or not built]
        forms = forms or [form for form in built if form != default] or [default]
        if len(forms) > 1:
            listed = " and with ".join(map(str, forms))
            raise ValueError(f"the script used environments with {listed}, so {RETURN_ENV}")
        return forms[0]


def _check_is_policy(policy: Any) -> None:
    if can_be_queried(policy):
        return
    try:
        are_prices = np.asarray(policy).dtype.kind in "iuf"
    except (RuntimeError, TypeError, ValueError):
        are_prices = False
    if not are_prices:
        raise TypeError(f"a {type(policy).__name__} is no policy; give a BatchPolicy")


def _policy_and_env(returned: object) -> "tuple[object, EnvLike | None]":
    if isinstance(returned, tuple) and len(returned) == 2:
        policy, env = returned
        if isinstance(env, gymnasium.Env | VectorEnv | str) or is_vec_env(env):
            return policy, env
    return returned, None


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
        notes = ["trained with other observations or prices than its env_arguments"] * bool(others)
        candidate = Candidate(self._policy(), self._env)
        return self._with_details(self._scored(candidate), candidate, notes)

    @property
    def can_save(self) -> bool:
        return hasattr(self._instance, "save")

    def save(self) -> None:
        with metering.paused():
            self._instance.save(self._order.folder / "agent")
