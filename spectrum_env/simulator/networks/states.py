"""Every state of a network in lexicographic order, and who neighbours whom. For exact work only."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.network import Network, most_calls
from spectrum_env.numerics.jit import borrowing, compiled
from spectrum_env.numerics.threads import zeros
from spectrum_env.simulator.networks.observer import NetworkObserver
from spectrum_env.simulator.prices import demand_table
from spectrum_env.simulator.protocols import Observation, Occupancy
from spectrum_env.sizes import MAX_NETWORK_ENTRIES, MAX_NETWORK_STATES

Table = NDArray[np.int32]


class TooManyStatesError(ValueError):
    """A network can be stepped, but is too large for an exact answer."""


class NetworkStates:
    """Arrays are indexed [state, type].

    Attributes:
        counts: the calls in progress.
        fits: whether one more would be admitted.
        up, down: the state with one more, or one fewer; 0 where there is none.
        most_calls: the largest count of each type.
    """

    def __init__(self, capacities: tuple[int, ...], uses: tuple[tuple[int, ...], ...]) -> None:
        self.capacities = np.array(capacities)
        self.uses = np.array(uses)
        self.most_calls = np.array(most_calls(capacities, uses))
        self.counts = zeros((_counted(capacities, uses), len(uses)), np.int32)
        self.fits = zeros(self.counts.shape, np.bool_)
        _walk(self.capacities, self.uses, len(self.counts), self.counts, self.fits)
        self.up = zeros(self.counts.shape, np.int32)
        self.down = zeros(self.counts.shape, np.int32)
        _link(self.counts, self.fits, self.up, self.down)

    def index(self, counts: ArrayLike) -> Integers:
        """The row of each of these feasible states."""
        wanted = np.ascontiguousarray(counts, np.int64)
        rows = _search(self.counts, wanted.reshape(-1, self.counts.shape[1]))
        return rows.reshape(wanted.shape[:-1])

    def spare(self, kind: int) -> Integers:
        """The fewest units that one more call would leave in any of its resources."""
        least = np.full(len(self.counts), np.iinfo(np.int64).max)
        for resource in np.flatnonzero(self.uses[kind]).tolist():
            left = self.capacities[resource] - self.uses[kind, resource] - self.used(resource)
            least = np.minimum(least, left)
        return least

    def used(self, resource: int) -> Any:
        """The units in use in each state; a plain 0 if no type uses this resource."""
        users = np.flatnonzero(self.uses[:, resource])
        return sum((self.uses[k, resource] * self.counts[:, k] for k in users), np.int64(0))


def states_of(network: Network) -> NetworkStates:
    return _listed(tuple(network.capacities), network.uses)


def count_states(network: Network) -> int:
    return _counted(tuple(network.capacities), network.uses)


_listed = lru_cache(maxsize=2)(NetworkStates)


@lru_cache(maxsize=64)
def _counted(capacities: tuple[int, ...], uses: tuple[tuple[int, ...], ...]) -> int:
    most = min(MAX_NETWORK_STATES, MAX_NETWORK_ENTRIES // len(uses))
    no_counts = np.empty((0, 0), np.int32)
    no_fits = np.empty((0, 0), np.bool_)
    count = _walk(np.array(capacities), np.array(uses), most + 1, no_counts, no_fits)
    if count > most:
        raise TooManyStatesError(
            f"this network has more than {most:,} states, the limit for exact answers with "
            f"{len(uses)} types; simulate(policy, env) estimates a profit, with an interval"
        )
    return count


@compiled
def _walk(capacities: Integers, uses: Integers, most: int, listed: Table, fits: Booleans) -> int:
    """Count the states as an odometer does, up to `most`, and list them if there is a table."""
    counts = np.zeros(len(uses), np.int32)
    free = capacities.copy()
    for row in range(most):
        for kind in range(listed.shape[1]):
            listed[row, kind] = counts[kind]
            fits[row, kind] = _has_room(uses, kind, free)
        for kind in range(len(uses) - 1, -2, -1):
            if kind < 0:
                return row + 1
            has_room = _has_room(uses, kind, free)
            change = 1 if has_room else -counts[kind]
            counts[kind] += change
            for resource in range(len(free)):
                free[resource] -= change * uses[kind, resource]
            if has_room:
                break
    return most


@borrowing
def _has_room(uses: Integers, kind: int, free: Integers) -> bool:
    has_room = True
    for resource in range(len(free)):
        has_room &= uses[kind, resource] <= free[resource]
    return has_room


@compiled
def _link(counts: Table, fits: Booleans, up: Table, down: Table) -> None:
    """Adding a call keeps the order, so the i-th state with room leads to the i-th with a call."""
    last_reached = np.zeros(counts.shape[1], np.int32)
    for state in range(len(counts)):
        for kind in range(counts.shape[1]):
            if fits[state, kind]:
                above = last_reached[kind] + 1
                while counts[above, kind] == 0:
                    above += 1
                up[state, kind] = above
                down[above, kind] = state
                last_reached[kind] = above


@compiled
def _search(listed: Table, wanted: Integers) -> Integers:
    rows = np.empty(len(wanted), np.int64)
    for position in range(len(wanted)):
        low = 0
        high = len(listed) - 1
        while low < high:
            middle = (low + high) // 2
            kind = 0
            while kind < listed.shape[1] - 1 and listed[middle, kind] == wanted[position, kind]:
                kind += 1
            if listed[middle, kind] < wanted[position, kind]:
                low = middle + 1
            else:
                high = middle
        rows[position] = low
    return rows


class NetworkStateSpace:
    """A network's `StateSpace`."""

    def __init__(self, network: Network, observer: NetworkObserver) -> None:
        self._network = network
        self._observer = observer
        self._states = states_of(network)
        self._has_room = np.asarray(self._states.fits.any(axis=1))
        self.count = len(self._states.counts)

    def has_room(self, states: int | Integers) -> Booleans:
        return self._has_room[states]

    def env_attributes(self, state: int) -> dict[str, Occupancy]:
        return {"phase": 0, "occupancy": self._states.counts[state].astype(np.int64)}

    def observation(self, state: int) -> Observation:
        return self._observer.encode(self._states.counts[state])

    def observations(self, states: Integers) -> NDArray[Any]:
        return self._observer.encode(self._states.counts[states])

    def demands(self, states: Integers, prices: Floats) -> Floats:
        return demand_table(self._network.curves, prices.T).T

    def reject_where_full(self, states: Integers, outcomes: Floats) -> Floats:
        rejection = np.outer([1, 0, 0], self._network.max_price)  # no demand and no revenue
        return np.where(self._states.fits[states, np.newaxis], outcomes, rejection)

    def as_table(self, rows: Floats, when_full: ArrayLike) -> Floats:
        table = np.empty(self._states.counts.shape)
        table[:] = when_full
        table[self._has_room] = rows
        return table
