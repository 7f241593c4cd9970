"""Stepping a network, as a single copy or as a batch. Both run compiled code."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Integers
from spectrum_env.network import Network
from spectrum_env.simulator.copies import BOOL, FLOAT32, INT8, INT16, INT64, unseeded_streams
from spectrum_env.simulator.networks.kernels import Offers, rules_of, step_network, step_networks
from spectrum_env.simulator.networks.observer import NetworkObserver
from spectrum_env.simulator.networks.prices import PriceRanges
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
        self._grid_offers: Offers | None = None
        if price_range.levels is not None:
            grid = price_range.grid()
            self._grid_offers = (grid, demand_table(network.curves, grid))

    def _offers(
        self, actions: ArrayLike, count: int, shape: tuple[int, ...]
    ) -> tuple[Offers, Integers]:
        """A table of prices and demands, and `count` actions as its columns, in this shape."""
        if self._grid_offers is None:  # continuous prices: each copy has a column of its own
            prices = np.ascontiguousarray(self._price_range.prices(actions, count).T)
            columns = np.arange(count).repeat(self._types).reshape(shape)
            return (prices, demand_table(self._network.curves, prices)), columns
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
        if event < 0:
            self._price_range.check_levels(levels)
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
        self._uses = np.array(network.uses, INT64)
        self._counts = np.zeros((size, self._types), INT64)
        self._used = np.zeros((size, len(network.capacities)), INT64)
        self._prices = np.zeros((size, self._types))
        self._elapsed = np.zeros(size, INT64)
        self._phases = np.zeros(size, INT64)  # always 0, since the load never changes

    def _column(self, name: str) -> NDArray[Any]:
        columns: dict[str, NDArray[Any]] = {
            "phase": self._phases,
            "occupancy": self._counts,
            "price": self._prices,
            "elapsed": self._elapsed,
        }
        return columns[name]

    def read(self, name: str) -> NDArray[Any]:
        return self._column(name).copy()

    def write(self, name: str, values: ArrayLike, chosen: Rows) -> None:
        self._column(name)[chosen] = values
        if name == "occupancy":
            self._used[chosen] = self._counts[chosen] @ self._uses

    def observe(self) -> NDArray[Any]:
        return self._observer.encode(self._counts)

    def step(self, actions: ArrayLike, time_limit: int) -> BatchStep:
        size = self._size
        offers, levels = self._offers(actions, size, (size, self._types))
        fractions = np.empty((size, self._fraction_size), FLOAT32)
        rewards = np.empty(size)
        events = np.empty(size, INT8)
        call_types = np.empty(size, INT16)
        truncated = np.empty(size, BOOL)
        truncations = step_networks(
            self.streams, self._elapsed, self._counts, self._used, self._prices,
            self._rules, offers, levels, time_limit,
            fractions, rewards, events, call_types, truncated,
        )  # fmt: skip
        if truncations < 0:
            self._price_range.check_levels(levels)
        observations = fractions if self._shows_fractions else self.observe()
        return BatchStep(observations, rewards, events, call_types, truncated, truncations)
