"""All that a policy's reader needs of an environment: what it shows, and what an action posts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.envs.task import Task
from spectrum_env.simulator.protocols import StateSpace

CHUNK_ENTRIES = 4_000_000  # numbers in one batch of observations


class PolicyInput(NamedTuple):
    """What a policy is given in one state, or in a batch of states."""

    observation: Any  # whatever the user's wrappers make of it
    mask: Booleans | None  # of the allowed actions, if the environment has `action_masks()`


@dataclass
class EnvView(ABC):
    """An environment as a policy meets it, in any state. States go by their numbers.

    The methods here are those of an environment with no wrappers. `interop` makes the views, and
    passes their observations and actions through whatever wrappers the user has.

    Attributes:
        action_space: the one that the policy answers in, outside all wrappers.
        action_wrappers: the names of those that change actions.
        keeps_probabilities: whether a policy's table is to hold its chance of each action too.
    """

    task: Task
    state_space: StateSpace
    action_space: spaces.Space[Any]
    action_wrappers: list[str]
    keeps_probabilities: bool

    @abstractmethod
    def set_state(self, state: int) -> None:
        """Put the user's own environment in a state, since the policy may be reading it."""

    @abstractmethod
    def observe(self, state: int) -> PolicyInput:
        """Set the state, and return what a policy is given there."""

    def observe_batch(self, states: Integers) -> PolicyInput:
        return PolicyInput(self.state_space.observations(states), None)

    def prices(self, states: Integers, actions: Iterable[object]) -> Floats:
        """The price that each action posts in its state."""
        rows: Any = actions
        if isinstance(rows, list):
            rows = [np.reshape(action, -1) for action in rows]
        return self.task.price_range.prices(rows, len(states))

    @property
    def chunk_size(self) -> int:
        """The most states whose observations and action probabilities are held at once."""
        grid = self.task.prices
        row_size = max(self.task.observer.size, 1 if grid is None else grid.size)
        return max(1, CHUNK_ENTRIES // row_size)

    def state_chunks(self) -> Iterator[Integers]:
        count = self.state_space.count
        for start in range(0, count, self.chunk_size):
            yield np.arange(start, min(start + self.chunk_size, count))
