"""Recognising the classes of libraries by name, since Stable-Baselines3 and torch are optional."""

from typing import TYPE_CHECKING, TypeGuard

if TYPE_CHECKING:
    import torch
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv, VecNormalize

# The beginnings of the names of modules whose code is known. Importing RL Zoo puts its
# PatchedTimeLimit in the place of TimeLimit.
LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib", "rl_zoo3", "minari", "spectrum_")
_LIBRARIES_AND_TORCH = (*LIBRARIES, "torch")


def is_a(thing: object, *class_names: str) -> bool:
    """`isinstance` for the classes of libraries that need not be installed."""
    return any(
        cls.__name__ in class_names and cls.__module__.startswith(_LIBRARIES_AND_TORCH)
        for cls in type(thing).__mro__
    )


def is_tensor(thing: object) -> "TypeGuard[torch.Tensor]":
    return is_a(thing, "Tensor")


def is_torch_module(thing: object) -> "TypeGuard[torch.nn.Module]":
    return is_a(thing, "Module")


def is_sb3_algorithm(thing: object) -> "TypeGuard[BaseAlgorithm]":
    return is_a(thing, "BaseAlgorithm")


def is_vec_env(thing: object) -> "TypeGuard[VecEnv]":
    return is_a(thing, "VecEnv")


def is_vec_normalize(thing: object) -> "TypeGuard[VecNormalize]":
    return is_a(thing, "VecNormalize")


def is_library_class(cls: type) -> bool:
    return cls.__module__.startswith(LIBRARIES)


def library_class_defining(thing: object, method: str) -> str | None:
    """The name of the library's class whose version of a method runs; None if the user's does."""
    if method in getattr(thing, "__dict__", ()):
        return None
    for cls in type(thing).__mro__:
        if method in vars(cls):
            return cls.__name__ if is_library_class(cls) else None
    return None
