"""Measure what makes a task hard, for `./run publish`. Each measure is exact, for the optimum.

- The *relaxation time* is about how many steps the chain takes to forget its state. It is
  1 / (1 − |x|), where x is the second largest eigenvalue of the transition matrix.
- The *least discount* is the lowest γ at which the discounted optimum scores 0.99. It is found by
  bisection, to two significant digits of 1 − γ.
- The *steps to detect* are how many it takes to see that the optimal prices beat rejecting, by two
  standard errors, from one-step TD errors with the true values. We suppose that the optimal price
  and rejecting are each tried on half the visits to a state, while the states keep the distribution
  that the optimal policy gives them. Let A be the advantage of the optimal price over rejecting,
  and let v and w be the variances of the TD error under the two. The steps are then 2² divided by
  the mean of A² / (2v + 2w) over the states.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs

from spectrum_baselines import evaluate, solve_discounted, solve_optimal
from spectrum_env import Network
from spectrum_env.cell import with_hidden
from spectrum_env.simulator.networks.states import states_of
from spectrum_lab.results.hardness import CLEAR_Z, NEAR_OPTIMAL, Hardness
from spectrum_lab.results.suite import DEFAULT_SUITE

DENSE_STATES = 1_000  # up to here, all eigenvalues are found
# From 0.01 to 0.9999999, every discount whose distance from 1 has two significant digits.
DISCOUNTS = [
    round(1 - digits / 10**places, places) for places in range(2, 9) for digits in range(99, 9, -1)
]


class Move(NamedTuple):
    """One kind of event. Each array has an entry for each state."""

    rates: np.ndarray
    targets: np.ndarray
    rewards: np.ndarray | float = 0.0
    is_sale: bool = False


def measure(cell) -> Hardness:
    cell = with_hidden(cell, False)  # a policy that must infer the phase has no exact values
    optimum = solve_optimal(cell, DEFAULT_SUITE.price_levels, progress=False)
    truth = evaluate(optimum, cell)
    moves = network_moves(optimum) if isinstance(cell, Network) else cell_moves(optimum)
    return Hardness(
        relaxation_time=relaxation_time(moves, cell.tick_rate),
        least_discount=least_discount(cell, optimum.profit),
        steps_to_detect=steps_to_detect(moves, cell.tick_rate, truth),
    )


def cell_moves(solution) -> list[Move]:
    cell = solution.cell
    levels = cell.channels + 1
    states = np.arange(len(cell.phases) * levels)
    phases, occupancies = np.divmod(states, levels)
    has_room = occupancies < cell.channels
    prices = np.full((len(cell.phases), levels), cell.max_price)
    prices[:, :-1] = solution.prices
    demands = [phase.demand(row) for phase, row in zip(cell.phases, prices, strict=True)]
    primary_rates = np.repeat([phase.primary_rate for phase in cell.phases], levels)
    penalties = np.repeat([phase.penalty for phase in cell.phases], levels)
    moves = [
        Move(primary_rates, states + has_room, -penalties * ~has_room),
        Move(np.ravel(demands) * has_room, states + has_room, prices.ravel(), is_sale=True),
        Move(occupancies * cell.service_rate, states - (occupancies > 0)),
    ]
    for phase, rates in enumerate(np.transpose(cell.switch_rates)):
        moves.append(Move(rates[phases], phase * levels + occupancies))
    return moves


def network_moves(solution) -> list[Move]:
    network = solution.cell
    states = states_of(network)
    own = np.arange(len(states.counts))
    moves = []
    for kind, (call, curve) in enumerate(zip(network.calls, network.curves, strict=True)):
        fits = states.fits[:, kind]
        after_arrival = np.where(fits, states.up[:, kind], own)
        prices = solution.prices[:, kind]
        moves += [
            Move(np.full(len(own), call.primary_rate), after_arrival, -call.penalty * ~fits),
            Move(curve(prices) * fits, after_arrival, prices, is_sale=True),
            Move(states.counts[:, kind] * call.service_rate, states.down[:, kind]),
        ]
    return moves


def relaxation_time(moves: list[Move], tick_rate: float) -> float:
    """1 / (1 − |λ|) steps, where λ is the transition matrix's second largest eigenvalue."""
    count = len(moves[0].rates)
    transitions = sparse.diags_array(1 - sum(move.rates for move in moves) / tick_rate)
    for move in moves:
        entries = (move.rates / tick_rate, (np.arange(count), move.targets))
        transitions = transitions + sparse.csr_array(entries, shape=(count, count))
    if count <= DENSE_STATES:
        eigenvalues = np.linalg.eigvals(transitions.toarray())
    else:
        start = np.random.default_rng(0).random(count)
        eigenvalues = eigs(transitions, 2, v0=start, ncv=30, tol=1e-9, return_eigenvectors=False)
    return float(1 / (1 - np.sort(np.abs(eigenvalues))[-2]))


def least_discount(cell, optimal_profit: float) -> float:
    """By bisection, so it takes a higher discount to be near optimal if a lower one is."""

    def is_near_optimal(discount: float) -> bool:
        profit = solve_discounted(cell, discount, DEFAULT_SUITE.price_levels).profit
        return profit >= NEAR_OPTIMAL * optimal_profit

    return DISCOUNTS[bisect_left(DISCOUNTS, True, key=is_near_optimal)]


def steps_to_detect(moves: list[Move], tick_rate: float, truth) -> float:
    """Until the TD errors, with the true values, show that the optimal price beats rejecting.

    Each state's evidence is weighted by its advantage over its variance, which is the best that can
    be done. In a network every step tests every type, and the evidence is averaged over the types.
    """
    chances = np.array([move.rates / tick_rate for move in moves])
    changes = np.array([move.rewards + truth.values[move.targets] - truth.values for move in moves])
    # An empty tick changes nothing, and so adds to neither sum.
    mean = (chances * changes).sum(axis=0)
    mean_square = (chances * changes**2).sum(axis=0)
    evidence = []
    for move, chance, change in zip(moves, chances, changes, strict=True):
        if move.is_sale:
            advantage = chance * change
            variance = mean_square - mean**2
            variance_if_rejecting = mean_square - chance * change**2 - (mean - advantage) ** 2
            squared_z = advantage**2 / (2 * variance + 2 * variance_if_rejecting)
            evidence.append(truth.stationary @ squared_z)
    return float(CLEAR_Z**2 / np.mean(evidence))
