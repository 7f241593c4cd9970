"""Calling a user's `train(run)`, and scoring the policy that it returns."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from spectrum_agents.registry import SCRIPTS
from spectrum_agents.script_run import ScriptRun, refuse_checkpoint
from spectrum_baselines.interop import EnvLike, can_be_queried, is_env, task_of
from spectrum_env.registration import RUN_ID
from spectrum_lab.runs.outcome import Outcome
from spectrum_lab.runs.users.loading import UserAgent, name_of
from spectrum_lab.runs.users.meter import Form, RunMeter
from spectrum_lab.runs.users.scratch import Kind, Order
from spectrum_lab.runs.users.session import Candidate, Session

# A function's first checkpoints are all scored, until there are this many or they have read this
# many states. From then on, only those that `--checkpoints` has made due are.
FREE_CHECKPOINTS = 1_000
FREE_STATES = 1_000_000
RETURN_ENV = (
    "return the environment to score it in, with `return policy, env` and "
    "`run.checkpoint(policy, env)`"
)


class FunctionSession(Session):
    """A function `train(run)`, which builds its own environments and returns a policy."""

    def __init__(self, agent: UserAgent, order: Order, meter: RunMeter) -> None:
        super().__init__(agent, order, meter)
        self._settings = WatchedSettings(order.settings)
        self._returned: object = None
        self._last_checkpoint: Candidate | None = None
        self._last_was_scored = False
        self._first_point: Candidate | None = None  # of the curve
        self._envs: dict[Form, EnvLike] = {}
        states = meter.task.simulator.state_space().count
        self._free_checkpoints = min(FREE_CHECKPOINTS, FREE_STATES // states)
        if order.spec.agent in SCRIPTS:  # like our other agents, they follow `--checkpoints`
            self._free_checkpoints = 0

    def train(self) -> None:
        spec = self._spec
        folder = self._order.folder
        run = ScriptRun(RUN_ID, spec.seed, spec.steps, self._settings, folder, self._checkpoint)
        self._returned = self._agent(run)

    def _checkpoint(self, policy: object, env: "EnvLike | None") -> None:
        if not self._meter.is_main:
            refuse_checkpoint()
        candidate = self._candidate(policy, env)
        is_due = self._measurer.schedule.advance_to(self._meter.counter.steps)
        is_scored = is_due or self._free_checkpoints > 0
        if is_scored:
            self._free_checkpoints -= 1
            with self._advising(candidate):
                self._measurer.checkpoint(candidate.policy, candidate.env)
            self._first_point = self._first_point or candidate
        self._last_checkpoint = candidate
        self._last_was_scored = is_scored

    def _outcome(self) -> Outcome:
        notes = [f"never read its setting {name}" for name in self._settings.unread]
        if self._returned is None:
            outcome, candidate = self._at_last_checkpoint()
            if not self._was_stopped:
                notes.append("returned None")
            notes.append("scored at its last checkpoint")
        else:
            candidate = self._candidate(*_policy_and_env(self._returned))
            with self._advising(candidate):
                outcome = self._scored(candidate)
        return self._with_details(outcome, candidate, notes + self._notes_on_env(candidate))

    def _notes_on_env(self, candidate: Candidate) -> list[str]:
        """Signs that the script gave the wrong environment to be scored in."""
        notes = []
        form = Form.of(task_of(candidate.env))
        trained_in = self._forms_stepped()
        if trained_in and form not in trained_in:
            notes.append(f"trained with {trained_in[0]} but scored with {form}")
        twice = self._meter.wrappers.applied_twice(candidate.policy, candidate.env)
        notes += [f"may apply {name} twice: in its policy and in its env" for name in twice]
        if self._first_point is not None:
            left_out = self._wrappers_left_out(self._first_point)
            if left_out and not self._wrappers_left_out(candidate):
                notes.append(f"its checkpoints were scored without {left_out}")
        return notes

    @contextmanager
    def _advising(self, candidate: Candidate) -> Iterator[None]:
        """Add the likely causes to an error in scoring."""
        try:
            yield
        except Exception as error:
            if self._meter.findings.of(Kind.OTHER_TASK):
                error.add_note("the script trained in another task; build it from run.env_id")
            if not hasattr(candidate.policy, "predict") and "BatchPolicy" not in str(error):
                error.add_note("if the policy takes batches, wrap it in a BatchPolicy")
            wrappers = self._meter.wrappers.missing_from(candidate.env)
            if wrappers and not candidate.needs_no_wrappers:
                error.add_note(f"if the policy needs {' and '.join(wrappers)}, {RETURN_ENV}")
            raise

    def _at_last_checkpoint(self) -> tuple[Outcome, Candidate]:
        candidate = self._last_checkpoint
        if candidate is None and self._was_stopped:
            raise RuntimeError(
                f"the run was ended {self._spec.overrun:,} steps over its budget of "
                f"{self._spec.steps:,}, and had made no checkpoint to score. Stop at run.steps, "
                "counting the steps of all copies together, or call run.checkpoint(policy)"
            )
        if candidate is None:
            raise TypeError(f"{name_of(self._agent)} returned None; return a BatchPolicy")
        outcome = self._measurer.finish_at_last_checkpoint() if self._last_was_scored else None
        return outcome or self._scored(candidate), candidate

    def _candidate(self, policy: object, env: "EnvLike | None") -> Candidate:
        _check_is_policy(policy)
        is_id = isinstance(env, str) and env == RUN_ID
        if env is None or is_id:
            return Candidate(policy, self._plain_env(self._form_in_use()), needs_no_wrappers=is_id)
        if not self._meter.is_of_run(task_of(env)):
            raise ValueError("the environment to score in must be made from run.env_id")
        return Candidate(policy, env)

    def _plain_env(self, form: Form) -> EnvLike:
        if form not in self._envs:
            self._envs[form] = replace(self._spec, env=self._spec.env | form._asdict()).make_env()
        return self._envs[form]

    def _forms_stepped(self) -> list[Form]:
        """If the script made environments from the run's id, only their forms count."""
        built = self._forms(Kind.BUILT)
        return [form for form in self._forms(Kind.STEPPED) if form in built or not built]

    def _form_in_use(self) -> Form:
        """The form that the script stepped, or else the one that it asked the id for."""
        forms = self._forms_stepped() or self._forms(Kind.BUILT) or [Form.of(self._meter.task)]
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
        raise TypeError(f"a {type(policy).__name__} is not a policy; give a BatchPolicy")


def _policy_and_env(returned: object) -> "tuple[object, EnvLike | None]":
    if isinstance(returned, tuple) and len(returned) == 2:
        first, second = returned
        if _is_env_or_id(second):
            return first, second
        if _is_env_or_id(first):
            raise TypeError("the policy comes first: `return policy, env`")
    return returned, None


def _is_env_or_id(thing: object) -> bool:
    return isinstance(thing, str) or is_env(thing)


class WatchedSettings(dict[str, Any]):
    """A dict that knows which of its keys nobody has asked for, since those can have no effect."""

    def __init__(self, *given: Any, **named: Any) -> None:
        super().__init__(*given, **named)
        self.unread = list(super().keys())

    def _read(self, key: object) -> None:
        if key in self.unread:
            self.unread.remove(key)

    def __getitem__(self, key: str) -> Any:
        self._read(key)
        return super().__getitem__(key)

    def __contains__(self, key: object) -> bool:
        self._read(key)
        return super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self._read(key)
        return super().get(key, default)

    def pop(self, key: str, *default: Any) -> Any:
        self._read(key)
        return super().pop(key, *default)

    def setdefault(self, key: str, default: Any = None) -> Any:
        self._read(key)
        return super().setdefault(key, default)

    def __iter__(self) -> Iterator[str]:
        """With this overridden, `**`, `|`, `copy` and `update` all go through `__getitem__`."""
        self.unread.clear()
        return super().__iter__()

    def items(self) -> Any:
        self.unread.clear()
        return super().items()

    def values(self) -> Any:
        self.unread.clear()
        return super().values()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (list(self.items()),)
