"""The optimal policy, by average-reward dynamic programming with no discounting (Section IV).

Both methods work on the excess costs e of `chain`. Policy iteration evaluates a policy exactly
and prices against its costs, until the costs stand still in every state, however rarely it is
visited. Relative value iteration moves h by the right side of Bellman's equation, one tick at
a time. For any h, the least and greatest value of that side enclose the optimal profit.
"""

import numpy as np

from spectrum_baselines.chain import Chain
from spectrum_baselines.menu import Menus
from spectrum_baselines.solution import OptimalSolution
from spectrum_env import checks
from spectrum_env.cell import AnyCell
from spectrum_env.checks import Floats
from spectrum_env.limits import MAX_VALUE_ITERATION_STATES

MAX_ITERATIONS = {"policy-iteration": 200, "value-iteration": 1_000_000}
EPSILON = float(np.finfo(np.float64).eps)


class ConvergenceError(RuntimeError):
    """A solver ran out of iterations before it reached its tolerance."""


def solve_optimal(
    cell: AnyCell,
    price_levels: int | None = None,
    *,
    method: str = "policy-iteration",
    tolerance: float = 1e-10,
    max_iterations: int | None = None,
) -> OptimalSolution:
    """The most profitable price at every occupancy, and in every phase of a `ModulatedCell`.

    Args:
        price_levels: the number of even prices to choose from; None allows any price.
        method: "policy-iteration", or the far slower "value-iteration".
        tolerance: for policy iteration, the change in any opportunity cost as a share of the
            choke price; for value iteration, the width of `profit_bounds` as a share of profit.

    Raises:
        ConvergenceError: if `max_iterations` pass before the tolerance is met.
    """
    chain = Chain(cell)
    menus = Menus(cell, price_levels)
    checks.choice("method", method, MAX_ITERATIONS)
    tolerance = checks.number("tolerance", tolerance, positive=True)
    if max_iterations is None:
        max_iterations = MAX_ITERATIONS[method]
    max_iterations = checks.integer("max_iterations", max_iterations, 1)
    solver = _policy_iteration if method == "policy-iteration" else _value_iteration
    return solver(chain, menus, tolerance, max_iterations)


def _policy_iteration(
    chain: Chain, menus: Menus, tolerance: float, max_iterations: int
) -> OptimalSolution:
    choke = chain.cell.max_price  # every cost above it rejects alike
    costs = np.minimum(chain.base_costs, choke)
    for iteration in range(1, max_iterations + 1):
        excess = chain.excess_costs(*menus.best(costs))
        evaluated = np.minimum(chain.base_costs + excess, choke)
        change = np.abs(evaluated - costs).max() / choke
        # Optimal costs rise with occupancy (Lemma 4.3). Holding each round to that keeps the
        # stationary law to one peak; the valley between two would overflow in a large cell.
        costs = np.maximum.accumulate(evaluated, axis=1)
        if change <= tolerance:
            prices, demands = menus.best(costs)
            solution = OptimalSolution(chain, prices, menus.levels)
            surplus = demands * (prices - evaluated)
            full_values = chain.full_values(excess, solution.profit, 0.0)
            return _certify(solution, iteration, *_bounds(chain, surplus, excess, full_values)[1:])
    raise ConvergenceError(
        f"policy iteration had not converged after {max_iterations} iterations: "
        f"costs still moved by {change:.3g} of the choke price, above the tolerance {tolerance:g}"
    )


def _value_iteration(
    chain: Chain, menus: Menus, tolerance: float, max_iterations: int
) -> OptimalSolution:
    phases, channels = chain.shape
    name = "for value iteration (policy iteration has no such limit), channels × phases"
    checks.integer(name, phases * channels, 1, MAX_VALUE_ITERATION_STATES)
    tick_rate = chain.cell.tick_rate
    excess, full_values = np.zeros(chain.shape), np.zeros(phases)
    for iteration in range(1, max_iterations + 1):
        costs = chain.base_costs + excess
        prices, demands = menus.best(costs)
        rates, lower, upper, rounding = _bounds(
            chain, demands * (prices - costs), excess, full_values
        )
        # Rounding can leave each pair of neighbouring states apart by this much for ever.
        if upper - lower <= max(tolerance * lower, channels * rounding):
            solution = OptimalSolution(chain, prices, menus.levels)
            return _certify(solution, iteration, lower, upper, rounding)
        excess = excess - np.diff(rates, axis=1) / tick_rate
        full_values = full_values + (rates[:, -1] - rates[0, -1]) / tick_rate
    raise ConvergenceError(
        f"value iteration had not converged after {max_iterations} iterations: "
        f"the optimal profit lies between {lower:.10g} and {upper:.10g}"
    )


def _bounds(
    chain: Chain, surplus: Floats, excess: Floats, full_values: Floats
) -> tuple[Floats, float, float, float]:
    """Bellman's right side, its least and greatest value, and the rounding error in those."""
    rates = chain.bellman_rates(surplus, excess, full_values)
    largest_term = chain.cell.tick_rate * np.abs(excess).max() + np.abs(surplus).max()
    largest_term += chain.switch_rates.max() * np.abs(full_values).max()
    return rates, float(rates.min()), float(rates.max()), float(4 * EPSILON * largest_term)


def _certify(
    solution: OptimalSolution, iterations: int, lower: float, upper: float, rounding: float
) -> OptimalSolution:
    # The base costs carry rounding of their own, which reaches profit through the punishment.
    rounding += 4 * EPSILON * solution.cell.channels * solution.revenue
    solution.iterations = iterations
    solution.profit_bounds = (max(lower - rounding, 0.0), upper + rounding)
    return solution
