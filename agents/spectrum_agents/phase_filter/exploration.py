"""Acting on the filter with some random prices, and keeping the history of what was seen."""

import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.phase_filter.fitting import History
from spectrum_agents.training_envs import TrainingEnvs
from spectrum_baselines.hidden.filtering import Filter
from spectrum_env.arrays import Floats, Integers

MOST_KEPT_STEPS = 5_000_000
ROLLOUT_STEPS = 100_000  # a longer stretch is taken in parts, to bound its memory


class Explorer:
    """Acts ε-greedily in the agent's copies, whose beliefs carry over from fit to fit."""

    def __init__(self, envs: TrainingEnvs, generator: np.random.Generator) -> None:
        self._envs = envs
        self._observer = envs.interface.cell_observer
        self._generator = generator
        self._beliefs: Floats | None = None
        # An entry for each of the latest rounds, with the columns of `History` for every copy.
        self._rounds: deque[tuple[NDArray[Any], ...]] = deque(
            maxlen=max(MOST_KEPT_STEPS // envs.size, 1)
        )

    def explore(self, policy: Filter, epsilon: float, rounds: int) -> None:
        """Step every copy `rounds` times."""
        if self._beliefs is not None and not self._beliefs.any():  # from before the first fit
            self._beliefs = None

        def act(observations: NDArray[np.float32]) -> Integers:
            levels, self._beliefs = policy.act(self._observer, observations, self._beliefs, None)
            is_random = self._generator.random(len(levels)) < epsilon
            levels[is_random] = self._generator.integers(len(policy.prices), size=is_random.sum())
            return levels

        size = self._envs.size
        longest = math.ceil(ROLLOUT_STEPS / size)
        for done in range(0, rounds, longest):
            rollout = self._envs.rollout(act, min(longest, rounds - done))
            columns = History(
                occupancies=self._observer.decode(rollout.observations).astype(np.int32),
                levels=rollout.actions.astype(np.int16),
                events=rollout.events,
                rewards=rollout.rewards.astype(np.float32),
            )
            self._rounds.extend(zip(*(column.reshape(-1, size) for column in columns), strict=True))

    def history(self) -> History:
        columns = zip(*self._rounds, strict=True)
        return History._make(np.array(column).T.copy() for column in columns)
