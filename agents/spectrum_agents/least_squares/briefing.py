"""All that these learners get: a description of the problem's shape, and copies to step."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spectrum_agents.agent import Interface
from spectrum_baselines import LearningCurve
from spectrum_env import Event
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.batch import Batch
from spectrum_env.envs.task import Task
from spectrum_env.network import most_calls
from spectrum_env.numerics.jit import compiled

NO_SALE = -1


class Briefing:
    """Made from the spaces alone. A cell is one type of call on one resource.

    A state is a row of each type's count and then the phase, which is 0 if it is not shown.

    Attributes:
        uses, capacities: which calls fit.
        grid: the prices on offer, by type and level.
    """

    def __init__(self, interface: Interface) -> None:
        self._observer = observer = interface.observer
        self.is_network = bool(observer.state_axes)
        uses, capacities = (
            (observer.uses, observer.capacities)
            if self.is_network
            else ([[1]], [observer.channels])
        )
        self.uses, self.capacities = np.array(uses), np.array(capacities)
        self.most_calls = np.array(most_calls(capacities, uses))
        self.types, self.phases = len(uses), observer.phases
        self.grid = np.atleast_2d(interface.price_range.grid())
        self.levels = self.grid.shape[1]

    def states(self, decoded: Integers) -> Integers:
        if self.is_network:
            return np.column_stack([decoded, np.zeros(len(decoded), np.int64)])
        return np.column_stack(np.divmod(decoded, self._observer.channels + 1)[::-1])

    def actions(self, levels: Integers) -> Integers:
        return levels if self.is_network else levels[:, 0]

    def fits(self, states: Integers) -> Any:
        """Whether each type has room."""
        return _fits(states, self.uses, self.capacities)


@compiled
def _fits(states: Integers, uses: Integers, capacities: Integers) -> Any:
    fits = np.ones((len(states), len(uses)), np.bool_)
    for row in range(len(states)):
        for resource in range(len(capacities)):
            free = capacities[resource]
            for kind in range(len(uses)):
                free -= states[row, kind] * uses[kind, resource]
            for kind in range(len(uses)):
                fits[row, kind] &= uses[kind, resource] <= free
    return fits


class Experience(NamedTuple):
    """A row for each step of each copy."""

    before: Integers
    levels: Integers
    rewards: Floats
    sold: Integers  # the type, or NO_SALE
    after: Integers


class World:
    """Copies of the environment, with no time limit. Only this sees the task or the curve."""

    def __init__(
        self, task: Task, briefing: Briefing, size: int, seed: int, curve: LearningCurve | None
    ) -> None:
        self._batch = batch = Batch(replace(task, observation="occupancy"), size, None, None)
        batch.seed(range(seed, seed + size), batch.everyone)
        batch.reset(batch.everyone, {})
        self._briefing, self._curve = briefing, curve
        self._states = briefing.states(batch.observe())

    def play(self, choose: Callable[[Integers], Integers], rounds: int) -> Experience:
        batch, briefing, steps, phases = self._batch, self._briefing, [], []
        for _ in range(rounds):
            before, levels = self._states, choose(self._states)
            phases.append(batch.read("phase"))
            observations, rewards, events, kinds, *_ = batch.step(briefing.actions(levels))
            sold = np.where(events == Event.SECONDARY_ADMITTED, kinds, NO_SALE)
            self._states = briefing.states(observations)
            steps.append((before, levels, rewards, sold, self._states))
        played = Experience(*map(np.concatenate, zip(*steps, strict=True)))
        if self._curve is not None:
            prices = briefing.grid[np.arange(briefing.types), played.levels]
            decisions = map(briefing.actions, (played.before[:, :-1], prices))
            self._curve.count(np.concatenate(phases), *decisions)
        return played
