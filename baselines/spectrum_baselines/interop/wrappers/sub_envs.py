"""The sub-environments of a batch, each under its own wrappers."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Protocol, TypeVar, TypeVarTuple

import gymnasium
import numpy as np

from spectrum_baselines.interop.copying.snapshot import Snapshot
from spectrum_baselines.interop.wrappers import layers
from spectrum_baselines.interop.wrappers.layers import AnyEnv, SingleEnv, WrapperInfo
from spectrum_baselines.policies.views import PolicyInput
from spectrum_env.envs.task import Task

NOT_OURS = "env must be one of our environments, such as gymnasium.make('SpectrumPricing-v0')"

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")


class SubEnvInfo(NamedTuple):
    task: Task
    wrappers: list[WrapperInfo]  # from the innermost
    has_masks: bool
    is_native_batch: bool


class SubEnv:
    """One environment and its wrappers. If it lives in a worker process, so does this object.

    A single environment is its own only sub-environment. A native batch counts as one too, since
    its rows have no wrappers to set them apart.
    """

    def __init__(self, env: AnyEnv) -> None:
        self.core, self.wrappers = layers.unwrap(env)
        if not isinstance(getattr(self.core, "task", None), Task):
            raise TypeError(f"{NOT_OURS}; got {self.core!r}")
        layers.check_step_is_unchanged(self.core)
        self._is_single = isinstance(env, gymnasium.Env)
        self._masked_env: SingleEnv | None = None
        if isinstance(env, gymnasium.Env) and env.has_wrapper_attr("action_masks"):
            self._masked_env = env
        self._transforms = layers.Transforms(self.wrappers)

    def describe(self) -> SubEnvInfo:
        wrappers = [layers.describe_wrapper(wrapper) for wrapper in self.wrappers]
        return SubEnvInfo(
            self.core.task,
            wrappers,
            has_masks=self._masked_env is not None,
            is_native_batch=not self._is_single,
        )

    def take_snapshot(self) -> None:
        """Needed only in a worker, which the main process's snapshot cannot reach."""
        self._snapshot = Snapshot(self.core, *self.wrappers)

    def restore_snapshot(self) -> None:
        self._snapshot.close()

    def freeze_statistics(self) -> None:
        layers.freeze_statistics(self.wrappers)

    def set_attributes(self, attributes: Mapping[str, object]) -> None:
        """Set the core's "phase", "occupancy", "price", "elapsed" and "earnings"."""
        if self._is_single:
            vars(self.core).update(attributes)
            return
        for name, value in attributes.items():
            if name != "earnings":  # which a native batch does not show
                self.core.batch.write(name, value)

    def observe(self, core_observation: object) -> PolicyInput:
        """What the wrappers make of an observation, and the mask in the core's present state."""
        observation = self._transforms.observation(copy.copy(core_observation))
        if self._masked_env is None:
            return PolicyInput(observation, None)
        mask = self._masked_env.get_wrapper_attr("action_masks")()
        return PolicyInput(observation, None if mask is None else np.array(mask, bool))

    def core_action(self, action: object) -> object:
        """What the wrappers make of an action on its way to the core."""
        return self._transforms.action(copy.deepcopy(action))

    def prepare_for_rollout(self) -> SingleEnv:
        """The environment without its window, time limits and recorders."""
        if self.core.render_mode == "human":
            self.core.render_mode = None
        return layers.rewrap_for_rollout(self.core, self.wrappers)


class SubEnvs(Protocol):
    """Calls a method of `SubEnv` on the sub-environments of a batch, wherever they live."""

    @property
    def local(self) -> list[SubEnv]:
        """Those in this process: all of them, or none."""

    def call_each(
        self, method: Callable[[SubEnv, *Arguments], Result], *arguments: *Arguments
    ) -> list[Result]: ...

    def call_one(
        self, index: int, method: Callable[[SubEnv, *Arguments], Result], *arguments: *Arguments
    ) -> Result: ...


class LocalSubEnvs:
    """`SubEnvs` in this process."""

    def __init__(self, envs: Iterable[AnyEnv]) -> None:
        self.local = [SubEnv(env) for env in envs]

    def call_each(
        self, method: Callable[[SubEnv, *Arguments], Result], *arguments: *Arguments
    ) -> list[Result]:
        return [method(sub_env, *arguments) for sub_env in self.local]

    def call_one(
        self, index: int, method: Callable[[SubEnv, *Arguments], Result], *arguments: *Arguments
    ) -> Result:
        if len(self.local) == 1:
            index = 0  # one `SubEnv` stands for every row of a native batch
        return method(self.local[index], *arguments)
