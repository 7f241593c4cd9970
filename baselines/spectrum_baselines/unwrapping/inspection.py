"""Whatever users call an environment, taken apart: a task, its copies, and their wrappers."""

import copy
from typing import TYPE_CHECKING, Any, TypeAlias

import gymnasium
from gymnasium.vector import VectorEnv

from spectrum_baselines.unwrapping import layers
from spectrum_baselines.unwrapping.copies import Copy, Layer, ask_workers
from spectrum_env.envs.task import Task
from spectrum_env.network import Model

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

EnvLike: TypeAlias = "gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any] | VecEnv | Model | str"


class InspectedEnv:
    """Takes an id, a cell, or a single, vector or SB3 environment.

    Attributes:
        core: what lies under `batch_wrappers`.
        copies: those in this process; none if they are in workers.
        layers: the first copy's wrappers and then the batch's, from the innermost.
    """

    def __init__(self, env: Any) -> None:
        if isinstance(env, Model):
            env = gymnasium.make("SpectrumPricing-v0", cell=env)
        self.env = env = gymnasium.make(env) if isinstance(env, str) else env
        self.size: int = getattr(env, "num_envs", 1)
        self.is_single = isinstance(env, gymnasium.Env)
        self.core, self.batch_wrappers = (env, []) if self.is_single else layers.peel(env)
        self.copies: list[Copy] = []
        if not layers.is_a(self.core, "AsyncVectorEnv", "SubprocVecEnv"):
            is_listed = layers.is_a(self.core, "SyncVectorEnv", "DummyVecEnv")
            self.copies = list(map(Copy, self.core.envs if is_listed else [self.core]))

        described = self.ask("describe")
        self.task: Task = described[0][0]
        self.has_masks: bool = described[0][2]
        self.layers: list[Layer] = [*described[0][1], *map(Layer.of, self.batch_wrappers)]
        kinds = [(task, _transforms(its), has_masks) for task, its, has_masks in described]
        if any(kind != kinds[0] for kind in kinds):
            raise ValueError("the environments in this batch differ; pass the one to use")
        if not self.is_single:
            layers.check_steps_as_written(self.core)
        prefix = "single_" if isinstance(env, gymnasium.vector.VectorEnv) else ""
        self.observation_space = getattr(env, f"{prefix}observation_space")
        self.action_space = getattr(env, f"{prefix}action_space")

    def ask(self, method: str, *arguments: Any, only: int | None = None) -> list[Any]:
        """Call a method of `Copy` on each copy, or only on one."""
        chosen = slice(None) if only is None or len(self.copies) == 1 else slice(only, only + 1)
        if not self.copies:
            return ask_workers(self.core, method, *arguments)[chosen]
        return [getattr(each, method)(*arguments) for each in self.copies[chosen]]

    def as_action(self, action: Any) -> Any:
        """An array or number, in the form that the outermost layer takes."""
        if not self.named("converts"):
            return action
        from gymnasium.wrappers.numpy_to_torch import numpy_to_torch

        return numpy_to_torch(copy.deepcopy(action))

    def named(self, *roles: str) -> list[str]:
        """The wrappers that have any of these roles."""
        return [layer.name for layer in self.layers if layer.role in roles]


def _transforms(described: list[Layer]) -> list[str]:
    return [layer.name for layer in described if layer.role in layers.TRANSFORMS]


def task_of(env: EnvLike) -> Task:
    return InspectedEnv(env).task
