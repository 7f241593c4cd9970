"""A network's states by number, in lexicographic order of their counts."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.network import Network
from spectrum_env.simulator.networks.observer import NetworkObserver
from spectrum_env.simulator.networks.states import states_of
from spectrum_env.simulator.prices import demand_table
from spectrum_env.simulator.protocols import Observation, Occupancy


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
