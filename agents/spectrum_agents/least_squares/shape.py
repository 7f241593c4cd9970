"""What these learners know of a problem beforehand, and the form in which they keep experience.

A cell counts as a network with one type of call and one resource. A state is a row of each type's
count and then the phase, which is 0 if it is not shown.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.interface import Interface
from spectrum_agents.training_envs import Rollout
from spectrum_env import Event
from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.network import most_calls
from spectrum_env.numerics.jit import compiled
from spectrum_env.simulator.networks.observer import NetworkObserver

NO_SALE = NO_CALL = -1
States = NDArray[np.signedinteger[Any]]  # a replay buffer keeps them in 32 bits


class Transitions(NamedTuple):
    """A row for each step of each copy."""

    states: Integers
    levels: Integers  # of the price posted to each type
    rewards: Floats
    sold_types: Integers  # NO_SALE in a step that sold nothing
    next_states: Integers
    primary_types: Integers  # of a primary call that came, blocked or not; else NO_CALL
    is_blocked: Booleans


class ProblemShape(ABC):
    """Made from the spaces alone, so it holds no rate and no penalty.

    Attributes:
        uses: the units of each resource that a call takes, by type and resource.
        capacities: the units that each resource has.
        most_calls: how many calls of each type fit, if there are no others.
        grid: the prices on offer, by type and level.
        types, phases, levels: how many there are of each.
    """

    def __init__(
        self, interface: Interface, capacities: Sequence[int], uses: Sequence[Sequence[int]]
    ) -> None:
        self.uses = np.array(uses)
        self.capacities = np.array(capacities)
        self.most_calls = np.array(most_calls(capacities, uses))
        self.grid = np.atleast_2d(interface.price_range.grid())
        self.types = len(uses)
        self.phases = interface.observer.phases
        self.levels = self.grid.shape[1]

    @abstractmethod
    def states(self, decoded: Integers) -> Integers:
        """Rows of counts and the phase, from states as the observer gives them."""

    @abstractmethod
    def per_action(self, by_type: NDArray[Any]) -> NDArray[Any]:
        """An array indexed [row, type, ...], without the axis of types if actions lack it."""

    def directions(self) -> Floats:
        """The matrix that maps the counts to themselves, and then to each resource's load."""
        return np.hstack([np.eye(self.types), self.uses])

    def has_room(self, states: Integers) -> Booleans:
        """Whether one more call fits, by state and type."""
        return _has_room(states, self.uses, self.capacities)

    def transitions(self, rollout: Rollout) -> Transitions:
        is_sale = rollout.events == Event.SECONDARY_ADMITTED.value
        is_blocked = rollout.events == Event.PRIMARY_BLOCKED.value
        is_primary = is_blocked | (rollout.events == Event.PRIMARY_ADMITTED.value)
        return Transitions(
            states=self.states(rollout.observations),
            levels=rollout.actions.reshape(-1, self.types),
            rewards=rollout.rewards,
            sold_types=np.where(is_sale, rollout.call_types, NO_SALE),
            next_states=self.states(rollout.next_observations),
            primary_types=np.where(is_primary, rollout.call_types, NO_CALL),
            is_blocked=is_blocked,
        )


class _CellShape(ProblemShape):
    def states(self, decoded: Integers) -> Integers:
        states = np.empty((len(decoded), 2), np.int64)
        np.divmod(decoded, self.capacities[0] + 1, out=(states[:, 1], states[:, 0]))
        return states

    def per_action(self, by_type: NDArray[Any]) -> NDArray[Any]:
        return by_type[:, 0]


class _NetworkShape(ProblemShape):
    def states(self, decoded: Integers) -> Integers:
        states = np.zeros((len(decoded), self.types + 1), np.int64)
        states[:, :-1] = decoded
        return states

    def per_action(self, by_type: NDArray[Any]) -> NDArray[Any]:
        return by_type


def shape_of(interface: Interface) -> ProblemShape:
    """The one place where these learners choose by the kind of model."""
    observer = interface.observer
    if isinstance(observer, NetworkObserver):
        return _NetworkShape(interface, observer.capacities, observer.uses)
    return _CellShape(interface, capacities=[interface.cell_observer.channels], uses=[[1]])


@compiled
def _has_room(states: Integers, uses: Integers, capacities: Integers) -> Booleans:
    has_room = np.ones((len(states), len(uses)), np.bool_)
    for row in range(len(states)):
        for resource in range(len(capacities)):
            free = capacities[resource]
            for call_type in range(len(uses)):
                free -= states[row, call_type] * uses[call_type, resource]
            for call_type in range(len(uses)):
                has_room[row, call_type] &= uses[call_type, resource] <= free
    return has_room
