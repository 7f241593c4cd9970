"""Recognising the classes of libraries without importing them, since most are optional."""

import sys
from functools import lru_cache
from types import FunctionType
from typing import TYPE_CHECKING, TypeGuard

from spectrum_env.origins import OUR_PACKAGES, is_in_package

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv, VecNormalize

# Packages whose code is known. Importing RL Zoo replaces TimeLimit with its PatchedTimeLimit.
LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib", "rl_zoo3", "minari", *OUR_PACKAGES)
# The classes of these are recognised too, but they exist to run the user's code.
FRAMEWORKS = ("torch", "torchrl", "jax", "jaxlib", "flax", "numba")
RECOGNISED = LIBRARIES + FRAMEWORKS


def is_a(thing: object, *class_names: str) -> bool:
    """`isinstance` for the classes of libraries that need not be installed."""
    cls: type = type(thing)
    return not _library_bases(cls).isdisjoint(class_names)


@lru_cache(maxsize=1024)
def _library_bases(cls: type) -> frozenset[str]:
    return frozenset(base.__name__ for base in cls.__mro__ if is_library_class(base, RECOGNISED))


def is_jitted_by_torch(thing: object) -> bool:
    """Whether it is a function that was traced, scripted or compiled."""
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(thing, torch.jit.ScriptFunction):
        return True
    return isinstance(thing, FunctionType) and "_torchdynamo_orig_callable" in vars(thing)


def is_jitted_by_jax(thing: object) -> bool:
    return is_a(thing, "PjitFunction", "JitWrapped")  # from `jax.jit` and from `nnx.jit`


def is_sb3_algorithm(thing: object) -> "TypeGuard[BaseAlgorithm]":
    return is_a(thing, "BaseAlgorithm")


def is_vec_env(thing: object) -> "TypeGuard[VecEnv]":
    return is_a(thing, "VecEnv")


def is_vec_normalize(thing: object) -> "TypeGuard[VecNormalize]":
    return is_a(thing, "VecNormalize")


def is_library_class(cls: type, packages: tuple[str, ...] = LIBRARIES) -> bool:
    """Whether one of the packages defines this very class. Any class can claim a `__module__`."""
    if not is_in_package(cls.__module__, packages):
        return False
    defined: object = sys.modules.get(cls.__module__)
    for name in cls.__qualname__.split("."):
        defined = getattr(defined, name, None)
    return isinstance(defined, type) and cls in defined.__mro__  # a patch may be a subclass


def library_class_defining(thing: object, method: str) -> str | None:
    """The name of the library's class whose version of a method runs; None if the user's does."""
    if method in getattr(thing, "__dict__", ()):
        return None
    for cls in type(thing).__mro__:
        if method in vars(cls):
            # A function's globals show where it was written, even if it was patched in.
            written_in = getattr(vars(cls)[method], "__globals__", {}).get("__name__")
            is_known = is_library_class(cls) and is_in_package(written_in, LIBRARIES)
            return cls.__name__ if is_known else None
    return None
