"""Passes over a network's states and types, compiled so that they make no temporary arrays."""

import numpy as np

from spectrum_baselines.solvers.doubled import Doubled, add_term
from spectrum_env.arrays import Booleans, Floats
from spectrum_env.numerics.jit import compiled, inlined
from spectrum_env.simulator.networks.states import Table


@compiled
def add_margins(totals: Doubled, prices: Floats, demands: Floats, costs: Floats) -> None:
    """Σₖ s (u − cost) in each state. No type's term is lost beside a far larger one."""
    for state in range(len(prices)):
        for kind in range(prices.shape[1]):
            margin = demands[state, kind] * (prices[state, kind] - costs[state, kind])
            add_term(totals, state, margin)


@compiled
def add_rewards(
    totals: Doubled, prices: Floats, demands: Floats, fits: Booleans, loss_rates: Floats
) -> None:
    """Each state's revenue less its penalties, likewise."""
    for state in range(len(prices)):
        for kind in range(prices.shape[1]):
            revenue = demands[state, kind] * prices[state, kind]
            add_term(totals, state, revenue - (not fits[state, kind]) * loss_rates[kind])


@compiled
def stakes(demands: Floats, costs: Floats, chokes: Floats) -> Floats:
    """The most money that each state's sales can gain or lose."""
    totals = np.zeros(len(demands))
    for state in range(len(demands)):
        for kind in range(len(chokes)):
            totals[state] += demands[state, kind] * (chokes[kind] + abs(costs[state, kind]))
    return totals


@inlined
def _rise(values: Doubled, state: int, target: int) -> float:
    high = values[0, np.uint32(target)] - values[0, state]
    low = values[1, np.uint32(target)] - values[1, state]
    return high + low


@compiled
def differences(values: Doubled, up: Table, fits: Booleans, out: Floats) -> None:
    for state in range(len(up)):
        for kind in range(up.shape[1]):
            out[state, kind] = fits[state, kind] * (0.0 - _rise(values, state, up[state, kind]))


@compiled
def total_arrivals(primary_rates: Floats, fits: Booleans, demands: Floats, out: Floats) -> None:
    for state in range(len(out)):
        for kind in range(len(primary_rates)):
            out[state, kind] = fits[state, kind] * primary_rates[kind] + demands[state, kind]


@compiled
def bellman_rates(
    prices: Floats,
    demands: Floats,
    costs: Floats,
    excess: Doubled,
    up: Table,
    down: Table,
    fits: Booleans,
    primary_rates: Floats,
    departures: Floats,
) -> tuple[Floats, float]:
    """The right side of Bellman's equation, and the most that the terms of one state come to."""
    rates = np.empty(len(prices))
    most = 0.0
    for state in range(len(prices)):
        total = 0.0
        size = 0.0
        for kind in range(len(primary_rates)):
            cost = costs[state, kind]
            sales = demands[state, kind] * (prices[state, kind] - cost)
            arrivals = fits[state, kind] * primary_rates[kind]
            arriving = arrivals * _rise(excess, state, up[state, kind])
            leaving = departures[state, kind] * _rise(excess, state, down[state, kind])
            total += sales + arriving + leaving
            size += demands[state, kind] * (prices[state, kind] + abs(cost))
            size += abs(arriving) + abs(leaving)
        rates[state] = total
        most = max(most, size)
    return rates, most
