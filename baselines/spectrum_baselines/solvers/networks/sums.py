"""Passes over a network's states and types, compiled so that they make no temporary arrays."""

import numpy as np

from spectrum_env.arrays import Booleans, Floats
from spectrum_env.numerics.jit import compiled
from spectrum_env.simulator.networks.states import Table


@compiled
def margins(prices: Floats, demands: Floats, costs: Floats) -> Floats:
    """Σₖ s (u − cost) in each state."""
    totals = np.zeros(len(prices))
    for state in range(len(prices)):
        for kind in range(prices.shape[1]):
            totals[state] += demands[state, kind] * (prices[state, kind] - costs[state, kind])
    return totals


@compiled
def stakes(demands: Floats, costs: Floats, chokes: Floats) -> Floats:
    """The most money that each state's sales can gain or lose."""
    totals = np.zeros(len(demands))
    for state in range(len(demands)):
        for kind in range(len(chokes)):
            totals[state] += demands[state, kind] * (chokes[kind] + abs(costs[state, kind]))
    return totals


@compiled
def differences(values: Floats, up: Table, fits: Booleans, out: Floats) -> None:
    for state in range(len(up)):
        for kind in range(up.shape[1]):
            above = values[np.uint32(up[state, kind])]
            out[state, kind] = fits[state, kind] * (values[state] - above)


@compiled
def total_arrivals(primary_rates: Floats, fits: Booleans, demands: Floats, out: Floats) -> None:
    for state in range(len(out)):
        for kind in range(len(primary_rates)):
            out[state, kind] = fits[state, kind] * primary_rates[kind] + demands[state, kind]


@compiled
def drift(
    values: Floats,
    up: Table,
    down: Table,
    fits: Booleans,
    primary_rates: Floats,
    departures: Floats,
) -> Floats:
    """The rate at which primary calls and departures change the value."""
    result = np.zeros(len(values))
    for state in range(len(values)):
        total = 0.0
        for kind in range(len(primary_rates)):
            rise = fits[state, kind] * (values[np.uint32(up[state, kind])] - values[state])
            fall = values[np.uint32(down[state, kind])] - values[state]
            total += primary_rates[kind] * rise + departures[state, kind] * fall
        result[state] = total
    return result
