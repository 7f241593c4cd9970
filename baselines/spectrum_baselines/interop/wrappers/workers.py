"""Reaching the sub-environments of an AsyncVectorEnv or a SubprocVecEnv, inside their workers.

A worker only calls methods by name, on the outermost layer that has one. Our environment offers
`_run_in_worker(function, *arguments)`, which gives a function the core.

A core does not know its wrappers, and neither Gymnasium's worker nor SB3's hands over the
environment that it steps. So on first contact the worker is told to set `MARKER` on that
environment, and we look for the marker among the live objects that wrap the core.
"""

import gc
import inspect
import pickle
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import cloudpickle
import gymnasium
from gymnasium.vector import AsyncVectorEnv

from spectrum_baselines.interop.wrappers import layers
from spectrum_baselines.interop.wrappers.layers import SingleEnv
from spectrum_baselines.interop.wrappers.sub_envs import NOT_OURS, Arguments, Result, SubEnv

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import SubprocVecEnv

MARKER = "_is_outermost_in_worker"
USUAL_LOOKUPS = (gymnasium.Env.get_wrapper_attr, gymnasium.Wrapper.get_wrapper_attr)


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
            raise ValueError(
                "these workers are closed, or in the middle of a step; leave an environment open "
                "until its policy has been scored"
            )
        if not all(self._call_by_name("has_wrapper_attr", "_run_in_worker")):
            raise TypeError(f"{NOT_OURS}; the workers of this batch hold a different environment")
        if not all(self._call_by_name("_run_in_worker", _is_attached)):
            self._call_by_name("__setattr__", MARKER, True)
            for error in self._call_by_name("_run_in_worker", _attach):
                if error is not None:
                    raise error

    def call_each(
        self, method: Callable[[SubEnv, *Arguments], Result], *arguments: *Arguments
    ) -> list[Result]:
        results = []
        for reply in self._call_by_name("_run_in_worker", _reply, method, *arguments):
            if isinstance(reply, Exception):
                raise reply
            results.append(pickle.loads(reply))
        return results

    def call_one(
        self, index: int, method: Callable[[SubEnv, *Arguments], Result], *arguments: *Arguments
    ) -> Result:
        return self.call_each(method, *arguments)[index]  # AsyncVectorEnv cannot call only one


# All that follows runs in a worker.

_SUB_ENVS: dict[int, SubEnv] = {}  # by the id of the core


def _reply(core: SingleEnv, method: Callable[..., object], *arguments: object) -> bytes | Exception:
    """The pickled result of a method of `SubEnv`, or an error for the main process to raise.

    An exception raised here, or a result that the worker's own pickler cannot send, would end it.
    """
    try:
        return cloudpickle.dumps(method(_SUB_ENVS[id(core)], *arguments))
    except Exception as error:
        return _sendable(error)


def _is_attached(core: SingleEnv) -> bool:
    return id(core) in _SUB_ENVS


def _attach(core: SingleEnv) -> Exception | None:
    """Make this worker's `SubEnv`. As in `_reply`, an error is returned rather than raised."""
    try:
        _SUB_ENVS[id(core)] = SubEnv(_take_marked_env(core))
    except Exception as error:
        return _sendable(error)
    return None


def _sendable(error: Exception) -> Exception:
    """The user's own exception might not survive pickling."""
    error_type = TypeError if type(error) is TypeError else ValueError
    cause = f"in a worker, {type(error).__name__}: {error}"
    return error_type(f"{cause}; pass a single environment with the same arguments and wrappers")


def _take_marked_env(core: SingleEnv) -> SingleEnv:
    """The environment on which the marker was set. The marker is removed."""
    envs = _envs_around(core)
    marked = [env for env in envs if MARKER in getattr(env, "__dict__", {})]
    if not marked:
        raise ValueError(f"the wrappers around {core} cannot be reached")
    for env in marked:
        vars(env).pop(MARKER, None)

    # A proxy passes the marker inwards, and must not be left out of the score for that.
    proxies = [env for env in envs if _may_forward_attributes(type(env))]
    for proxy in proxies:
        if not isinstance(proxy, gymnasium.Env):
            return proxy  # to be refused, as it is outside a worker
    return max([*marked, *proxies], key=_count_wrappers)


def _envs_around(core: SingleEnv) -> list[SingleEnv]:
    """The core, and every object with a `step` method that unwraps to it."""
    envs = []
    for generation in range(3):
        things = gc.get_objects(generation)
        # Asking the types first runs no code of the lazy modules among them.
        env_types = {cls for cls in set(map(type, things)) if hasattr(cls, "step")}
        for thing in things:
            if type(thing) in env_types and getattr(thing, "unwrapped", None) is core:
                envs.append(thing)
        if any(env is core for env in envs):
            break  # wrappers are younger than their core, so none is in an older generation
    return envs


def _may_forward_attributes(cls: type) -> bool:
    sets_as_usual = inspect.getattr_static(cls, "__setattr__") is object.__setattr__
    gets_as_usual = getattr(cls, "get_wrapper_attr", None) in USUAL_LOOKUPS
    return not (sets_as_usual and gets_as_usual)


def _count_wrappers(env: SingleEnv) -> int:
    _, wrappers = layers.unwrap(env)
    return len(wrappers)
