"""The loop that both learners share: play a stretch in every copy, then update."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.agent import Agent, Interface
from spectrum_agents.least_squares.briefing import Briefing, Experience, World
from spectrum_agents.least_squares.critic import Critic
from spectrum_agents.least_squares.features import Hinges
from spectrum_baselines import LearningCurve
from spectrum_env import checks
from spectrum_env.arrays import Integers
from spectrum_env.envs.task import Task
from spectrum_env.limits import MAX_CRITIC_FEATURES, MAX_LEARNED_PRICE_LEVELS, MAX_NUM_ENVS

MOST_STRETCH_ENTRIES = 4_000_000  # steps × types; a longer run takes more updates


class LeastSquaresAgent(Agent):
    supports_networks = True

    def _check_settings(self) -> None:
        settings = self.settings
        settings["n_envs"] = checks.integer("n_envs", settings["n_envs"], 1, MAX_NUM_ENVS)
        settings["updates"] = checks.integer("updates", settings["updates"], 1)
        checks.number("ridge", settings["ridge"], positive=True)

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        checks.integer(
            f"for {self.name}, price_levels", task.price_levels, 2, MAX_LEARNED_PRICE_LEVELS
        )
        size = Hinges(Briefing(Interface(task.observer, task.price_range))).size
        checks.integer(f"for {self.name}, the critic's features", size, 1, MAX_CRITIC_FEATURES)
        if task.reward != "sampled":
            raise ValueError(f"{self.name} credits each sale with its reward; use reward='sampled'")

    def _start(self, interface: Interface) -> None:
        self._briefing = Briefing(interface)
        self._critic = Critic(self._briefing, self.settings["ridge"])

    def _learn(
        self, task: Task, steps: int, seeds: np.random.SeedSequence, curve: LearningCurve | None
    ) -> None:
        self._generator, size = np.random.default_rng(seeds), min(self.settings["n_envs"], steps)
        world = World(task, self._briefing, size, int(self._generator.integers(2**62)), curve)
        updates = max(
            self.settings["updates"], steps * self._briefing.types // MOST_STRETCH_ENTRIES
        )
        ends = np.unique(np.linspace(0, steps // size, updates + 1).astype(int))
        marks = [] if curve is None else curve.marks(int(ends[-1]) * size)
        for update, rounds in enumerate(np.diff(ends).tolist(), 1):
            played = world.play(self._explorer(size), rounds)
            if not self._critic.hinges.weights.any():
                self._critic.hinges.place(played.before, self._generator)
            # Fading so, a stretch weighs as the square of its number.
            self._update(played, (1 - 1 / update) ** 2, update / (len(ends) - 1))
            self.steps += rounds * size
            if curve is not None and marks[0] <= ends[update] * size:
                marks = [mark for mark in marks if mark > ends[update] * size]
                curve.checkpoint(self, self.steps)

    def _act(self, states: Integers, deterministic: bool) -> NDArray[Any]:
        return self._briefing.actions(self._choose(self._briefing.states(states), deterministic))

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {"hinges": self._critic.hinges.weights, "coefficients": self._critic.coefficients}

    @abstractmethod
    def _explorer(self, size: int) -> Any:
        """A function from the copies' states to their price levels, for the next stretch."""

    @abstractmethod
    def _update(self, played: Experience, fade: float, progress: float) -> None: ...

    @abstractmethod
    def _choose(self, states: Integers, deterministic: bool) -> Integers: ...
