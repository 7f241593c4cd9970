"""Stable-Baselines3's VecEnv on the compiled batch."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from spectrum_env import Event, checks
from spectrum_env.envs.batch import Batch
from spectrum_env.envs.parameters import FixedParameters, refusal
from spectrum_env.envs.task import Task


class SpectrumVecEnv(FixedParameters, VecEnv):
    """A fast stand-in for `make_vec_env(env_id, n_envs, env_kwargs=arguments)`.

    With the same seed it returns what a `DummyVecEnv` would. It adds no `Monitor`, so wrap it in
    `VecMonitor` for episode statistics. `max_episode_steps` is the id's own unless given; None
    or -1 means no limit.
    """

    def __init__(
        self, env_id: str = "SpectrumPricing-v0", n_envs: int = 1, **arguments: Any
    ) -> None:
        ours = {
            name: spec
            for name, spec in gymnasium.registry.items()
            if str(spec.entry_point).startswith("spectrum_env")
        }
        self.spec = ours[checks.choice("env_id", str(env_id).removeprefix("spectrum_env:"), ours)]
        arguments = self.spec.kwargs | arguments
        time_limit = arguments.pop("max_episode_steps", self.spec.max_episode_steps)
        render_mode = arguments.pop("render_mode", None)
        self._task = Task.from_arguments(**arguments)
        self.batch = Batch(self.task, n_envs, time_limit, render_mode)
        events = [event.value if self.task.plain_info else event for event in Event]
        self._infos = [{"event": event, "TimeLimit.truncated": False} for event in events]
        super().__init__(self.batch.size, self.task.observer.space(), self.task.price_range.space())
        self.metadata["render_fps"] = 30  # type: ignore[assignment]

    def reset(self) -> NDArray[Any]:
        options = [self.batch.starts.check(each) for each in self._options]
        if len(options) != self.num_envs:
            raise ValueError(f"set_options needs {self.num_envs} options; got {len(options)}")
        self.batch.seed(self._seeds, self.batch.everyone)
        if any(options):
            for index, fixed in enumerate(options):
                self.batch.reset(np.array([index]), fixed)
        else:
            self.batch.reset(self.batch.everyone, {})
        if self.task.plain_info:
            self.reset_infos = [{"event": Event.NOTHING.value} for _ in range(self.num_envs)]
            for name, column in self.batch.info_columns(self.batch.no_step()).items():
                for info, value in zip(self.reset_infos, column.tolist(), strict=True):
                    info[name] = value
        self._reset_seeds()
        self._reset_options()
        return self.batch.observe()

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        step = self.batch.step(self._actions)
        observations, rewards, events, _, truncated, ended = step
        infos: list[dict[str, Any]] = [self._infos[event].copy() for event in events.tolist()]
        for name, column in self.batch.info_columns(step).items():
            for info, value in zip(infos, column.tolist(), strict=True):
                info[name] = value
        if ended:
            finished = np.flatnonzero(truncated)
            for index in finished:
                infos[index]["TimeLimit.truncated"] = True
                infos[index]["terminal_observation"] = observations[index].copy()
            self.batch.reset(finished, {})
            observations = self.batch.observe()
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        pass

    def get_images(self) -> Sequence[Any]:
        return self.batch.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        values = self.batch.get_attr(attr_name)
        return [values[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"{refusal(attr_name)}. set_options chooses where a reset starts")

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        if method_name != "render":
            raise AttributeError(f"the environments have no method {method_name!r}, only 'render'")
        frames = self.batch.render()
        return [frames[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
