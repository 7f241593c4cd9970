"""What the network solvers return."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spectrum_baselines.solvers.limits.limited_optimum import LimitedOptimum
from spectrum_baselines.solvers.networks.chain import NetworkChain
from spectrum_baselines.solvers.networks.summary import summarise
from spectrum_baselines.solvers.solution import Optimum, Solution
from spectrum_env.arrays import Booleans, Floats, Integers


class NetworkSolution(Solution):
    """A `Solution` whose arrays run over `states`, the counts of calls in lexicographic order.

    `prices` and `opportunity_costs` have a column for each type. Where a type does not fit, they
    are its choke price and 0. `primary_blocking` and `secondary_blocking` are over all types.
    """

    _chain: NetworkChain

    @property
    def states(self) -> NDArray[np.int32]:
        """The number of calls of each type, with a row for each state."""
        return self._chain.layout.public(self._chain.states.counts)

    @property
    def primary_blocking_by_type(self) -> Floats:
        """For each type, the share of its primary calls that do not fit.

        It is also the share of time without room for that type, even if it has no primary calls.
        """
        return self._chain.layout.public(self._blocking_by_stream)

    @property
    def primary_blocking_by_phase(self) -> Floats:
        """A network's load has one phase."""
        return np.array([self.primary_blocking])

    def _facts(self) -> dict[str, object]:
        pairs = zip(self._chain.cell.names, self.primary_blocking_by_type, strict=True)
        blocking = ", ".join(f"{name}: {share:.3g}" for name, share in pairs)
        return super()._facts() | {"primary_blocking_by_type": blocking}

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        """Each type's mean price by the load on its fullest resource."""
        return summarise(self._chain, self._prices, self._stationary)

    def _score_details(self, prices: Floats, stationary: Floats) -> dict[str, Any]:
        summary = {
            "names": self._chain.cell.names,
            "prices": summarise(self._chain, prices, stationary),
            "optimal_prices": self.summary,
        }
        return {"states": self.states, "summary": summary}


class OptimalNetworkSolution(Optimum, NetworkSolution):
    """The `Optimum` of a network."""


class LimitedNetworkOptimum(LimitedOptimum, OptimalNetworkSolution):
    """The `Optimum` of a network that has limits on blocking."""


class SinglePriceNetworkSolution(NetworkSolution):
    """Posts each type's price while a sale leaves its reserve free in every resource that it uses.

    Attributes:
        price: each type's, in money per call.
        reserve: each type's, in units of a resource.
    """

    def __init__(
        self,
        chain: NetworkChain,
        prices: Floats,
        reserves: Integers,
        is_posted: Booleans,
        price_levels: int | None,
    ) -> None:
        super().__init__(chain, *single_price_table(chain, prices, is_posted), price_levels)
        self.price: tuple[float, ...] = tuple(map(float, prices))
        self.reserve: tuple[int, ...] = tuple(map(int, reserves))

    def _without_sales(self) -> Self:
        rejecting = super()._without_sales()
        rejecting.price = self._chain.cell.max_price
        return rejecting


def single_price_table(
    chain: NetworkChain, prices: Floats, is_posted: Booleans
) -> tuple[Floats, Floats]:
    """Prices and demands by state and type, from one price for each type and where it is posted."""
    return np.where(is_posted, prices, chain.chokes), is_posted * chain.demands_at(prices)
