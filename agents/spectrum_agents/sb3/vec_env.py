"""Stable-Baselines3's VecEnv on the compiled batch."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from spectrum_env import Event, SpectrumPricingVectorEnv, checks
from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.envs import metering
from spectrum_env.envs.batch import Batch
from spectrum_env.envs.parameters import FixedParameters, refusal
from spectrum_env.origins import is_ours

Infos = list[dict[str, Any]]
# Observations, rewards, truncations, infos, and by index the truncated copies' last observations.
# It is a plain tuple, since a named one would slow a small batch.
_Step = tuple[NDArray[Any], Floats, Booleans, Infos, dict[int, NDArray[Any]]]


class BatchVecEnv(VecEnv):
    """SB3's interface on a `Batch`. A subclass says only how the batch is reset and stepped."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        super().__init__(batch.size, batch.task.observer.space(), batch.task.price_range.space())

    def step_async(self, actions: NDArray[Any]) -> None:
        """Keep the actions for `step_wait`.

        Args:
            actions: a row for each copy.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy, and reset those that reach the time limit.

        Returns:
            Observations, rewards in money, whether each copy was reset, and each copy's info.
        """
        observations, rewards, truncated, infos, final_observations = self._step(self._actions)
        for index, observation in final_observations.items():
            infos[index]["TimeLimit.truncated"] = True
            infos[index]["terminal_observation"] = observation
        return observations, rewards.astype(np.float32), truncated, infos

    @abstractmethod
    def _step(self, actions: NDArray[Any]) -> _Step:
        """Step every copy, and at once reset those that are truncated."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute of the copies.

        Args:
            attr_name: such as "occupancy", "price" or "penalty".
            indices: which copies; by default all.

        Returns:
            One value for each of them.
        """
        return self._of_copies(self.batch.get_attr(attr_name), indices)

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise refusal(attr_name)

    def env_method(
        self,
        method_name: str,
        *method_args: object,
        indices: VecEnvIndices = None,
        **method_kwargs: object,
    ) -> list[Any]:
        raise AttributeError(f"the environments have no method {method_name!r}")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Say whether the copies have a wrapper, which they never do.

        Args:
            wrapper_class: any class.
            indices: which copies; by default all.

        Returns:
            False for each of them.
        """
        return self._of_copies([False] * self.num_envs, indices)

    def _of_copies(self, values: Sequence[Any], indices: VecEnvIndices) -> list[Any]:
        return [values[index] for index in self._get_indices(indices)]

    def close(self) -> None:
        """Do nothing, since a batch holds nothing that must be released."""


class SpectrumVecEnv(FixedParameters, BatchVecEnv):
    """A fast stand-in for `make_vec_env(env_id, n_envs, env_kwargs=arguments)`.

    With the same seed it returns what a `DummyVecEnv` would. It adds no `Monitor`, so wrap it in
    `VecMonitor` for episode statistics.

    Args:
        env_id: one of our registered ids, or `run.env_id`.
        n_envs: how many copies.
        **arguments: those of `SpectrumPricingEnv`, and `max_episode_steps`. That is the id's own
            unless it is given, and None or -1 means no limit.

    Example:
        >>> env = SpectrumVecEnv("SpectrumPricing-v0", n_envs=4, observation="thermometer")
        >>> env.reset().shape
        (4, 20)
        >>> observations, rewards, dones, infos = env.step(np.full(4, 13))
        >>> rewards.shape
        (4,)
    """

    def __init__(
        self, env_id: str = "SpectrumPricing-v0", n_envs: int = 1, **arguments: Any
    ) -> None:
        self.spec = _spec_of(env_id)
        arguments = self.spec.kwargs | arguments
        time_limit = arguments.pop("max_episode_steps", self.spec.max_episode_steps)
        render_mode = arguments.pop("render_mode", None)
        self._task = metering.task_to_build(**arguments)
        super().__init__(Batch(self._task, n_envs, time_limit, render_mode))
        self.metadata["render_fps"] = 30  # type: ignore[assignment]
        events = [event.value if self._task.plain_info else event for event in Event]
        self._info_by_event = [{"event": event, "TimeLimit.truncated": False} for event in events]

    def reset(self) -> NDArray[Any]:
        """Start a new episode in every copy, with whatever `seed` and `set_options` were given.

        Returns:
            Every copy's observation.
        """
        batch = self.batch
        options = [batch.starts.check(each) for each in self._options]
        if len(options) != self.num_envs:
            raise ValueError(f"set_options needs {self.num_envs} options; got {len(options)}")
        batch.seed(self._seeds, batch.everyone)
        if any(options):
            for index, fixed in enumerate(options):
                batch.reset(np.array([index]), fixed)
        else:
            batch.reset(batch.everyone, {})
        self._renew_reset_infos(batch.everyone)
        self._reset_seeds()
        self._reset_options()
        return batch.observe()

    def _step(self, actions: NDArray[Any]) -> _Step:
        batch = self.batch
        step = batch.step(actions)
        info_by_event = self._info_by_event
        infos = [info_by_event[event].copy() for event in step.events.tolist()]
        if batch.info_keys:
            _add_columns(infos, batch.info_columns(step))
        if not step.truncations:
            return step.observations, step.rewards, step.truncated, infos, {}

        ended = np.flatnonzero(step.truncated)
        final_observations = {index: step.observations[index].copy() for index in ended.tolist()}
        batch.reset(ended, {})
        self._renew_reset_infos(ended)
        return batch.observe(), step.rewards, step.truncated, infos, final_observations

    def _renew_reset_infos(self, chosen: Integers) -> None:
        """As in a single environment, a reset's info is empty unless `plain_info` is set."""
        if not self._task.plain_info:
            return
        infos: Infos = [{"event": Event.NOTHING.value} for _ in chosen]
        if self.batch.info_keys:
            columns = self.batch.info_columns(self.batch.no_step())
            _add_columns(infos, {name: column[chosen] for name, column in columns.items()})
        for index, info in zip(chosen.tolist(), infos, strict=True):
            self.reset_infos[index] = info

    def get_images(self) -> Sequence[Any]:
        """Render every copy.

        Returns:
            An image of each, if the render mode is "rgb_array".
        """
        return self.batch.render()

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Always refuse, since the copies share one fixed cell.

        Args:
            attr_name: the attribute, which the error names.
            value: not used.
            indices: not used.

        Raises:
            AttributeError: with advice on what to do instead.
        """
        raise AttributeError(f"{refusal(attr_name)}. set_options chooses where a reset starts")

    def env_method(
        self,
        method_name: str,
        *method_args: object,
        indices: VecEnvIndices = None,
        **method_kwargs: object,
    ) -> list[Any]:
        """Call a method of the copies. The only one that they have is "render".

        Args:
            method_name: "render".
            *method_args: not used.
            indices: which copies; by default all.
            **method_kwargs: not used.

        Returns:
            The text or the image of each of them.
        """
        if method_name != "render":
            raise AttributeError(f"the environments have no method {method_name!r}, only 'render'")
        return self._of_copies(self.batch.render(), indices)


class WrappedVecEnv(BatchVecEnv):
    """Steps through the wrappers of one of our Gymnasium vector environments, in same-step mode.

    It keeps the seeds that the environment came with, and its infos tell only of truncations.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        assert isinstance(envs.unwrapped, SpectrumPricingVectorEnv)
        super().__init__(envs.unwrapped.batch)
        self._envs = envs

    def reset(self) -> NDArray[Any]:
        observations, _ = self._envs.reset()
        return observations

    def _step(self, actions: NDArray[Any]) -> _Step:
        observations, rewards, _, truncated, details = self._envs.step(actions)
        infos: Infos = [{} for _ in range(self.num_envs)]
        ended = np.flatnonzero(truncated).tolist()
        final_observations = {index: details["final_obs"][index] for index in ended}
        return observations, rewards, truncated, infos, final_observations

    def close(self) -> None:
        self._envs.close()


def _spec_of(env_id: str) -> EnvSpec:
    ours = {
        name: spec
        for name, spec in gymnasium.registry.items()
        if is_ours(str(spec.entry_point).partition(":")[0])
    }
    return ours[checks.choice("env_id", str(env_id).removeprefix("spectrum_env:"), ours)]


def _add_columns(infos: Infos, columns: Mapping[str, NDArray[Any]]) -> None:
    """Give each info its row of each column: a Python number, or in a network perhaps an array."""
    for name, column in columns.items():
        rows = column.tolist() if column.ndim == 1 else column.copy()
        for info, row in zip(infos, rows, strict=True):
            info[name] = row
