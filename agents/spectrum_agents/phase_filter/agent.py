"""The agent `phase-filter`, which takes nothing but a hidden load.

It fits the rates of each phase to the events that it has seen, by expectation-maximisation, and
solves the fitted cell. It then tracks the probability of each phase, and prices by the expected
cost of a sale. It fits again each time its steps have doubled, on at most its last 5 million steps.

That belief is a memory. So call the agent as `action, state = agent.predict(observation,
state)`, starting from `state = None`, and measure it with `simulate`.

It is told the shape of the chain, the number of channels, the price levels, the number of phases,
and that demand never rises. These are its settings:

- `phases` is the number of phases to fit. The default, 3, is the true number on hidden-load.
- `n_envs` is the number of copies of the environment.
- All prices are random until the first fit. The chance of a random price is then `epsilon`, and it
  halves at each later fit.
- In the first 300,000 steps, a fit takes as many rounds as `iterations`. The agent also makes as
  many fits from scratch as `restarts`, and keeps the likeliest. Later fits only go on from the last
  one, and take a third as many rounds.
"""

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
