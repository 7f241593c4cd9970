"""A network's optimal prices, by policy iteration that never lists the joint actions.

With dₖ(n) = h(n) − h(n + eₖ), each type maximises sₖ(u) (u − dₖ(n)) alone. Early policies are
evaluated only roughly. For any h, the least and greatest value of the right side of Bellman's
equation enclose the optimal profit, and the search ends when they meet.
"""

import sys

import numpy as np

from spectrum_baselines.errors import ConvergenceError
from spectrum_baselines.solvers.accuracy import ROUNDING, Stopping, accuracy_needed, may_be_rough
from spectrum_baselines.solvers.networks.chain import NetworkChain
from spectrum_baselines.solvers.networks.network_solution import OptimalNetworkSolution
from spectrum_baselines.solvers.networks.pricing import price_against
from spectrum_env import status_line

PINNED = 1e-9  # bounds this close, as a share of the profit, give it with no further work
LOGGED_FROM = 200_000  # states; where no status line can be shown, each round then prints a line


def solve_network(
    chain: NetworkChain, levels: int | None, stopping: Stopping, progress: bool
) -> OptimalNetworkSolution:
    tolerance = max(stopping.tolerance, ROUNDING)
    max_iterations = stopping.max_iterations
    network = chain.cell
    fits = chain.states.fits
    excess = np.zeros((2, chain.shape[0]))
    prices = np.empty(chain.shape)
    demands = np.empty(chain.shape)
    costs = np.empty(chain.shape)
    width = chain.scale  # between the bounds on the optimal profit
    price_against(network, fits, chain.base_costs, levels, prices, demands)
    for iteration in range(1, max_iterations + 1):
        accuracy = max(accuracy_needed(width / chain.scale), tolerance / 4)
        roughly = may_be_rough(iteration, accuracy)
        excess = chain.excess(prices, demands, excess, accuracy, scratch=costs, roughly=roughly)
        chain.costs(excess, out=costs)
        price_against(network, fits, costs, levels, prices, demands)
        rates, rounding = chain.bellman(prices, demands, costs, excess)
        lower = float(rates.min())
        upper = float(rates.max())
        last_width = width
        width = upper - lower
        bounds = f"between {max(lower, 0):.9g} and {upper:.9g}"
        status_line.note(f"round {iteration}, {bounds}")
        if progress and chain.shape[0] >= LOGGED_FROM and not status_line.can_be_shown():
            offered = f"{levels} prices" if levels else "all prices"
            found = f"the optimum over {offered} lies {bounds}"
            print(f"solving {chain.shape[0]:,} states, round {iteration}: {found}", file=sys.stderr)
        # The rounding of short calls' terms may hide what long calls still gain in one more round.
        is_stalled = max(width, last_width) <= 8 * rounding
        if width <= tolerance * chain.scale or is_stalled:
            margin = rounding + chain.base_error
            # Only a tiny optimum needs the stationary distribution to tell its digits.
            is_pinned = not chain.is_small and width + 2 * margin <= PINNED * lower
            profit = (lower + upper) / 2 if is_pinned else None
            solution = OptimalNetworkSolution(chain, prices, demands, levels, profit)
            solution.profit_bounds = (max(lower - margin, 0.0), upper + margin)
            solution.iterations = iteration
            solution._excess = excess
            solution._costs = costs
            return solution
    raise ConvergenceError(
        f"policy iteration had not converged after {max_iterations} iterations: "
        f"the optimal profit lies between {lower:.10g} and {upper:.10g}"
    )
