"""The agent `phase-filter`, which takes nothing but a hidden load."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_agents.agent import Agent
from spectrum_agents.interface import Interface
from spectrum_agents.phase_filter.learner import FilterLearner
from spectrum_agents.progress import Progress
from spectrum_env import checks
from spectrum_env.arrays import Floats
from spectrum_env.envs.task import Task
from spectrum_env.sizes import MAX_NUM_ENVS, MAX_PHASES

LARGEST_SETTINGS = {
    "phases": MAX_PHASES,
    "n_envs": MAX_NUM_ENVS,
    "iterations": 10_000,
    "restarts": 1_000,
}


class PhaseFilter(Agent):
    name = "phase-filter"
    memoryless = False
    needs_past = True

    def _check_settings(self) -> None:
        for name, largest in LARGEST_SETTINGS.items():
            self.settings[name] = checks.integer(name, self.settings[name], 1, largest)
        checks.fraction("epsilon", self.settings["epsilon"])

    def check_task(self, task: Task) -> None:
        if not task.observer.shows_last_step:
            raise ValueError(
                f"{self.name} needs a hidden load and its Box observation, as in the scenario "
                "hidden-load or SpectrumPricingHiddenLoad-v0"
            )
        super().check_task(task)
        FilterLearner.check_size(self.name, task, self.settings["phases"])

    def _start(self, interface: Interface) -> None:
        self._learner = FilterLearner(interface, self.settings)

    def _learn(self, task: Task, progress: Progress, seeds: np.random.SeedSequence) -> None:
        self._learner.learn(task, progress, seeds)

    def predict(
        self,
        observation: ArrayLike,
        state: ArrayLike | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Floats]:
        """As a recurrent SB3 model's. The state is the belief: pass it back each step."""
        self._check_has_learned()
        return self._learner.act(observation, state, episode_start)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return self._learner.arrays()
