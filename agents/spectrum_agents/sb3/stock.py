"""Any SB3 or sb3-contrib algorithm as a user's agent, with its own defaults."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from gymnasium.vector import AutoresetMode, VectorEnv

from spectrum_agents.sb3.building import (
    BAD_ARGUMENTS,
    Algorithm,
    as_classes,
    build_model,
    placeholder_env,
)
from spectrum_agents.sb3.vec_env import WrappedVecEnv
from spectrum_env import checks
from spectrum_env.envs.task import Task
from spectrum_env.signatures import signature_of


class StockAgent:
    """Settings go to the algorithm, but for `n_envs` and the form of `observation`.

    By default there is one copy of the environment, and its observation is the occupancy. An
    algorithm that needs continuous actions is given continuous prices.
    """

    def __init__(
        self,
        seed: int,
        algorithm: type[Algorithm],
        n_envs: int = 1,
        observation: str | None = None,
        **options: Any,
    ) -> None:
        known = signature_of(algorithm).parameters
        if not any(each.kind is each.VAR_KEYWORD for each in known.values()):
            allowed = [name for name in known if name not in ("env", "seed", "_init_setup_model")]
            checks.keywords(algorithm.__name__, options, [*allowed, "n_envs", "observation"])
        policy = "MlpPolicy" if "MlpPolicy" in algorithm.policy_aliases else "MlpLstmPolicy"
        options = {"policy": policy, "seed": seed, **options}
        options["policy_kwargs"] = as_classes(options.get("policy_kwargs") or {})
        self._algorithm = algorithm
        self._options = options
        self._size = checks.integer("n_envs", n_envs, 1)
        self._observation = observation

    def env_arguments(self, task: Task) -> dict[str, Any]:
        """Builds the model once, to check its settings and see if it needs continuous prices."""
        name = self._algorithm.__name__
        if "use_masking" in signature_of(self._algorithm.learn).parameters:
            raise ValueError(f"{name} needs action masks, and every price is allowed here")
        task = replace(task, observation=self._observation or task.observation)
        refusals = []
        choices = [None] if task.price_levels is None else [task.price_levels, None]
        for levels in choices:
            action_space = replace(task, price_levels=levels).price_range.space()
            try:
                env = placeholder_env(task.observer.space(), action_space, self._size)
                build_model(self._algorithm, env, self._options)
            except BAD_ARGUMENTS as error:
                refusals.append(error)
                continue
            return {
                "observation": task.observation,
                "price_levels": levels,
                "num_envs": self._size,
                "autoreset_mode": AutoresetMode.SAME_STEP.value,
            }
        raise ValueError(f"{name} refuses this task or these settings: {refusals[0]}")

    def learn(self, env: VectorEnv[Any, Any, Any], steps: int) -> None:
        """Train on a vector environment that was made with `env_arguments`."""
        torch.set_num_threads(1)
        self.model = build_model(self._algorithm, WrappedVecEnv(env), self._options)
        self.model.learn(steps)

    def save(self, path: Path) -> None:
        self.model.save(path)
