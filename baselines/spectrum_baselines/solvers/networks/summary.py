"""A network's prices in a few hundred numbers, to store and draw in place of a table of states."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from spectrum_baselines.solvers.networks.chain import NetworkChain
from spectrum_env.arrays import Floats

MOST_BINS, MOST_TILES = 60, 64
SELDOM = 1e-9  # a mean over less of the time than this would be rounding
_BINS: WeakKeyDictionary[NetworkChain, list[tuple[int, Any]]] = WeakKeyDictionary()


def summarise(chain: NetworkChain, prices: Floats, stationary: Floats) -> list[dict[str, Any]]:
    """For each type with a demand, its mean price by the used share of its fullest resource.

    With two types, "map" also holds its price by their counts. None stands where it does not fit.
    """
    summary = []
    for kind, (steps, bins) in enumerate(_load_bins(chain)):
        if chain.chokes[kind] > 0:
            time, paid = (
                np.bincount(bins, w, steps + 2)[:-1]
                for w in (stationary, stationary * prices[:, kind])
            )
            seen = np.flatnonzero(time > SELDOM)
            entry = {"type": kind, "name": chain.cell.names[kind], "max_price": chain.chokes[kind]}
            entry |= {"load": (seen / steps).tolist(), "price": (paid[seen] / time[seen]).tolist()}
            entry |= {"time": time[seen].tolist()}
            summary.append(entry | (_map(chain, prices, kind) if chain.shape[1] == 2 else {}))
    return summary


def _load_bins(chain: NetworkChain) -> list[tuple[int, Any]]:
    """For each type, the steps from empty to full, and each state's: one more without room."""
    if chain not in _BINS:
        states, _BINS[chain] = chain.states, []
        for kind, uses in enumerate(states.uses):
            resources, load = np.flatnonzero(uses), np.zeros(chain.shape[0])
            for resource in resources:
                load = np.maximum(load, states.used(int(resource)) / states.capacities[resource])
            steps = int(min(states.capacities[resources].max(), MOST_BINS))
            bins = np.where(states.fits[:, kind], np.rint(load * steps), steps + 1)
            _BINS[chain].append((steps, bins.astype(np.uint8)))
    return _BINS[chain]


def _map(chain: NetworkChain, prices: Floats, kind: int) -> dict[str, Any]:
    counts, most = chain.states.counts, np.array(chain.cell.most_calls)
    strides = most // MOST_TILES + 1
    kept = (counts % strides == 0).all(axis=1) & chain.states.fits[:, kind]
    tiles = np.full(most // strides + 1, None)
    tiles[tuple((counts[kept] // strides).T)] = prices[kept, kind].tolist()
    return {"map": tiles.tolist(), "strides": strides.tolist()}
