"""Stepping a network, as a single copy or as a batch. Both run compiled code."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Floats, Integers
from spectrum_env.network import Network
from spectrum_env.simulator.copies import BOOL, FLOAT32, INT8, INT16, INT64, unseeded_streams
from spectrum_env.simulator.networks.kernels import (
    BAD_ACTION,
    BAD_COUNTS,
    step_network,
    step_networks,
)
from spectrum_env.simulator.networks.observer import NetworkObserver
from spectrum_env.simulator.networks.prices import PriceRanges
from spectrum_env.simulator.networks.rules import USES, rules_of
from spectrum_env.simulator.networks.step_rule import NEEDS, PRICE
from spectrum_env.simulator.prices import demand_table
from spectrum_env.simulator.protocols import BatchStep, EnvState, Observation, Rows


class _Stepping:
    """What the single and the batch stepper share."""

    def __init__(
        self,
        network: Network,
        expected_reward: bool,
        observer: NetworkObserver,
        price_range: PriceRanges,
    ) -> None:
        self._network = network
        self._observer = observer
        self._price_range = price_range
        self._rules = rules_of(network, expected_reward)
        self._types = len(network.calls)
        # The kernels always write the form "fraction"; the other forms are made from the counts.
        self._fraction_size = self._types + len(network.capacities)
        self._shows_fractions = observer.form == "fraction"
        self._grid_offers = None if price_range.levels is None else self._table(price_range.grid())

    def _table(self, prices: Floats) -> Floats:
        return np.array([prices, demand_table(self._network.curves, prices)])

    def _offers(
        self, actions: ArrayLike, count: int, shape: tuple[int, ...]
    ) -> tuple[Floats, Integers]:
        """A table of prices and demands, and `count` actions as its columns, in this shape."""
        if self._grid_offers is None:  # continuous prices: each copy has a column of its own
            prices = np.ascontiguousarray(self._price_range.prices(actions, count).T)
            columns = np.arange(count).repeat(self._types).reshape(shape)
            return self._table(prices), columns
        if type(actions) is np.ndarray and actions.dtype is INT64 and actions.shape == shape:
            return self._grid_offers, actions
        return self._grid_offers, self._price_range.indices(actions, count).reshape(shape)


class NetworkStepper(_Stepping):
    """A network's `Stepper`."""

    def clear(self, env: EnvState) -> None:
        env.phase = 0
        env.occupancy = np.zeros(self._types, int)
        env.price = np.array(self._network.max_price)

    def observe(self, env: EnvState) -> Observation:
        return self._observer.encode(env.occupancy)

    def step(
        self, env: EnvState, action: ArrayLike, uniforms: list[float]
    ) -> tuple[Observation, float, int, int]:
        shape = (self._types,)
        offers, levels = self._offers(action, 1, shape)
        counts = np.array(env.occupancy, INT64)
        if counts.shape != shape:
            raise ValueError(f"occupancy must hold {self._types} counts; got {counts}")
        prices = np.empty(shape)
        fractions = np.empty(self._fraction_size, FLOAT32)
        reward, event, call_type = step_network(
            self._rules, offers, levels, uniforms[-1], counts, prices, fractions
        )
        if event == BAD_ACTION:
            self._price_range.check_levels(levels)
        if event == BAD_COUNTS:
            raise ValueError(f"occupancy must hold counts that fit together; got {counts}")
        uniforms.pop()
        env.occupancy = counts
        env.price = prices
        observation = fractions if self._shows_fractions else self._observer.encode(counts)
        return observation, reward, event, call_type


class NetworkBatchStepper(_Stepping):
    """A network's `BatchStepper`."""

    def __init__(
        self,
        network: Network,
        expected_reward: bool,
        observer: NetworkObserver,
        price_range: PriceRanges,
        size: int,
    ) -> None:
        super().__init__(network, expected_reward, observer, price_range)
        self.streams = unseeded_streams(size)
        self._size = size
        self._action_shape = (size, self._types)
        self._fraction_shape = (size, self._fraction_size)
        _, _, words, _, _ = self._rules
        self._uses = words[:, USES:]
        # As `network_tick` takes them, with the copies along the last axis.
        self._counts = np.zeros((self._types, size), INT64)
        self._used = np.zeros((len(words), size), INT64)
        self._posted = np.zeros((2, self._types, size))
        self._work = np.zeros((NEEDS + len(words), size), INT64)
        self._elapsed = np.zeros(size, INT64)
        self._phases = np.zeros(size, INT64)  # always 0, since the load never changes

    def _column(self, name: str) -> NDArray[Any]:
        columns: dict[str, NDArray[Any]] = {
            "phase": self._phases,
            "occupancy": self._counts.T,
            "price": self._posted[PRICE].T,
            "elapsed": self._elapsed,
        }
        return columns[name]

    def read(self, name: str) -> NDArray[Any]:
        return self._column(name).copy()

    def write(self, name: str, values: ArrayLike, chosen: Rows) -> None:
        self._column(name)[chosen] = values
        if name == "occupancy":
            self._used[:, chosen] = self._uses @ self._counts[:, chosen]

    def observe(self) -> NDArray[Any]:
        return self._observer.encode(self.read("occupancy"))

    def step(self, actions: ArrayLike, time_limit: int) -> BatchStep:
        size = self._size
        offers, levels = self._offers(actions, size, self._action_shape)
        fractions = np.empty(self._fraction_shape, FLOAT32)
        rewards = np.empty(size)
        events = np.empty(size, INT8)
        call_types = np.empty(size, INT16)
        truncated = np.empty(size, BOOL)
        types, resources, words, tick_rate, expected_reward = self._rules
        truncations = step_networks(
            self.streams, self._elapsed, self._counts, self._used, self._posted, self._work,
            types, resources, words, tick_rate, expected_reward, offers, levels, time_limit,
            fractions, rewards, events, call_types, truncated,
        )  # fmt: skip
        if truncations == BAD_ACTION:
            self._price_range.check_levels(levels)
        observations = fractions if self._shows_fractions else self.observe()
        return BatchStep(observations, rewards, events, call_types, truncated, truncations)
