"""The copies of the environment that an agent learns on."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.interface import Interface
from spectrum_agents.progress import Progress
from spectrum_env import Event
from spectrum_env.arrays import Floats
from spectrum_env.envs.batch import Batch
from spectrum_env.envs.task import Task

Policy = Callable[[NDArray[Any]], NDArray[Any]]  # from each copy's observation to its action


class Rollout(NamedTuple):
    """A row for each step of each copy: all copies' first step, then their second, and so on."""

    observations: NDArray[Any]
    actions: NDArray[Any]
    rewards: Floats  # less any offset, as far as the steps so far have shown it
    events: NDArray[np.int8]
    call_types: NDArray[np.int16]  # of the events; always 0 in a cell
    next_observations: NDArray[Any]


class TrainingEnvs:
    """Steps copies of a task with no time limit, and reports their decisions to the curve.

    The curve needs each copy's true phase. This class reads it, so that the agent never does.

    Args:
        task: what to make copies of.
        size: how many copies.
        generator: gives one number, from which the copies are seeded.
        progress: takes the decisions. The agent advances it, once it has learned from them.
        observation: the form of observation. The default is that of the states in `Agent._act`.
    """

    def __init__(
        self,
        task: Task,
        size: int,
        generator: np.random.Generator,
        progress: Progress,
        observation: str = "occupancy",
    ) -> None:
        batch = Batch(replace(task, observation=observation), size)
        first_seed = int(generator.integers(2**62))
        batch.seed(range(first_seed, first_seed + size), batch.everyone)
        batch.reset(batch.everyone, {})
        self.size = size
        self.interface = Interface.of(batch.task)
        self._batch = batch
        self._progress = progress
        self._observations = batch.observe()
        self._offset = 0.0

    def rollout(self, policy: Policy, rounds: int) -> Rollout:
        """Step every copy `rounds` times, from where the last rollout ended."""
        batch = self._batch
        has_curve = self._progress.has_curve
        first_observations = self._observations
        phases = []
        occupancies = []
        actions = []
        steps = []
        for _ in range(rounds):
            if has_curve:
                phases.append(batch.read("phase"))
                occupancies.append(batch.read("occupancy"))
            action = policy(self._observations)
            step = batch.step(action)
            actions.append(action)
            steps.append(step)
            self._observations = step.observations

        observations = np.concatenate([first_observations, *(step.observations for step in steps)])
        rewards = np.concatenate([step.rewards for step in steps])
        events = np.concatenate([step.events for step in steps])
        rollout = Rollout(
            observations=observations[: -self.size],
            actions=np.concatenate(actions),
            rewards=self._without_offset(rewards, events),
            events=events,
            call_types=np.concatenate([step.call_types for step in steps]),
            next_observations=observations[self.size :],
        )
        if has_curve:
            prices = self.interface.price_range.prices(rollout.actions, len(rollout.actions))
            self._progress.report_decisions(
                np.concatenate(phases), np.concatenate(occupancies), prices
            )
        return rollout

    def _without_offset(self, rewards: Floats, events: NDArray[np.int8]) -> Floats:
        """A departure moves no money, so its sampled reward is the offset alone."""
        of_departures = rewards[events == Event.DEPARTURE.value]
        if len(of_departures) and self._batch.task.reward == "sampled":
            self._offset = of_departures[0]
        return rewards - self._offset
