"""Building a Stable-Baselines3 model from settings, before there is an environment to train on.

Torch's activations and optimisers go by name, so that settings that choose them stay plain data.
"""

from types import ModuleType
from typing import Any, TypeAlias

import gymnasium
import torch
from gymnasium import Space
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from spectrum_env import checks

Algorithm: TypeAlias = OnPolicyAlgorithm | OffPolicyAlgorithm
BAD_ARGUMENTS = (AssertionError, NotImplementedError)  # what SB3 raises when it refuses one
MODULES: dict[str, ModuleType] = {"activation_fn": torch.nn, "optimizer_class": torch.optim}


def placeholder_env(observation_space: Space[Any], action_space: Space[Any], size: int) -> VecEnv:
    """Enough of an environment to build a model on."""
    spaces_only: gymnasium.Env[Any, Any] = gymnasium.Env()
    spaces_only.observation_space = observation_space
    spaces_only.action_space = action_space
    env = DummyVecEnv([lambda: spaces_only])
    env.num_envs = size
    return env


def build_model(algorithm: type[Algorithm], env: VecEnv, options: dict[str, Any]) -> Algorithm:
    options = {"device": "cpu", **options}
    if isinstance(options.get("train_freq"), list):  # as JSON and TOML spell a pair
        options["train_freq"] = tuple(options["train_freq"])
    model = algorithm(env=env, **options)
    if "tensorboard_log" not in options and "verbose" not in options:
        model.set_logger(Logger(None, []))  # the default one leaves a folder behind
    return model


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
