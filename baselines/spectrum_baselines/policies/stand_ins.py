"""Letting the user's batch answer from the single environments that a rollout steps.

A rollout cannot step the batch itself: it has time limits, and its cores may be compiled or live
in other processes. So a stand-in is stepped, under the user's wrappers of the batch. It holds one
environment for each row, or else one environment that every row repeats.
"""

from collections.abc import Callable
from typing import Any

from gymnasium.vector import SyncVectorEnv
from numpy.typing import NDArray

from spectrum_baselines.unwrapping.layers import SingleEnv
from spectrum_baselines.unwrapping.libraries import is_vec_env
from spectrum_baselines.unwrapping.nested import repeat_rows
from spectrum_baselines.unwrapping.states import BorrowedEnv


def redirect_batch(env: BorrowedEnv, singles: list[SingleEnv], seed: int) -> None:
    """Until it is restored, have the user's batch step and read these environments.

    This is the one place where methods of a user's object are replaced. A policy or a wrapper may
    hold the batch itself and call `envs.get_attr("occupancy")`, and no wrapper can come between.
    """
    batch = env.inspected.batch
    repeats = env.inspected.size // len(singles)
    stand_in: VecEnvStandIn | VectorEnvStandIn
    if is_vec_env(batch):
        stand_in = VecEnvStandIn(singles, repeats, seed)
    else:
        stand_in = VectorEnvStandIn(singles, repeats)
    for name in stand_in.METHODS:
        vars(batch)[name] = getattr(stand_in, name)
        env.snapshot.callback(vars(batch).pop, name)


def factories_of(singles: list[SingleEnv]) -> list[Callable[[], SingleEnv]]:
    """Vector environments take functions that return their sub-environments."""

    def factory_of(single: SingleEnv) -> Callable[[], SingleEnv]:
        return lambda: single

    return [factory_of(single) for single in singles]


class VectorEnvStandIn:
    """For one of Gymnasium's vector environments."""

    METHODS = ("reset", "step", "get_attr", "call")

    def __init__(self, singles: list[SingleEnv], repeats: int) -> None:
        self._envs: SyncVectorEnv = SyncVectorEnv(factories_of(singles))
        self._repeats = repeats

    def reset(self, **options: Any) -> object:
        return repeat_rows(self._envs.reset(**options), self._repeats)

    def step(self, actions: NDArray[Any]) -> object:
        return repeat_rows(self._envs.step(actions[: self._envs.num_envs]), self._repeats)

    def get_attr(self, name: str) -> list[object]:
        return list(self._envs.get_attr(name)) * self._repeats

    def call(self, name: str, *arguments: object, **options: object) -> list[object]:
        return list(self._envs.call(name, *arguments, **options)) * self._repeats


class VecEnvStandIn:
    """For one of SB3's."""

    METHODS = ("reset", "step_async", "step_wait", "get_attr", "env_method")

    def __init__(self, singles: list[SingleEnv], repeats: int, seed: int) -> None:
        from stable_baselines3.common.vec_env import DummyVecEnv

        self._envs = DummyVecEnv(factories_of(singles))
        self._envs.seed(seed)
        self._repeats = repeats

    def reset(self) -> object:
        return repeat_rows(self._envs.reset(), self._repeats)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._envs.step_async(actions[: self._envs.num_envs])

    def step_wait(self) -> object:
        return repeat_rows(self._envs.step_wait(), self._repeats)

    def get_attr(self, *arguments: Any, **options: Any) -> list[object]:
        return self._envs.get_attr(*arguments, **options) * self._repeats

    def env_method(self, *arguments: Any, **options: Any) -> list[object]:
        return self._envs.env_method(*arguments, **options) * self._repeats
