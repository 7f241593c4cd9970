"""Stepping a policy that cannot be read exactly, in an environment without end."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from spectrum_baselines.policies.adapters import PolicyAdapter
from spectrum_baselines.policies.batches import is_torch_module, stack
from spectrum_baselines.policies.meters import RewardMeter
from spectrum_baselines.policies.views import PolicyInput
from spectrum_env.arrays import Booleans, Floats


class RolloutEnv(Protocol):
    """An environment that never ends, and has been reset. `interop` makes one from the user's.

    Attributes:
        meter: counts the rewards, under all wrappers.
        copies: how many independent runs the meter counts.
        is_batch: whether what is seen, and the actions, have a row for each copy.
    """

    meter: RewardMeter
    copies: int
    is_batch: bool

    def seen(self) -> PolicyInput: ...

    def step(self, action: object) -> None: ...

    def random_states(self) -> bytes:
        """A value that differs once the global random streams, or the user's own, have moved."""


class Rollout:
    """A policy acting in a `RolloutEnv`.

    Attributes:
        copies: how many independent runs it counts.
        is_slow: whether a call of the policy is likely to run a neural network.
        has_drawn: whether anything has drawn from the global streams or the user's own.
        history: for each call of `mean_rewards`, every figure that the meter gave, by copy.
        memory: the policy's, after the last step.
    """

    def __init__(self, adapter: PolicyAdapter, env: RolloutEnv) -> None:
        self._adapter = adapter
        self._env = env
        self.copies = env.copies
        self.is_slow = adapter.is_known_to_batch or is_torch_module(adapter.policy)
        self.has_drawn = False
        self.history: list[Floats] = []
        self.memory: object = None
        self._episode_start = np.ones(self.copies, bool)

    def mean_rewards(self, steps: int) -> Floats:
        """Each copy's mean reward, or the mean of its estimates, over its next steps."""
        random_states = self._env.random_states()
        for _ in range(steps):
            self._env.step(self._next_action())
        if self._env.random_states() != random_states:
            self.has_drawn = True
        self.history.append(self._env.meter.take_means())
        return self.history[-1][:, 0]

    def trace(self, steps: int) -> NDArray[Any]:
        """Take more steps, and return the actions, by step and in a batch then by copy."""
        actions = []
        for _ in range(steps):
            action = self._next_action()
            actions.append(np.array(action))
            self._env.step(action)
        return np.array(actions)

    def _next_action(self) -> object:
        observation, mask = self._env.seen()
        if self._env.is_batch or not self._adapter.takes_only_batches:
            return self._act(observation, mask)
        masks = None if mask is None else mask[np.newaxis]
        (action,) = self._act(stack([observation]), masks)
        return action

    def _act(self, observation: object, mask: Booleans | None) -> Any:
        self._adapter.calibrate(observation, mask)
        action, self.memory = self._adapter.act(observation, mask, self.memory, self._episode_start)
        self._episode_start = np.zeros(self.copies, bool)
        return action
