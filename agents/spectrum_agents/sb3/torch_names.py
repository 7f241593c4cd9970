"""Torch's activations and optimisers by name, so that settings that choose them stay plain data."""

from types import ModuleType
from typing import Any

import torch

from spectrum_env import checks

MODULES: dict[str, ModuleType] = {"activation_fn": torch.nn, "optimizer_class": torch.optim}


def _known(key: str) -> dict[str, type]:
    module = MODULES[key]
    members = {f"{module.__name__}.{name}": value for name, value in vars(module).items()}
    return {name: value for name, value in members.items() if isinstance(value, type)}


def as_names(policy_kwargs: dict[str, Any]) -> dict[str, Any]:
    """With "torch.nn.ReLU" for that class, and so on. A class of the user's own stays as it is."""
    named = dict(policy_kwargs)
    for key in MODULES.keys() & named.keys():
        for name, known_class in _known(key).items():
            if known_class is named[key]:
                named[key] = name
                break
    return named


def as_classes(policy_kwargs: object) -> dict[str, Any]:
    """The inverse of `as_names`. It raises ValueError for a name that torch does not have."""
    if not isinstance(policy_kwargs, dict):
        raise ValueError(
            f"policy_kwargs must be a dict, as {{net_arch=[8]}}; got {policy_kwargs!r}"
        )
    built = dict(policy_kwargs)
    for key in MODULES.keys() & built.keys():
        if isinstance(built[key], str):
            known = _known(key)
            built[key] = known[checks.choice(key, built[key], known)]
    return built
