"""Measuring rewards under all wrappers, where they are still money and a step is still a tick."""

from typing import Any, Protocol

import numpy as np
from gymnasium.vector import VectorWrapper
from numpy.typing import ArrayLike

from spectrum_env import SpectrumPricingEnv, SpectrumPricingVectorEnv
from spectrum_env.arrays import Floats, Integers
from spectrum_env.simulator.protocols import EnvState, Observation, Occupancy, Price, Stepper

MOST_PENDING_STEPS = 20_000  # an estimator is far quicker on many steps at once


class RewardEstimator(Protocol):
    def __call__(
        self, phases: Integers, occupancies: Integers, prices: Floats, ticks: int = 1
    ) -> Floats:
        """What counts in place of the rewards of some steps: a number or a row of them for each.

        The steps are those of a whole batch at each of `ticks` times, from the earliest.
        """


class RewardMeter(Protocol):
    def take_means(self) -> Floats:
        """Each copy's mean reward per tick, or the mean of its estimates, since the last call.

        It is indexed [copy, figure], and the reward is the first figure.
        """


class MeteredVectorEnv(VectorWrapper):
    """A `RewardMeter` around a native vector environment that has no time limit."""

    def __init__(self, env: SpectrumPricingVectorEnv, estimator: RewardEstimator | None) -> None:
        super().__init__(env)
        self._batch = env.batch
        self._estimator = estimator
        self._totals: Floats = np.zeros((env.num_envs, 1))
        self._ticks = 0
        self._pending: list[tuple[Floats, Integers, Integers, Floats]] = []

    def step(self, actions: ArrayLike) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        phases = self._batch.read("phase")
        occupancies = self._batch.read("occupancy")
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        # A wrapper may change the rewards in place.
        self._pending.append((rewards.copy(), phases, occupancies, self._batch.read("price")))
        if len(self._pending) * self.num_envs >= MOST_PENDING_STEPS:
            self._add_up_pending()
        return observations, rewards, terminated, truncated, infos

    def _add_up_pending(self) -> None:
        ticks = len(self._pending)
        if not ticks:
            return
        rewards, phases, occupancies, prices = map(np.concatenate, zip(*self._pending, strict=True))
        if self._estimator is not None:
            rewards = self._estimator(phases, occupancies, prices, ticks)
        self._totals = self._totals + rewards.reshape(ticks, self.num_envs, -1).sum(axis=0)
        self._ticks += ticks
        self._pending.clear()

    def take_means(self) -> Floats:
        self._add_up_pending()
        means = self._totals / self._ticks
        self._totals = np.zeros_like(means)
        self._ticks = 0
        return means


class CoreMeter:
    """A `RewardMeter` for single environments, which gives each core a `RecordingStepper`.

    A Gymnasium wrapper would not do, since the user's wrappers can step `unwrapped` past it. The
    snapshot of a borrowed environment puts its own stepper back.
    """

    def __init__(self, cores: list[SpectrumPricingEnv], estimator: RewardEstimator | None) -> None:
        self._estimator = estimator
        self._copies = len(cores)
        self._totals: Floats = np.zeros((self._copies, 1))
        self._ticks = np.zeros(self._copies)
        self._pending: list[tuple[int, float, int, Occupancy, Price]] = []
        for index, core in enumerate(cores):
            core._stepper = RecordingStepper(core._stepper, self, index)

    def record(
        self, index: int, reward: float, phase: int, occupancy: Occupancy, price: Price
    ) -> None:
        """Count one tick of one copy, which posted this price in this state."""
        self._pending.append((index, reward, phase, occupancy, price))
        if len(self._pending) >= MOST_PENDING_STEPS:
            self._add_up_pending()

    def _add_up_pending(self) -> None:
        if not self._pending:
            return
        columns = zip(*self._pending, strict=True)
        indices, rewards, phases, occupancies, prices = map(np.array, columns)
        if self._estimator is not None:
            rewards = self._estimator(phases, occupancies, prices)
        figures = rewards.reshape(len(rewards), -1).T
        sums = [np.bincount(indices, figure, self._copies) for figure in figures]
        self._totals = self._totals + np.column_stack(sums)
        self._ticks += np.bincount(indices, minlength=self._copies)
        self._pending.clear()

    def take_means(self) -> Floats:
        self._add_up_pending()
        means = self._totals / self._ticks[:, np.newaxis]
        self._totals = np.zeros_like(means)
        self._ticks = np.zeros(self._copies)
        return means


class RecordingStepper:
    """A `Stepper` that reports each tick of another to a meter."""

    def __init__(self, stepper: Stepper, meter: CoreMeter, index: int) -> None:
        self._stepper = stepper
        self._meter = meter
        self._index = index

    def clear(self, env: EnvState) -> None:
        self._stepper.clear(env)

    def observe(self, env: EnvState) -> Observation:
        return self._stepper.observe(env)

    def step(
        self, env: EnvState, action: ArrayLike, uniforms: list[float]
    ) -> tuple[Observation, float, int, int]:
        phase = env.phase
        occupancy = env.occupancy
        observation, reward, event, call_type = self._stepper.step(env, action, uniforms)
        self._meter.record(self._index, reward, phase, occupancy, env.price)
        return observation, reward, event, call_type
