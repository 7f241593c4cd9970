"""One copy of the cell under its own wrappers. In a batch of processes, this runs in the worker."""

import copy
import gc
import pickle
from typing import Any, NamedTuple

import cloudpickle
import gymnasium
import numpy as np

from spectrum_baselines.unwrapping import layers
from spectrum_baselines.unwrapping.snapshot import Snapshot
from spectrum_env.envs.task import PARAMETERS, Task

FOREIGN = "env must be one of our environments, such as gymnasium.make('SpectrumPricing-v0')"


class Layer(NamedTuple):
    name: str
    role: str
    samples: float | None  # behind its statistics, if it normalises observations

    @classmethod
    def of(cls, wrapper: Any) -> "Layer":
        name, role = type(wrapper).__name__, layers.role_of(wrapper)
        is_stock = type(wrapper).__module__.startswith(layers.LIBRARIES)
        if is_stock and (stray := vars(wrapper).keys() & set(PARAMETERS)):
            raise ValueError(
                f"{min(stray)} was set on the wrapper {name}, where it has no effect; "
                f"build the environment with it: gymnasium.make(id, {min(stray)}=...)"
            )
        if not layers.normalises(wrapper):
            return cls(name, role, None)
        return cls(name, role, min((s.count for s in layers.statistics_of(wrapper)), default=None))


class Copy:
    """A single environment, or a native batch, whose copies are all alike."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self.core, self.wrappers = layers.peel(env)
        if not isinstance(getattr(self.core, "task", None), Task):
            raise TypeError(f"{FOREIGN}; got {self.core!r}")
        layers.check_steps_as_written(self.core)
        self._is_single = isinstance(env, gymnasium.Env)
        self._has_masks = self._is_single and env.has_wrapper_attr("action_masks")
        self._roles = [(wrapper, layers.role_of(wrapper)) for wrapper in self.wrappers]

    def describe(self) -> tuple[Task, list[Layer], bool]:
        return self.core.task, list(map(Layer.of, self.wrappers)), self._has_masks

    def borrow(self) -> None:
        """For workers. At home, one snapshot covers the whole stack."""
        self._snapshot = Snapshot(self.core, *self.wrappers)

    def give_back(self) -> None:
        self._snapshot.close()

    def freeze(self) -> None:
        layers.freeze(self.wrappers)

    def enter(self, state: dict[str, Any]) -> None:
        if self._is_single:
            vars(self.core).update(state)
        else:
            for name in state.keys() - {"earnings"}:
                self.core.batch.write(name, state[name])

    def look(self, observation: Any) -> tuple[Any, Any]:
        """What the core's observation becomes, and the mask of allowed actions."""
        observation = copy.copy(observation)
        for wrapper, role in self._roles:
            observation = transformed(wrapper, role, "observation", observation)
        mask = self.env.get_wrapper_attr("action_masks")() if self._has_masks else None
        return observation, None if mask is None else np.array(mask, bool)

    def post(self, action: Any) -> Any:
        """The action that reaches the core."""
        action = copy.deepcopy(action)
        for wrapper, role in reversed(self._roles):
            action = transformed(wrapper, role, "action", action)
        return action

    def bare(self) -> gymnasium.Env[Any, Any]:
        """The environment as `simulate` steps it."""
        self.core.render_mode = None if self.core.render_mode == "human" else self.core.render_mode
        return layers.relink(self.core, self.wrappers)


def transformed(wrapper: Any, role: str, method: str, value: Any) -> Any:
    is_observation = method.startswith("observation")
    if role == "converts":
        from gymnasium.wrappers.numpy_to_torch import numpy_to_torch, torch_to_numpy

        if is_observation:
            return numpy_to_torch(value, device=wrapper.device)
        return torch_to_numpy(value)
    if role != ("observes" if is_observation else "acts"):
        return value
    return copy.deepcopy(getattr(wrapper, method)(value))  # it may reuse one buffer


OUTERMOST = "_is_outermost_in_worker"
_IN_THIS_WORKER: dict[int, Copy] = {}  # by the id of the core


def _marked_around(core: object) -> Any:
    """The worker's whole environment. A worker calls only methods, and the one method of ours that
    it reaches is the core's, which does not know its wrappers. So `ask_workers` has the worker set
    an attribute on its environment, and this looks for the object that has it.
    """
    for thing in gc.get_objects():
        if issubclass(type(thing), gymnasium.Env) and vars(thing).pop(OUTERMOST, False):
            return thing
    raise ValueError(f"the wrappers around {core} cannot be reached")


def _serve(core: object, method: str, *arguments: Any) -> bytes:
    """Never raises, and sends only bytes: either fault would end the worker."""
    try:
        if method == "describe":
            _IN_THIS_WORKER.setdefault(id(core), Copy(_marked_around(core)))
        answer = getattr(_IN_THIS_WORKER[id(core)], method)(*arguments)
        return cloudpickle.dumps((answer, None))
    except Exception as error:
        kind = type(error) if type(error) in (TypeError, ValueError) else ValueError
        cause = f"in a worker, {type(error).__name__}: {error}; try one environment built alike"
        return pickle.dumps((None, kind(cause)))


def ask_workers(core: Any, method: str, *arguments: Any) -> list[Any]:
    """Call a method of `Copy` in each worker of an AsyncVectorEnv or a SubprocVecEnv."""
    call = core.env_method if layers.is_a(core, "VecEnv") else core.call
    if method == "describe":
        if core.closed or getattr(core, "waiting", False):
            raise ValueError("these workers are closed, or in the middle of a step")
        if not all(call("has_wrapper_attr", "_run_in_worker")):
            raise TypeError(f"{FOREIGN}; these workers hold another")
        call("__setattr__", OUTERMOST, True)
    answers = [pickle.loads(each) for each in call("_run_in_worker", _serve, method, *arguments)]
    for _, error in answers:
        if error is not None:
            raise error
    return [answer for answer, _ in answers]
