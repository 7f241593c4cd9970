"""What each wrapper of a user's environment does, judged by whose `step` and `reset` it runs."""

import copy
from collections.abc import Iterable
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from spectrum_baselines.interop.libraries import (
    is_a,
    is_library_class,
    is_vec_env,
    is_vec_normalize,
    library_class_defining,
)
from spectrum_env.envs.task import PARAMETERS

if TYPE_CHECKING:
    from stable_baselines3.common.running_mean_std import RunningMeanStd
    from stable_baselines3.common.vec_env import VecEnv

SingleEnv: TypeAlias = gymnasium.Env[Any, Any]
AnyEnv: TypeAlias = "SingleEnv | VectorEnv[Any, Any, Any] | VecEnv"  # wrappers included


class Role(StrEnum):
    """What a wrapper does to the steps that pass through it."""

    PASS_THROUGH = "passes through"
    CHECK_OR_LIMIT = "checks or limits"
    RECORDER = "records"
    REGRET_RECORDER = "counts regret"
    REWARD = "rewards"
    OBSERVATION = "changes observations"
    ACTION = "changes actions"
    TO_TORCH = "converts to torch"
    UNKNOWN = "unknown"  # it has a `step` or `reset` of its own, so it may keep memory

    @classmethod
    def transforms(cls) -> tuple["Role", ...]:
        """Those that may change what a policy sees, or what its actions do."""
        return (cls.OBSERVATION, cls.ACTION, cls.TO_TORCH, cls.UNKNOWN)


CLASSES_BY_ROLE = {
    Role.PASS_THROUGH: ["DictInfoToList", "VecEnv", "VecEnvWrapper", "VectorWrapper", "Wrapper"],
    Role.CHECK_OR_LIMIT: [
        "Autoreset",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "PatchedTimeLimit",
        "TimeLimit",
        "VecCheckNan",
    ],
    Role.RECORDER: [
        "DataCollector",
        "HumanRendering",
        "Monitor",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "RenderCollection",
        "VecMonitor",
        "VecVideoRecorder",
    ],
    Role.REGRET_RECORDER: ["RecordRegret", "RecordVectorRegret"],
    Role.REWARD: ["NormalizeReward", "RewardWrapper", "VecCenterReward", "VectorRewardWrapper"],
    Role.OBSERVATION: [
        "NormalizeObservation",
        "ObservationWrapper",
        "VecExtractDictObs",
        "VecNormalize",
        "VectorObservationWrapper",
        "VectorizeTransformObservation",
    ],
    Role.ACTION: ["ActionWrapper", "VectorActionWrapper"],
    Role.TO_TORCH: ["ArrayConversion", "NumpyToTorch"],
}
ROLE_OF_CLASS = {name: role for role, names in CLASSES_BY_ROLE.items() for name in names}
# A simulation must not be cut short by a time limit, or leave a trace in the user's records.
LEFT_OUT_OF_ROLLOUTS = (Role.CHECK_OR_LIMIT, Role.RECORDER, Role.REGRET_RECORDER)
STEP_METHODS = ("step", "step_async", "step_wait")


def role_of(wrapper: AnyEnv) -> Role:
    roles = set()
    for method in ("reset", *STEP_METHODS):
        if hasattr(type(wrapper), method):
            class_name = library_class_defining(wrapper, method) or ""
            roles.add(ROLE_OF_CLASS.get(class_name, Role.UNKNOWN))
    roles.discard(Role.PASS_THROUGH)
    if not roles:
        return Role.PASS_THROUGH
    if len(roles) > 1:
        return Role.UNKNOWN
    role = roles.pop()
    if role is Role.TO_TORCH and not is_a(wrapper, "NumpyToTorch"):
        return Role.UNKNOWN  # it converts to the arrays of another library
    return role


def check_step_is_unchanged(core: object) -> None:
    for method in STEP_METHODS:
        if hasattr(core, method) and not library_class_defining(core, method):
            raise ValueError(
                f"{type(core).__name__} changes {method}(), so the scorer cannot know how this "
                "environment behaves"
            )


class WrapperInfo(NamedTuple):
    """A description of a wrapper, which a worker process can send."""

    name: str
    role: Role
    samples: float | None  # behind its statistics, if it normalises observations


def describe_wrapper(wrapper: AnyEnv) -> WrapperInfo:
    name = type(wrapper).__name__
    stray_parameters = vars(wrapper).keys() & set(PARAMETERS)
    if stray_parameters and is_library_class(type(wrapper)):
        parameter = min(stray_parameters)
        raise ValueError(
            f"{parameter} was set on the wrapper {name}, where it has no effect; "
            f"build the environment with it: gymnasium.make(id, {parameter}=...)"
        )
    samples = None
    if normalises(wrapper):
        check_statistics_are_numbers(wrapper)
        samples = min((statistics.count for statistics in statistics_of(wrapper)), default=None)
    return WrapperInfo(name, role_of(wrapper), samples)


class Transforms:
    """Passes observations out and actions in through wrappers, without stepping them.

    Results are copied, since a wrapper may reuse one buffer.

    Args:
        wrappers: from the innermost.
        batched: whether they are Gymnasium's vector wrappers.
    """

    def __init__(self, wrappers: Iterable[AnyEnv], batched: bool = False) -> None:
        self._batched = batched
        self._wrappers: list[tuple[Any, Role]] = []
        for wrapper in wrappers:
            role = role_of(wrapper)
            if role in Role.transforms():
                self._wrappers.append((wrapper, role))
        self.is_empty = not self._wrappers

    def observation(self, observation: object) -> object:
        for wrapper, role in self._wrappers:
            if role is Role.OBSERVATION:
                transform = wrapper.observations if self._batched else wrapper.observation
                observation = copy.deepcopy(transform(observation))
            elif role is Role.TO_TORCH:
                from gymnasium.wrappers.numpy_to_torch import numpy_to_torch

                observation = numpy_to_torch(observation, device=wrapper.device)
        return observation

    def action(self, action: object) -> object:
        for wrapper, role in reversed(self._wrappers):
            if role is Role.ACTION:
                transform = wrapper.actions if self._batched else wrapper.action
                action = copy.deepcopy(transform(action))
            elif role is Role.TO_TORCH:
                from gymnasium.wrappers.numpy_to_torch import torch_to_numpy

                action = torch_to_numpy(action)
        return action


def _inner_attribute(wrapper: AnyEnv) -> str:
    return "venv" if is_vec_env(wrapper) else "env"


def unwrap(env: AnyEnv) -> tuple[Any, list[AnyEnv]]:
    """The core, which may be anything, and its wrappers from the innermost."""
    wrappers = []
    while isinstance(env, gymnasium.Wrapper | VectorWrapper) or is_a(env, "VecEnvWrapper"):
        wrappers.append(env)
        env = getattr(env, _inner_attribute(env))
    return env, wrappers[::-1]


def rewrap_for_rollout(core: AnyEnv, wrappers: list[AnyEnv]) -> Any:
    """Link the wrappers again, in place, without time limits and recorders.

    Returns the outermost, which is the same form of environment as the core.
    """
    outermost = core
    for wrapper in wrappers:
        if role_of(wrapper) not in LEFT_OUT_OF_ROLLOUTS:
            setattr(wrapper, _inner_attribute(wrapper), outermost)
            outermost = wrapper
    return outermost


def freeze_statistics(wrappers: list[AnyEnv]) -> None:
    """Stop every normaliser from updating its running means."""
    switch = "update_running_mean"  # Gymnasium's
    for wrapper in wrappers:
        if is_vec_normalize(wrapper):
            wrapper.training = False
        elif hasattr(type(wrapper), switch) or switch in vars(wrapper):
            setattr(wrapper, switch, False)


def normalises(wrapper: object) -> bool:
    """Whether it normalises observations by running statistics."""
    if is_a(wrapper, "NormalizeObservation"):
        return True
    return is_vec_normalize(wrapper) and wrapper.norm_obs


def statistics_of(normaliser: Any) -> "list[RunningMeanStd]":
    """Its running means: one, or one for each key of a Dict observation."""
    statistics = normaliser.obs_rms
    return list(statistics.values()) if isinstance(statistics, dict) else [statistics]


def check_statistics_are_numbers(normaliser: object) -> None:
    for statistics in statistics_of(normaliser):
        if np.isnan(statistics.mean).any() or np.isnan(statistics.var).any():
            name = type(normaliser).__name__
            raise ValueError(f"the statistics of {name} hold NaN, so every observation is NaN too")
