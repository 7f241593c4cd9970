"""Passes over a network's states and types, compiled so that they make no temporary arrays."""

import numpy as np

from spectrum_baselines.solvers.doubled import Doubled, add_term
from spectrum_baselines.solvers.networks.sweeps import LowerLinks, weight_of
from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.numerics.jit import inlined, threaded
from spectrum_env.numerics.threads import Block, in_blocks, rows_of
from spectrum_env.simulator.networks.states import Table


def column_means(shares: Floats, table: Floats | Booleans | Table) -> Floats:
    """`shares @ table`, with digits that do not depend on the threads of BLAS."""
    return np.sum(in_blocks(_column_sums, len(table), shares, table), axis=0)


@threaded
def _column_sums(block: Block, shares: Floats, table: Floats | Booleans | Table) -> Floats:
    totals = np.zeros(table.shape[1])
    for state in rows_of(block):
        for kind in range(len(totals)):
            totals[kind] += shares[state] * table[state, kind]
    return totals


@threaded
def add_margins(
    block: Block, totals: Doubled, prices: Floats, demands: Floats, costs: Floats
) -> None:
    """Σₖ s (u − cost) in each state. No type's term is lost beside a far larger one."""
    for state in rows_of(block):
        for kind in range(prices.shape[1]):
            margin = demands[state, kind] * (prices[state, kind] - costs[state, kind])
            add_term(totals, state, margin)


@threaded
def add_rewards(
    block: Block,
    totals: Doubled,
    prices: Floats,
    demands: Floats,
    fits: Booleans,
    loss_rates: Floats,
) -> None:
    """Each state's revenue less its penalties, likewise."""
    for state in rows_of(block):
        for kind in range(prices.shape[1]):
            revenue = demands[state, kind] * prices[state, kind]
            add_term(totals, state, revenue - (not fits[state, kind]) * loss_rates[kind])


@threaded
def add_stakes(
    block: Block, totals: Floats, demands: Floats, costs: Floats, chokes: Floats
) -> None:
    """The most money that each state's sales can gain or lose."""
    for state in rows_of(block):
        for kind in range(len(chokes)):
            totals[state] += demands[state, kind] * (chokes[kind] + abs(costs[state, kind]))


@inlined
def _rise(values: Doubled, state: int, target: int) -> float:
    high = values[0, np.uint32(target)] - values[0, state]
    low = values[1, np.uint32(target)] - values[1, state]
    return high + low


@threaded
def differences(block: Block, values: Doubled, up: Table, fits: Booleans, out: Floats) -> None:
    for state in rows_of(block):
        for kind in range(up.shape[1]):
            out[state, kind] = fits[state, kind] * (0.0 - _rise(values, state, up[state, kind]))


def add_table(block: Block, totals: Floats, terms: Floats) -> None:
    rows = slice(*block)
    totals[rows] += terms[rows]


@threaded
def add_by_count(
    block: Block, totals: Floats, counts: Table, terms: Floats, firsts: Integers
) -> None:
    """Add a term for each type's count. Type k's terms are listed from `firsts[k]`."""
    for state in rows_of(block):
        total = totals[state]
        for kind in range(counts.shape[1]):
            total += terms[np.uint64(firsts[kind] + counts[state, kind])]
        totals[state] = total


@threaded
def total_arrivals(
    block: Block, primary_rates: Floats, fits: Booleans, demands: Floats, out: Floats
) -> None:
    for state in rows_of(block):
        for kind in range(len(primary_rates)):
            out[state, kind] = fits[state, kind] * primary_rates[kind] + demands[state, kind]


@threaded
def bellman_rates(
    block: Block,
    prices: Floats,
    demands: Floats,
    costs: Floats,
    excess: Doubled,
    up: Table,
    fits: Booleans,
    primary_rates: Floats,
    departures: LowerLinks,
    rates: Floats,
) -> float:
    """The right side of Bellman's equation. Returns the most that one state's terms come to."""
    most = 0.0
    for state in rows_of(block):
        total = 0.0
        size = 0.0
        for kind in range(len(primary_rates)):
            cost = costs[state, kind]
            sales = demands[state, kind] * (prices[state, kind] - cost)
            arrivals = fits[state, kind] * primary_rates[kind]
            arriving = arrivals * _rise(excess, state, up[state, kind])
            below = departures.targets[state, kind]
            leaving = weight_of(departures, state, kind) * _rise(excess, state, below)
            total += sales + arriving + leaving
            size += demands[state, kind] * (prices[state, kind] + abs(cost))
            size += abs(arriving) + abs(leaving)
        rates[state] = total
        most = max(most, size)
    return most
