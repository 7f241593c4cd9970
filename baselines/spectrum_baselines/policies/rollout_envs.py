"""The environments that a rollout can step: new copies of the user's, or the user's own."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.vector import SyncVectorEnv

from spectrum_baselines.policies.meters import (
    CoreMeter,
    MeteredVectorEnv,
    RewardEstimator,
    RewardMeter,
)
from spectrum_baselines.policies.stand_ins import factories_of, redirect_batch
from spectrum_baselines.unwrapping import layers
from spectrum_baselines.unwrapping.layers import AnyEnv, SingleEnv
from spectrum_baselines.unwrapping.libraries import is_vec_env
from spectrum_baselines.unwrapping.states import BorrowedEnv
from spectrum_baselines.unwrapping.sub_envs import SubEnv
from spectrum_env import SpectrumPricingEnv, SpectrumPricingVectorEnv
from spectrum_env.arrays import Booleans


@dataclass(frozen=True)
class RolloutEnv:
    """An environment that never ends, with a meter under its wrappers.

    Attributes:
        outermost: what is reset and stepped.
        copies: how many independent runs the meter counts.
        is_batch: whether observations and actions have a row for each environment.
        lacks_sb3_wrappers: whether `BorrowedEnv.apply_sb3_wrappers` must still be applied.
        singles: the single environments that it steps; none in a native batch.
    """

    outermost: AnyEnv
    meter: RewardMeter
    copies: int
    is_batch: bool
    lacks_sb3_wrappers: bool
    singles: list[SingleEnv]

    def reset(self, seed: int) -> object:
        """Returns the first observation."""
        if is_vec_env(self.outermost):
            return self.outermost.reset()  # its stand-in has the seed
        observation, _ = self.outermost.reset(seed=seed)  # type: ignore[call-arg]
        return observation

    def step(self, action: Any) -> object:
        """Returns the next observation, which comes first in Gymnasium's result and in SB3's."""
        return self.outermost.step(action)[0]

    def masks(self) -> Booleans:
        masks = [single.get_wrapper_attr("action_masks")() for single in self.singles]
        return np.array(masks, bool)


def new_copies(env: BorrowedEnv, copies: int, estimator: RewardEstimator | None) -> RolloutEnv:
    """A native batch if the user's wrappers are not needed, and otherwise deep copies of them."""
    if not env.needs_wrappers:
        native = SpectrumPricingVectorEnv(copies, **env.task.arguments())
        metered = MeteredVectorEnv(native, estimator)
        return RolloutEnv(
            metered, metered, copies, is_batch=True, lacks_sb3_wrappers=True, singles=[]
        )
    (original,) = _single_envs(env, 1)
    singles = [copy.deepcopy(original) for _ in range(copies)]
    meter = _meter_for(singles, estimator)
    batch = SyncVectorEnv(factories_of(singles))
    return RolloutEnv(batch, meter, copies, is_batch=True, lacks_sb3_wrappers=True, singles=singles)


def users_own(
    env: BorrowedEnv, policy_takes_batches: bool, seed: int, estimator: RewardEstimator | None
) -> RolloutEnv:
    """The user's environment itself, so that a policy which holds it sees it change.

    A batch is stepped as one only if a wrapper transforms the whole of it. Even then a function
    follows just the first sub-environment, since it may keep its memory anywhere.
    """
    inspected = env.inspected
    batch_roles = [layers.role_of(wrapper) for wrapper in inspected.batch_wrappers]
    is_batch = any(role in layers.TRANSFORMS for role in batch_roles)
    copies = inspected.size if is_batch and policy_takes_batches else 1
    singles = _single_envs(env, copies)
    meter = _meter_for(singles, estimator)
    outermost: AnyEnv = singles[0]
    if not inspected.is_single:
        redirect_batch(env, singles, seed)
        wrapped_batch = layers.rewrap_for_rollout(inspected.batch, inspected.batch_wrappers)
        if is_batch:
            outermost = wrapped_batch
    return RolloutEnv(outermost, meter, copies, is_batch, lacks_sb3_wrappers=False, singles=singles)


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
