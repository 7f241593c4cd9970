"""Finding the outermost wrapper of a core, inside a vector environment's worker.

A core does not know its wrappers, and neither Gymnasium's worker nor SB3's hands over the
environment that it steps. So the worker is told to set `MARKER` on that environment, and we look
for the marker among the live objects that wrap the core.
"""

import gc
import inspect

import gymnasium

from spectrum_baselines.unwrapping import layers
from spectrum_baselines.unwrapping.layers import SingleEnv

MARKER = "_is_outermost_in_worker"
USUAL_LOOKUPS = (gymnasium.Env.get_wrapper_attr, gymnasium.Wrapper.get_wrapper_attr)


def take_marked_env(core: SingleEnv) -> SingleEnv:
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
