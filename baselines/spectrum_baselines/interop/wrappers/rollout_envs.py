"""The environments that a rollout can step: new copies of the user's, or the user's own.

A rollout cannot step the user's batch itself: it has time limits, and its cores may be compiled or
live in other processes. So a stand-in is stepped, under the user's wrappers of the batch. It holds
one environment for each row, or else one environment that every row repeats.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.vector import SyncVectorEnv
from gymnasium.vector.utils import batch_space, iterate
from numpy.typing import NDArray

from spectrum_baselines.interop.libraries import is_vec_env
from spectrum_baselines.interop.wrappers import layers
from spectrum_baselines.interop.wrappers.borrowing import BorrowedEnv
from spectrum_baselines.interop.wrappers.layers import AnyEnv, Role, SingleEnv
from spectrum_baselines.interop.wrappers.sub_envs import SubEnv
from spectrum_baselines.policies.batches import repeat_rows, stack
from spectrum_baselines.policies.meters import (
    CoreMeter,
    MeteredVectorEnv,
    RewardEstimator,
    RewardMeter,
)
from spectrum_baselines.policies.views import PolicyInput
from spectrum_env import SpectrumPricingEnv, SpectrumPricingVectorEnv


@dataclass
class EndlessEnv:
    """A `RolloutEnv`, made from a borrowed environment.

    Attributes:
        outermost: what is reset and stepped.
        singles: the single environments that it steps; none in a native batch.
        follows_first_row: whether `outermost` is a batch that the policy meets as one environment.
        lacks_sb3_wrappers: whether `BorrowedEnv.apply_sb3_wrappers` must still be applied.
    """

    borrowed: BorrowedEnv
    outermost: AnyEnv
    singles: list[SingleEnv]
    meter: RewardMeter
    copies: int
    seed: int
    is_batch: bool = True
    follows_first_row: bool = False
    lacks_sb3_wrappers: bool = True

    def __post_init__(self) -> None:
        self._observation: object
        if is_vec_env(self.outermost):
            self._observation = self.outermost.reset()  # its stand-in has the seed
        else:
            self._observation, _ = self.outermost.reset(seed=self.seed)  # type: ignore[call-arg]

    def seen(self) -> PolicyInput:
        inspected = self.borrowed.inspected
        observation = self._observation
        if self.lacks_sb3_wrappers:
            observation = self.borrowed.apply_sb3_wrappers(observation)
        if self.follows_first_row:
            observation = next(iterate(batch_space(inspected.observation_space, 1), observation))
        if not inspected.has_masks:
            return PolicyInput(observation, None)
        masks = np.array([env.get_wrapper_attr("action_masks")() for env in self.singles], bool)
        return PolicyInput(observation, masks if self.is_batch else masks[0])

    def step(self, action: object) -> None:
        if self.follows_first_row:
            action = stack([action] * self.borrowed.inspected.size)
        outer_action: Any = self.borrowed.outer_action(action)
        # The observation comes first in Gymnasium's result, and in SB3's.
        self._observation = self.outermost.step(outer_action)[0]

    def random_states(self) -> bytes:
        return self.borrowed.snapshot.random_states()


def new_copies(
    env: BorrowedEnv, copies: int, seed: int, estimator: RewardEstimator | None
) -> EndlessEnv:
    """A native batch if the user's wrappers are not needed, and otherwise deep copies of them."""
    if not env.needs_wrappers:
        native = SpectrumPricingVectorEnv(copies, **env.task.arguments())
        metered = MeteredVectorEnv(native, estimator)
        return EndlessEnv(env, metered, singles=[], meter=metered, copies=copies, seed=seed)
    (original,) = _single_envs(env, 1)
    singles = [copy.deepcopy(original) for _ in range(copies)]
    meter = _meter_for(singles, estimator)
    batch = SyncVectorEnv(_factories_of(singles))
    return EndlessEnv(env, batch, singles, meter, copies, seed)


def users_own(
    env: BorrowedEnv, policy_takes_batches: bool, seed: int, estimator: RewardEstimator | None
) -> EndlessEnv:
    """The user's environment itself, so that a policy which holds it sees it change.

    A batch is stepped as one only if a wrapper transforms the whole of it. Even then a function
    follows just the first sub-environment, since it may keep its memory anywhere.
    """
    inspected = env.inspected
    batch_roles = [layers.role_of(wrapper) for wrapper in inspected.batch_wrappers]
    is_batch = any(role in Role.transforms() for role in batch_roles)
    copies = inspected.size if is_batch and policy_takes_batches else 1
    singles = _single_envs(env, copies)
    meter = _meter_for(singles, estimator)
    outermost: AnyEnv = singles[0]
    if not inspected.is_single:
        _redirect_batch(env, singles, seed)
        wrapped_batch = layers.rewrap_for_rollout(inspected.batch, inspected.batch_wrappers)
        if is_batch:
            outermost = wrapped_batch
    return EndlessEnv(
        env,
        outermost,
        singles,
        meter,
        copies,
        seed,
        is_batch=is_batch and policy_takes_batches,
        follows_first_row=is_batch and not policy_takes_batches,
        lacks_sb3_wrappers=False,
    )


def _single_envs(env: BorrowedEnv, count: int) -> list[SingleEnv]:
    """The first sub-environments. Workers send copies, and a native batch has none to give."""
    if env.inspected.is_native_batch:
        return [SpectrumPricingEnv(**env.task.arguments()) for _ in range(count)]
    return env.inspected.sub_envs.call_each(SubEnv.prepare_for_rollout)[:count]


def _meter_for(singles: list[SingleEnv], estimator: RewardEstimator | None) -> CoreMeter:
    cores = []
    for single in singles:
        core, _ = layers.unwrap(single)
        cores.append(core)
    return CoreMeter(cores, estimator)


def _redirect_batch(env: BorrowedEnv, singles: list[SingleEnv], seed: int) -> None:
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


def _factories_of(singles: list[SingleEnv]) -> list[Callable[[], SingleEnv]]:
    """Vector environments take functions that return their sub-environments."""

    def factory_of(single: SingleEnv) -> Callable[[], SingleEnv]:
        return lambda: single

    return [factory_of(single) for single in singles]


class VectorEnvStandIn:
    """For one of Gymnasium's vector environments."""

    METHODS = ("reset", "step", "get_attr", "call")

    def __init__(self, singles: list[SingleEnv], repeats: int) -> None:
        self._envs: SyncVectorEnv = SyncVectorEnv(_factories_of(singles))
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

        self._envs = DummyVecEnv(_factories_of(singles))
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
