"""A small agent to start from. To add one like it to the package, edit four files.

1. Write its module, such as agents/spectrum_agents/best_price.py.
2. Add `"best-price": "best_price:BestPrice"` to `AGENTS` in registry.py. If it takes networks, add
   its name to `NETWORK_AGENTS` there too. If it uses only observations, rewards and spaces, add its
   name to `GENERAL_AGENTS`, and if it learns a model, to `MODEL_AGENTS`.
3. Add a table `[best-price]` to settings.toml, with `steps` and any settings of its own.
4. Add its row to the table in docs/agents.md.

`TrainingEnvs` steps the copies and reports their decisions to the learning curve.
`progress.advance` counts the steps and takes the curve's points. `_arrays` names what `save`
stores. The docstrings in agent.py explain each method, and the optional ones.

The tests in this folder run on every registered agent. They check its seeding, saving and learning
curve. If it stores any arrays, they also check that it learns a tiny cell. If one of the four edits
is missing, or the agent needs smaller settings for a short run, a test says so.

A method that users should be able to copy goes in reference/ instead, and in `SCRIPTS` in
registry.py. The commands need its `Settings`, `train`, `load_policy` and `ACTOR_FILE`, and the
tests in reference/ then cover it.
"""

from functools import partial

import numpy as np

from spectrum_agents.agent import Agent
from spectrum_agents.interface import Interface
from spectrum_agents.progress import Progress
from spectrum_agents.training_envs import TrainingEnvs
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.task import Task


class BestPrice(Agent):
    """Tries one random price after another, and posts the one with the best mean reward."""

    name = "best-price"

    def _start(self, interface: Interface) -> None:
        levels = len(interface.price_range.grid())
        self._rewards = np.zeros(levels)
        self._steps = np.zeros(levels)

    def _learn(self, task: Task, progress: Progress, seeds: np.random.SeedSequence) -> None:
        generator = np.random.default_rng(seeds)
        envs = TrainingEnvs(task, 1, generator, progress)
        while progress.remaining:
            steps = min(100, progress.remaining)
            level = generator.integers(len(self._rewards))
            rollout = envs.rollout(partial(np.full_like, fill_value=level), steps)
            self._rewards[level] += rollout.rewards.sum()
            self._steps[level] += steps
            progress.advance(steps)

    def _act(self, states: Integers, deterministic: bool) -> Integers:
        mean_rewards = self._rewards / np.maximum(self._steps, 1)
        return np.full(len(states), mean_rewards.argmax())

    def _arrays(self) -> dict[str, Floats]:
        return {"rewards": self._rewards, "steps": self._steps}
