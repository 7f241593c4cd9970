"""The searches for a network's policies, put together."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.errors import UnkeptLimitError
from spectrum_baselines.solvers.accuracy import Stopping
from spectrum_baselines.solvers.best_price import checked_levels
from spectrum_baselines.solvers.limits.feasibility import unkept_network_limits
from spectrum_baselines.solvers.limits.search import LimitSearch, check_size
from spectrum_baselines.solvers.limits.simple_policies import under_higher_penalties
from spectrum_baselines.solvers.networks.chain import NetworkChain, network_chain
from spectrum_baselines.solvers.networks.layout import checked_price_rows
from spectrum_baselines.solvers.networks.limited_types import single_price_within_limits
from spectrum_baselines.solvers.networks.network_solution import (
    LimitedNetworkOptimum,
    NetworkSolution,
    SinglePriceNetworkSolution,
)
from spectrum_baselines.solvers.networks.optimal import solve_network
from spectrum_baselines.solvers.networks.reserves import ReserveSearch
from spectrum_baselines.solvers.networks.static import static_prices
from spectrum_baselines.solvers.networks.uncoordinated import solve_uncoordinated
from spectrum_baselines.solvers.solution import Optimum, Solution
from spectrum_env import checks
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import has_limit
from spectrum_env.network import Model, Network
from spectrum_env.simulator.prices import demand_table


class NetworkSolver:
    """A network's `Solver`. The search for reserves starts from `known_optimum`."""

    def __init__(
        self, network: Network, known_optimum: Callable[[Network, int | None], Optimum]
    ) -> None:
        self._network = network
        self._known_optimum = known_optimum

    @property
    def chain(self) -> NetworkChain:
        return network_chain(self._network)

    def optimal(
        self, levels: int | None, method: str, stopping: Stopping, progress: bool
    ) -> Optimum:
        checks.choice("method for a network", method, ["policy-iteration"])
        levels = checked_levels(levels)
        if not has_limit(self._network):
            return solve_network(self.chain, levels, stopping, progress)

        def solve(network: Model) -> Optimum:
            assert isinstance(network, Network)
            return solve_network(NetworkChain(network), levels, stopping, progress=False)

        check_size(self._network)
        chain = self.chain
        try:
            return LimitedNetworkOptimum(chain, LimitSearch(chain, solve, stopping.tolerance).run())
        except UnkeptLimitError:
            raise unkept_network_limits(chain, solve) from None

    def solution(self, prices: Floats, demands: Floats, levels: int | None) -> NetworkSolution:
        return NetworkSolution(self.chain, prices, demands, levels)

    def static(self, levels: int | None) -> SinglePriceNetworkSolution:
        if not has_limit(self._network):
            return static_prices(self.chain, levels)
        check_size(self._network)
        start = static_prices(self.chain, levels)
        return single_price_within_limits(self.chain, [start], static=True)

    def threshold(self, levels: int | None) -> Solution:
        return self._with_reserves(self._static_start(levels))

    def _static_start(self, levels: int | None) -> SinglePriceNetworkSolution:
        """Reserves may keep limits that no static prices do, so these may break them."""
        try:
            return self.static(levels)
        except UnkeptLimitError:
            return static_prices(self.chain, levels)

    def _with_reserves(self, static: SinglePriceNetworkSolution) -> Solution:
        optimum = self._known_optimum(self._network, static.price_levels)._relaxed

        def find(network: Network) -> SinglePriceNetworkSolution:
            chain = network_chain(network)
            start = static if network is self._network else static._moved_to(chain)
            return ReserveSearch(chain, static.price_levels).run(optimum, start)

        chain = self.chain
        found = under_higher_penalties(self._network, chain, find)
        if not has_limit(self._network):
            return found
        return single_price_within_limits(chain, [found, static], static=False)

    def simple_policies(self, levels: int | None, hides_phase: bool) -> dict[str, Solution]:
        policies: dict[str, Solution] = {}
        # Where rejecting every call breaks a limit, a simple policy may have no way to keep it.
        with suppress(UnkeptLimitError):
            policies["uncoordinated"] = solve_uncoordinated(self._network, levels)
        static = self._static_start(levels)
        with suppress(UnkeptLimitError):
            policies["threshold"] = self._with_reserves(static)
        if static.keeps_limit:
            policies["static"] = static
        return policies

    def relaxation_steps(self) -> int:
        """The steps in the longest mean call."""
        slowest = min(call.service_rate for call in self._network.calls)
        return int(np.ceil(self._network.tick_rate / slowest))

    def fixed_prices(self, prices: ArrayLike) -> tuple[Floats, Floats]:
        column = checked_price_rows(self._network, prices, None)[:, np.newaxis]
        return column.T, demand_table(self._network.curves, column).T
