"""Whatever users call an environment, taken apart into a task, sub-environments and wrappers."""

from typing import TYPE_CHECKING, Any, TypeAlias

import gymnasium
from gymnasium.vector import VectorEnv

from spectrum_baselines.interop.libraries import is_a, is_vec_env
from spectrum_baselines.interop.wrappers import layers
from spectrum_baselines.interop.wrappers.layers import AnyEnv, Role
from spectrum_baselines.interop.wrappers.sub_envs import LocalSubEnvs, SubEnv, SubEnvInfo, SubEnvs
from spectrum_baselines.interop.wrappers.workers import WorkerSubEnvs
from spectrum_env.envs.task import Task
from spectrum_env.network import Model

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv
    from typing_extensions import TypeIs

    from spectrum_env.jax import SpectrumPricingJaxEnv

EnvLike: TypeAlias = (
    "gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any] | VecEnv | SpectrumPricingJaxEnv "
    "| Model | str"
)


class InspectedEnv:
    """One description for every form of environment. Making it changes nothing.

    From the outside in, an environment is: wrappers of the whole batch, the batch, and then for
    each sub-environment its own wrappers and its core, which simulates the task.

    Args:
        env: an id, a cell or network, or a single, vector, SB3 or JAX environment.

    Attributes:
        task: what every core simulates.
        size: how many environments step together.
        batch: what lies under `batch_wrappers`. A single environment stands here whole.
        batch_wrappers: from the innermost.
        is_native_batch: whether `batch` is one of ours, with no single environments in it.
        sub_envs: the way to call each sub-environment.
        wrappers: those of the first sub-environment and then of the batch, from the innermost.
        has_masks: whether the sub-environments have `action_masks()`.
        observation_space, action_space: of one environment, outside all wrappers.
    """

    def __init__(self, env: EnvLike) -> None:
        env = _built(env)
        self.is_single = isinstance(env, gymnasium.Env)
        self.size: int = 1 if self.is_single else getattr(env, "num_envs", 1)
        self.batch: Any = env
        self.batch_wrappers: list[AnyEnv] = []
        if not self.is_single:
            self.batch, self.batch_wrappers = layers.unwrap(env)
        self.sub_envs = self._find_sub_envs()

        first, *others = self.sub_envs.call_each(SubEnv.describe)
        self.task = first.task
        self.is_native_batch = first.is_native_batch
        self.has_masks = first.has_masks
        self.wrappers = [*first.wrappers, *map(layers.describe_wrapper, self.batch_wrappers)]
        if not all(_are_alike(first, other) for other in others):
            raise ValueError("the environments in this batch differ; pass the one to use")
        if not self.is_single:
            layers.check_step_is_unchanged(self.batch)

        if isinstance(env, VectorEnv):
            self.observation_space = env.single_observation_space
            self.action_space = env.single_action_space
        else:
            self.observation_space = env.observation_space
            self.action_space = env.action_space

    def _find_sub_envs(self) -> SubEnvs:
        if is_a(self.batch, "AsyncVectorEnv", "SubprocVecEnv"):
            return WorkerSubEnvs(self.batch)
        if is_a(self.batch, "SyncVectorEnv", "DummyVecEnv"):
            return LocalSubEnvs(self.batch.envs)
        return LocalSubEnvs([self.batch])

    def wrappers_with_role(self, *roles: Role) -> list[str]:
        """The class names of the wrappers that have any of these roles."""
        return [wrapper.name for wrapper in self.wrappers if wrapper.role in roles]


def is_env(thing: object) -> bool:
    return isinstance(thing, gymnasium.Env | VectorEnv) or is_vec_env(thing) or _is_in_jax(thing)


def _is_in_jax(thing: object) -> "TypeIs[SpectrumPricingJaxEnv]":
    return is_a(thing, "SpectrumPricingJaxEnv")


def task_of(env: EnvLike) -> Task:
    return InspectedEnv(env).task


def _built(env: EnvLike) -> AnyEnv:
    if isinstance(env, Model):
        return gymnasium.make("SpectrumPricing-v0", cell=env)
    if isinstance(env, str):
        return gymnasium.make(env)
    if _is_in_jax(env):
        return gymnasium.make("SpectrumPricing-v0", **env.task.arguments())
    return env


def _are_alike(first: SubEnvInfo, second: SubEnvInfo) -> bool:
    return (
        first.task == second.task
        and first.has_masks == second.has_masks
        and _transform_names(first) == _transform_names(second)
    )


def _transform_names(sub_env: SubEnvInfo) -> list[str]:
    return [wrapper.name for wrapper in sub_env.wrappers if wrapper.role in Role.transforms()]
