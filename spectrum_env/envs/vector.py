"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from spectrum_env import checks
from spectrum_env.arrays import Booleans
from spectrum_env.envs import metering
from spectrum_env.envs.infos import INFO_KEYS, Transition
from spectrum_env.envs.parameters import FixedParameters, refusal
from spectrum_env.envs.specs import StorableSpec
from spectrum_env.simulator.protocols import NO_TYPE, BatchStep
from spectrum_env.sizes import LARGEST_SEED

Seeds = int | Sequence[int | None] | None


class SpectrumPricingVectorEnv(FixedParameters, StorableSpec, VectorEnv[Any, Any, NDArray[Any]]):
    """Many copies of `SpectrumPricingEnv`, stepped in one compiled call.

    With the same seeds and actions it returns what `SyncVectorEnv` would, except that
    `infos["event"]` is an int8 array.

    Args:
        num_envs: how many copies.
        autoreset_mode: an `AutoresetMode` or its value; next-step by default. In that mode the
            step after a truncation only resets, and pays 0. `infos["_event"]` is False there, so
            use it as the mask of any average. With `plain_info` it is always True.
        max_episode_steps: the steps after which a copy is truncated; None or -1 for no limit.
        render_mode: "ansi" or "rgb_array".
        **arguments: those of `SpectrumPricingEnv`.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("spectrum_env:SpectrumPricing-v0", num_envs=256)
        >>> observations, infos = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[1].shape
        (256,)
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "render_modes": ["ansi", "rgb_array"],
        "render_fps": 30,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        from spectrum_env.envs.batch import Batch  # loads numba

        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._task = metering.task_to_build(**arguments)
        self.batch = Batch(self.task, num_envs, max_episode_steps, render_mode)
        self.num_envs = self.batch.size
        self.render_mode = render_mode
        self.single_observation_space = self.task.observer.space()
        self.single_action_space = self.task.price_range.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._all = np.ones(self.num_envs, np.bool_)
        self._none = np.zeros(self.num_envs, np.bool_)
        self._masked_keys = [(name, "_" + name) for name in self.batch.info_keys]
        self._awaiting_reset: Booleans | None = None

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start a new episode in every copy, or in some.

        Args:
            seed: an integer s gives copy i the seed s + i; a list gives each copy its own.
            options: those of the single environment, and "reset_mask" to pick the copies.

        Returns:
            Every copy's observation, and infos that are empty unless `plain_info` is set.
        """
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", self._all))
        if mask.dtype != np.bool_ or mask.shape != self._all.shape or not mask.any():
            raise ValueError(
                f"reset_mask must be a boolean array of shape ({self.num_envs},) with at least "
                f"one True; got {mask!r}"
            )
        fixed = self.batch.starts.check(options)
        chosen = np.flatnonzero(mask)
        self.batch.seed(self._seeds(seed), chosen)
        self.batch.reset(chosen, fixed)
        if self._awaiting_reset is not None:
            remaining = self._awaiting_reset & ~mask
            self._awaiting_reset = remaining if remaining.any() else None
        step = self.batch.no_step()
        infos = self._infos_of_some(step, mask) if self._task.plain_info else {}
        return step.observations, infos

    def _seeds(self, seed: Seeds) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not np.iterable(seed):
            first = checks.integer("seed", seed, 0, LARGEST_SEED)
            super().reset(seed=first)
            return range(first, first + self.num_envs)
        seeds = list(seed)
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must list {self.num_envs} seeds, one each; got {len(seeds)}")
        return seeds

    def step(
        self, actions: ArrayLike
    ) -> tuple[Any, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        """Post a price in every copy for one tick.

        Args:
            actions: a row for each copy.

        Returns:
            Observations, rewards in money, terminations (never True), truncations and infos.
        """
        awaiting = self._awaiting_reset
        if awaiting is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"environment {awaiting.argmax()} was truncated and autoreset is disabled; "
                "call reset(options={'reset_mask': truncated})"
            )
        step = self.batch.step(actions)
        if step.truncations and self.autoreset_mode is AutoresetMode.SAME_STEP:
            finals = self._final_infos(step)
            observations, infos = self._autoreset(step, step.truncated)
            return observations, step.rewards, self._none.copy(), step.truncated, infos | finals

        if awaiting is None:
            observations = step.observations
            infos = self._infos(step)
        else:
            observations, infos = self._autoreset(step, awaiting)
        self._awaiting_reset = step.truncated.copy() if step.truncations else None
        return observations, step.rewards, self._none.copy(), step.truncated, infos

    def _autoreset(self, step: BatchStep, mask: Booleans) -> tuple[NDArray[Any], dict[str, Any]]:
        """Reset the masked copies. Returns observations, and infos in which those did nothing."""
        self.batch.reset(np.flatnonzero(mask), {})
        step = replace(
            step,
            rewards=np.where(mask, 0.0, step.rewards),
            events=np.where(mask, 0, step.events),
            call_types=np.where(mask, NO_TYPE, step.call_types),
        )
        has_info = self._all if self._task.plain_info else ~mask
        return self.batch.observe(), self._infos_of_some(step, has_info)

    def _infos(self, step: BatchStep) -> dict[str, Any]:
        """As `SyncVectorEnv` gives them: each key, and a mask of the copies that have it."""
        infos = {"event": step.events, "_event": self._all.copy()}
        if self._masked_keys:
            # Calling `batch.info_columns` instead would slow a network's step by about 4%.
            transition = Transition(step.events, step.call_types, step.rewards, self.batch)
            for name, mask_name in self._masked_keys:
                infos[name] = INFO_KEYS[name].value(transition)
                infos[mask_name] = self._all.copy()
        return infos

    def _infos_of_some(self, step: BatchStep, has_info: Booleans) -> dict[str, Any]:
        """With 0 in every column, masks included, for the copies that have no info."""
        infos = {name: column.copy() for name, column in self._infos(step).items()}
        for column in infos.values():
            column[~has_info] = 0
        return infos

    def _final_infos(self, step: BatchStep) -> dict[str, Any]:
        final_observations = np.full(self.num_envs, None, object)
        for index in np.flatnonzero(step.truncated):
            final_observations[index] = step.observations[index].copy()
        return {
            "final_obs": final_observations,
            "_final_obs": step.truncated.copy(),
            "final_info": self._infos_of_some(step, step.truncated),
            "_final_info": step.truncated.copy(),
        }

    def render(self) -> tuple[Any, ...]:
        """Show every copy.

        Returns:
            For each copy, text in the mode "ansi" and an image in the mode "rgb_array".
        """
        return tuple(self.batch.render())

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of the copies, as `SyncVectorEnv.get_attr` does.

        Args:
            name: such as "occupancy", "price" or "penalty".

        Returns:
            One value for each copy.
        """
        return tuple(self.batch.get_attr(name))

    def set_attr(self, name: str, values: object) -> None:
        """Always refuses, since the copies share one fixed cell.

        Args:
            name: the attribute, which the error names.
            values: not used.

        Raises:
            AttributeError: with advice on how to change the load instead.
        """
        raise refusal(name)
