"""The loop that both learners share: collect a rollout from every copy, then update."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.agent import Agent
from spectrum_agents.interface import Interface
from spectrum_agents.least_squares.critic import Critic
from spectrum_agents.least_squares.features import Hinges
from spectrum_agents.least_squares.shape import Transitions, shape_of
from spectrum_agents.progress import Progress
from spectrum_agents.training_envs import TrainingEnvs
from spectrum_env import checks
from spectrum_env.arrays import Integers
from spectrum_env.envs.task import Task
from spectrum_env.sizes import MAX_CRITIC_FEATURES, MAX_LEARNED_PRICE_LEVELS, MAX_NUM_ENVS

MOST_ROLLOUT_ENTRIES = 4_000_000  # steps × types; a longer run takes more updates
LevelPolicy = Callable[[Integers], Integers]  # from states to each type's price level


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
        size = Hinges(shape_of(Interface.of(task))).size
        checks.integer(f"for {self.name}, the critic's features", size, 1, MAX_CRITIC_FEATURES)
        if task.reward != "sampled":
            raise ValueError(
                f"{self.name} needs to see the reward of each sale; use reward='sampled'"
            )

    def _start(self, interface: Interface) -> None:
        self._shape = shape_of(interface)
        self._critic = Critic(self._shape, self.settings["ridge"])

    def _learn(self, task: Task, progress: Progress, seeds: np.random.SeedSequence) -> None:
        self._generator = np.random.default_rng(seeds)
        size = min(self.settings["n_envs"], progress.total)
        lengths = self._rollout_lengths(progress.total, size)
        progress.round_to_multiple_of(size)
        envs = TrainingEnvs(task, size, self._generator, progress)
        for update, rounds in enumerate(lengths, start=1):
            transitions = self._collect(envs, rounds)
            if not self._critic.hinges.is_placed:
                self._critic.hinges.place(transitions.states, self._generator)
            decay = (1 - 1 / update) ** 2  # so that a rollout weighs as the square of its number
            self._update(transitions, decay, share_done=update / len(lengths))
            progress.advance(rounds * size)

    def _rollout_lengths(self, steps: int, size: int) -> list[int]:
        """The rounds before each update: nearly equal, and never 0."""
        fewest_updates = steps * self._shape.types // MOST_ROLLOUT_ENTRIES
        updates = max(self.settings["updates"], fewest_updates)
        ends = np.linspace(0, steps // size, updates + 1).astype(int)
        return np.diff(np.unique(ends)).tolist()

    def _collect(self, envs: TrainingEnvs, rounds: int) -> Transitions:
        shape = self._shape
        behaviour_policy = self._behaviour_policy(envs.size)

        def act(observations: Integers) -> Integers:
            return shape.per_action(behaviour_policy(shape.states(observations)))

        return shape.transitions(envs.rollout(act, rounds))

    def _act(self, states: Integers, deterministic: bool) -> NDArray[Any]:
        levels = self._levels(self._shape.states(states), deterministic)
        return self._shape.per_action(levels)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {"hinges": self._critic.hinges.weights, "coefficients": self._critic.coefficients}

    @abstractmethod
    def _behaviour_policy(self, size: int) -> LevelPolicy:
        """The exploring policy of `size` copies, for the next rollout."""

    @abstractmethod
    def _update(self, transitions: Transitions, decay: float, share_done: float) -> None:
        """Learn from a rollout. The weight of earlier ones is multiplied by `decay`."""

    @abstractmethod
    def _levels(self, states: Integers, deterministic: bool) -> Integers:
        """The learned policy's price levels, by state and type."""
