"""Building a Stable-Baselines3 model from settings, before there is an environment to train on."""

from typing import Any, TypeAlias

import gymnasium
from gymnasium import Space
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

Algorithm: TypeAlias = OnPolicyAlgorithm | OffPolicyAlgorithm
BAD_ARGUMENTS = (AssertionError, NotImplementedError)  # what SB3 raises when it refuses one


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
