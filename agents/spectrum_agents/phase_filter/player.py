"""Stepping the learner's copies of the environment, and keeping the log of what it saw."""

from collections import deque
from typing import Any

import numpy as np

from spectrum_agents.phase_filter.fitting import Log
from spectrum_baselines import LearningCurve
from spectrum_baselines.hidden.filtering import Filter
from spectrum_env.envs.batch import Batch
from spectrum_env.envs.task import Task

MOST_KEPT, MOST_UNCOUNTED = 5_000_000, 100_000  # steps


class Player:
    """Copies of the environment, with no time limit. Only the curve is told their phases."""

    def __init__(
        self, task: Task, size: int, generator: np.random.Generator, curve: LearningCurve | None
    ) -> None:
        self._batch = batch = Batch(task, size, None, None)
        seed = int(generator.integers(2**62))
        batch.seed(range(seed, seed + size), batch.everyone)
        batch.reset(batch.everyone, {})
        self._observer, self._curve, self._generator = (
            task.cell_simulator.observer,
            curve,
            generator,
        )
        self._shown = batch.observe()
        self._beliefs: Any = None
        self._ticks: deque[tuple[Any, ...]] = deque(maxlen=max(MOST_KEPT // size, 1))

    def play(self, policy: Filter, epsilon: float, rounds: int) -> None:
        batch, observer, generator = self._batch, self._observer, self._generator
        if self._beliefs is not None and not self._beliefs.any():  # from before the first fit
            self._beliefs = None
        decisions = []
        for done in range(1, rounds + 1):
            occupancies = observer.decode(self._shown)
            levels, self._beliefs = policy.act(observer, self._shown, self._beliefs, None)
            explores = generator.random(batch.size) < epsilon
            levels[explores] = generator.integers(len(policy.prices), size=explores.sum())
            decisions.append((batch.read("phase"), occupancies, policy.prices[levels]))
            self._shown, rewards, events, *_ = batch.step(levels)
            self._ticks.append((occupancies, levels, events, rewards))
            if len(decisions) * batch.size >= MOST_UNCOUNTED or done == rounds:
                if self._curve is not None:
                    self._curve.count(*map(np.concatenate, zip(*decisions, strict=True)))
                decisions.clear()

    def log(self) -> Log:
        kinds = np.int32, np.int16, np.int8, np.float32
        columns = zip(zip(*self._ticks, strict=True), kinds, strict=True)
        return Log(*(np.array(column, kind).T.copy() for column, kind in columns))
