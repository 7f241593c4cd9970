"""A network's prices in a few hundred numbers, to store and draw in place of a table of states."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from spectrum_baselines.solvers.networks.chain import NetworkChain
from spectrum_env.arrays import Floats

MOST_BINS = 60
MOST_TILES = 64  # along each side of a map
SELDOM = 1e-9  # a mean over less of the time than this would be rounding


class _LoadBins(NamedTuple):
    """The states, sorted by the used share of one type's fullest resource."""

    full: int  # bins run from 0 to this; the next one holds the states without room
    of_state: NDArray[np.uint8]


_BINS: WeakKeyDictionary[NetworkChain, list[_LoadBins]] = WeakKeyDictionary()


def summarise(chain: NetworkChain, prices: Floats, stationary: Floats) -> list[dict[str, Any]]:
    """For each type with a demand, its mean price by the used share of its fullest resource.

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
