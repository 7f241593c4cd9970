"""The searches for a network's policies, put together."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.solvers.best_price import checked_levels
from spectrum_baselines.solvers.networks.chain import (
    NetworkChain,
    checked_price_rows,
    network_chain,
)
from spectrum_baselines.solvers.networks.optimal import solve_network
from spectrum_baselines.solvers.networks.reserves import ReserveSearch
from spectrum_baselines.solvers.networks.solution import NetworkSolution, SinglePriceNetworkSolution
from spectrum_baselines.solvers.networks.static import static_prices
from spectrum_baselines.solvers.networks.uncoordinated import solve_uncoordinated
from spectrum_baselines.solvers.protocols import Stopping
from spectrum_baselines.solvers.solution import Solution
from spectrum_env import checks
from spectrum_env.arrays import Floats
from spectrum_env.network import Network
from spectrum_env.simulator.prices import demand_table


class NetworkSolver:
    """A network's `Solver`. The search for reserves starts from `known_optimum`."""

    def __init__(
        self, network: Network, known_optimum: Callable[[Network, int | None], Solution]
    ) -> None:
        self._network = network
        self._known_optimum = known_optimum

    @property
    def chain(self) -> NetworkChain:
        return network_chain(self._network)

    def optimal(
        self, levels: int | None, method: str, stopping: Stopping, progress: bool
    ) -> Solution:
        checks.choice("method for a network", method, ["policy-iteration"])
        levels = checked_levels(levels)
        return solve_network(self.chain, levels, stopping, progress)

    def solution(self, prices: Floats, demands: Floats, levels: int | None) -> NetworkSolution:
        return NetworkSolution(self.chain, prices, demands, levels)

    def static(self, levels: int | None) -> SinglePriceNetworkSolution:
        return static_prices(self.chain, levels)

    def threshold(self, levels: int | None) -> Solution:
        return self._with_reserves(self.static(levels))

    def _with_reserves(self, static: SinglePriceNetworkSolution) -> Solution:
        search = ReserveSearch(self.chain, static.price_levels)
        return search.run(self._known_optimum(self._network, static.price_levels), static)

    def simple_policies(self, levels: int | None, hides_phase: bool) -> dict[str, Solution]:
        static = self.static(levels)
        return {
            "uncoordinated": solve_uncoordinated(self._network, levels),
            "threshold": self._with_reserves(static),
            "static": static,
        }

    def relaxation_steps(self) -> int:
        """The steps in the longest mean call."""
        slowest = min(call.service_rate for call in self._network.calls)
        return int(np.ceil(self._network.tick_rate / slowest))

    def fixed_prices(self, prices: ArrayLike) -> tuple[Floats, Floats]:
        column = checked_price_rows(self._network, prices, None)[:, np.newaxis]
        return column.T, demand_table(self._network.curves, column).T
