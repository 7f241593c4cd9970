"""What the network solvers return."""

from functools import cached_property
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from spectrum_baselines.solvers.limits.limited_optimum import LimitedOptimum
from spectrum_baselines.solvers.networks.chain import NetworkChain
from spectrum_baselines.solvers.solution import Optimum, Solution
from spectrum_env.arrays import Booleans, Floats, Integers

MOST_BINS = 60
MOST_TILES = 64  # along each side of a map
SELDOM = 1e-9  # a mean over less of the time than this would be rounding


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


class _LoadBins(NamedTuple):
    """The states, sorted by the used share of one type's fullest resource."""

    full: int  # bins run from 0 to this; the next one holds the states without room
    of_state: NDArray[np.uint8]


_BINS: WeakKeyDictionary[NetworkChain, list[_LoadBins]] = WeakKeyDictionary()


def summarise(chain: NetworkChain, prices: Floats, stationary: Floats) -> list[dict[str, Any]]:
    """For each type with a demand, its mean price by the used share of its fullest resource.

    These few hundred numbers are stored and drawn in place of a table of states.
    With two types, "map" also holds its price by their counts. None stands where it does not fit.
    """
    if chain not in _BINS:
        _BINS[chain] = [_load_bins(chain, kind) for kind in range(chain.shape[1])]
    summary = []
    for kind in np.flatnonzero(chain.chokes > 0).tolist():
        bins = _BINS[chain][kind]
        time = np.bincount(bins.of_state, stationary, bins.full + 2)[:-1]
        paid = np.bincount(bins.of_state, stationary * prices[:, kind], bins.full + 2)[:-1]
        seen = np.flatnonzero(time > SELDOM)
        entry = {
            "type": kind,
            "name": chain.cell.names[kind],
            "max_price": chain.chokes[kind],
            "load": (seen / bins.full).tolist(),
            "price": (paid[seen] / time[seen]).tolist(),
            "time": time[seen].tolist(),
        }
        if chain.shape[1] == 2:
            entry |= _map(chain, prices, kind)
        summary.append(entry)
    return summary


def _load_bins(chain: NetworkChain, kind: int) -> _LoadBins:
    states = chain.states
    resources = np.flatnonzero(states.uses[kind])
    load = np.zeros(chain.shape[0])
    for resource in resources.tolist():
        load = np.maximum(load, states.used(resource) / states.capacities[resource])
    full = int(min(states.capacities[resources].max(), MOST_BINS))
    bins = np.where(states.fits[:, kind], np.rint(load * full), full + 1)
    return _LoadBins(full, bins.astype(np.uint8))


def _map(chain: NetworkChain, prices: Floats, kind: int) -> dict[str, Any]:
    counts = chain.states.counts
    most_calls = np.array(chain.cell.most_calls)
    strides = most_calls // MOST_TILES + 1
    kept = (counts % strides == 0).all(axis=1) & chain.states.fits[:, kind]
    tiles = np.full(most_calls // strides + 1, None)
    rows, columns = (counts[kept] // strides).T
    tiles[rows, columns] = prices[kept, kind].tolist()
    return {"map": tiles.tolist(), "strides": strides.tolist()}
