"""The parts of a network's simulator, put together. Those that load numba are imported on use."""

from functools import partial

import numpy as np

from spectrum_env.arrays import Floats, Records
from spectrum_env.network import Network
from spectrum_env.simulator.networks.frame import NetworkFrame
from spectrum_env.simulator.networks.observer import NetworkObserver
from spectrum_env.simulator.networks.prices import PriceRanges
from spectrum_env.simulator.protocols import (
    BatchStepper,
    EnvState,
    Starts,
    StateSpace,
    Stepper,
    TotalReward,
)


class NetworkSimulator:
    """A network's `Simulator`. Stepping never lists the states, so it works at any size."""

    is_network = True
    hides_phase = False

    def __init__(
        self, network: Network, price_levels: int | None, observation: str, expected_reward: bool
    ) -> None:
        self.network = network
        self._expected_reward = expected_reward
        self.observer = NetworkObserver(observation, tuple(network.capacities), network.uses)
        self.price_range = PriceRanges(network.min_price, network.max_price, price_levels)

    def starts(self) -> Starts:
        from spectrum_env.simulator.networks.starts import NetworkStarts

        return NetworkStarts(self.network)

    def stepper(self) -> Stepper:
        from spectrum_env.simulator.networks.stepping import NetworkStepper

        return NetworkStepper(self.network, self._expected_reward, self.observer, self.price_range)

    def batch_stepper(self, size: int) -> BatchStepper:
        from spectrum_env.simulator.networks.stepping import NetworkBatchStepper

        return NetworkBatchStepper(
            self.network, self._expected_reward, self.observer, self.price_range, size
        )

    def table_run(
        self, prices: Floats, demands: Floats, start: float, streams: Records
    ) -> TotalReward:
        """The table has a row for each state, or one row for all, which needs no list of states."""
        from spectrum_env.simulator.networks.kernels import run_table
        from spectrum_env.simulator.networks.rules import rules_of
        from spectrum_env.simulator.networks.states import states_of

        _, occupancy = self.starts().draw_one(start)
        counts = np.atleast_1d(occupancy)
        if len(prices) == 1:
            up = down = np.zeros((1, prices.shape[1]), np.int32)  # every move leads back to row 0
            row = np.zeros(1, np.int64)
        else:
            states = states_of(self.network)
            up = states.up
            down = states.down
            row = states.index(counts[np.newaxis])
        tables = (np.ascontiguousarray(prices), np.ascontiguousarray(demands), up, down)
        rules = rules_of(self.network, self._expected_reward)
        return partial(run_table, rules, tables, streams, counts, row)

    def count_states(self) -> int:
        from spectrum_env.simulator.networks.states import count_states

        return count_states(self.network)

    def state_space(self) -> StateSpace:
        from spectrum_env.simulator.networks.states import NetworkStateSpace

        return NetworkStateSpace(self.network, self.observer)

    def frame(self, env: EnvState, earnings: float, elapsed: int) -> NetworkFrame:
        return NetworkFrame(self.network, env.occupancy, env.price, earnings, elapsed)
