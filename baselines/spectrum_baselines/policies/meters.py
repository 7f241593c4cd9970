"""Counting at an environment's core, where rewards are still money and steps still ticks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from spectrum_env.arrays import Floats

# Of decisions, by phase, occupancy and price: what to count in place of their rewards.
Valuation = Callable[[Any, Any, Any], Floats]
MOST_WAITING = 20_000  # decisions, which are valued together


class SingleMeters:
    """Takes the place of each core's `step`."""

    def __init__(self, cores: list[Any], worth: Valuation | None) -> None:
        self._worth = worth
        self._totals, self._ticks = np.zeros((2, len(cores)))
        self._waiting: list[tuple[Any, ...]] = []
        for index, core in enumerate(cores):
            core.step = partial(self._step, index, core, core.step)

    def _step(self, index: int, core: Any, step: Any, action: Any) -> Any:
        phase, occupancy = core.phase, core.occupancy
        outcome = step(action)
        self._waiting.append((index, outcome[1], phase, occupancy, core.price))
        if len(self._waiting) >= MOST_WAITING:
            self._count()
        return outcome

    def _count(self) -> None:
        if self._waiting:
            copies, rewards, *decisions = map(np.array, zip(*self._waiting, strict=True))
            values = rewards if self._worth is None else self._worth(*decisions)
            self._totals += np.bincount(copies, values, len(self._totals))
            self._ticks += np.bincount(copies, minlength=len(self._totals))
            self._waiting.clear()

    def take_means(self) -> Floats:
        """Each copy's mean since the last call."""
        self._count()
        means = self._totals / self._ticks
        self._totals, self._ticks = np.zeros((2, len(means)))
        return means


class BatchMeter:
    """The same for a native vector environment with no time limit."""

    def __init__(self, envs: Any, worth: Valuation | None) -> None:
        self._worth, self._read, self._inner_step = worth, envs.batch.read, envs.step
        self._totals, self._ticks = np.zeros(envs.num_envs), 0
        envs.step = self._step

    def _step(self, actions: Any) -> Any:
        phases, occupancies = self._read("phase"), self._read("occupancy")
        outcome = self._inner_step(actions)
        if self._worth is None:
            self._totals += outcome[1]
        else:
            self._totals += self._worth(phases, occupancies, self._read("price"))
        self._ticks += 1
        return outcome

    def take_means(self) -> Floats:
        means = self._totals / self._ticks
        self._totals, self._ticks = np.zeros(len(means)), 0
        return means
