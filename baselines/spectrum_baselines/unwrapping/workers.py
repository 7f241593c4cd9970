"""Reaching the sub-environments of an AsyncVectorEnv or a SubprocVecEnv, inside their workers.

A worker only calls methods by name, on the outermost layer that has one. Our environment offers
`_run_in_worker(function, *arguments)`, which gives a function the core. But a core does not know
its wrappers. So on first contact the worker is told to set a marker on its environment, and
`_attach` finds the object that has the marker, and removes it.
"""

import gc
import pickle
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import cloudpickle
import gymnasium
from gymnasium.vector import AsyncVectorEnv

from spectrum_baselines.unwrapping.layers import SingleEnv
from spectrum_baselines.unwrapping.sub_envs import NOT_OURS, Arguments, Result, SubEnv

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import SubprocVecEnv

MARKER = "_is_outermost_in_worker"


class WorkerSubEnvs:
    """`SubEnvs` in worker processes."""

    def __init__(self, batch: "AsyncVectorEnv | SubprocVecEnv") -> None:
        self.local: list[SubEnv] = []
        self._call_by_name: Callable[..., Any]
        if isinstance(batch, AsyncVectorEnv):
            self._call_by_name = batch.call
        else:
            self._call_by_name = batch.env_method
        if batch.closed or getattr(batch, "waiting", False):
            raise ValueError("these workers are closed, or in the middle of a step")
        if not all(self._call_by_name("has_wrapper_attr", "_run_in_worker")):
            raise TypeError(f"{NOT_OURS}; these workers hold another")
        if not all(self._run(_is_attached)):
            self._call_by_name("__setattr__", MARKER, True)
            self._run(_attach)

    def call_each(
        self, method: Callable[[SubEnv, *Arguments], Result], *arguments: *Arguments
    ) -> list[Result]:
        return self._run(_call_sub_env, method, *arguments)

    def call_one(
        self, index: int, method: Callable[[SubEnv, *Arguments], Result], *arguments: *Arguments
    ) -> Result:
        return self.call_each(method, *arguments)[index]  # AsyncVectorEnv cannot call only one

    def _run(self, function: Callable[..., Result], *arguments: object) -> list[Result]:
        """The result of `function(core, *arguments)` in each worker."""
        results = []
        for message in self._call_by_name("_run_in_worker", _reply, function, *arguments):
            reply: Reply = pickle.loads(message)
            if reply.error is not None:
                raise reply.error
            results.append(reply.result)
        return results


class Reply(NamedTuple):
    result: Any
    error: Exception | None


# All that follows runs in a worker.

_SUB_ENVS: dict[int, SubEnv] = {}  # by the id of the core


def _reply(core: SingleEnv, function: Callable[..., object], *arguments: object) -> bytes:
    """A pickled `Reply`. An exception, or a result that cannot be sent, would end the worker."""
    try:
        return cloudpickle.dumps(Reply(function(core, *arguments), None))
    except Exception as error:
        error_type = TypeError if type(error) is TypeError else ValueError
        cause = f"in a worker, {type(error).__name__}: {error}; try one environment built alike"
        return pickle.dumps(Reply(None, error_type(cause)))


def _is_attached(core: SingleEnv) -> bool:
    return id(core) in _SUB_ENVS


def _attach(core: SingleEnv) -> None:
    # The youngest objects come first, which spares a forked worker most of what it inherited.
    for generation in range(3):
        for thing in gc.get_objects(generation):
            # Unlike `isinstance`, this runs no code of the proxies and lazy modules that it meets.
            if issubclass(type(thing), gymnasium.Env) and MARKER in vars(thing):
                del vars(thing)[MARKER]
                _SUB_ENVS[id(core)] = SubEnv(thing)
                return
    raise ValueError(f"the wrappers around {core} cannot be reached")


def _call_sub_env(core: SingleEnv, method: Callable[..., Result], *arguments: object) -> Result:
    return method(_SUB_ENVS[id(core)], *arguments)
