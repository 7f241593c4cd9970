"""The optimal policy, by average-reward dynamic programming with no discounting (Section IV).

Both methods work on the excess costs e of `chain`. Policy iteration evaluates a policy exactly
and prices against its costs, until the costs stand still in every state, however rarely it is
visited. Relative value iteration moves h by the right side of Bellman's equation, one tick at
a time. For any h, the least and greatest value of that side enclose the optimal profit.
"""

from functools import cached_property

import numpy as np

from spectrum_baselines.errors import ConvergenceError
from spectrum_baselines.solvers.accuracy import ROUNDING, Stopping, allowed_error
from spectrum_baselines.solvers.best_price import PricePickers
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.cells.cost_floor import CostFloor
from spectrum_baselines.solvers.chain import BellmanSide
from spectrum_baselines.solvers.solution import Optimum
from spectrum_env import checks, status_line
from spectrum_env.arrays import Floats
from spectrum_env.cell import AnyCell
from spectrum_env.sizes import MAX_VALUE_ITERATION_STATES

PATIENCE = 5  # rounds of policy iteration before it needs a cost floor; most cells finish sooner


class OptimalSolution(Optimum):
    """The `Optimum` of a cell without a limit on blocking.

    `settled_excess` is the excess costs of these very prices, if they are the best against those.
    """

    _chain: CellChain

    def __init__(
        self,
        chain: CellChain,
        prices: Floats,
        demands: Floats,
        price_levels: int | None,
        iterations: int,
        certificate: BellmanSide | None = None,
        settled_excess: Floats | None = None,
    ) -> None:
        self._stationary = chain.stationary(demands)  # within the search's stage of progress
        super().__init__(chain, prices, demands, price_levels)
        self.iterations = iterations
        self._certificate = certificate
        self._is_settled = settled_excess is not None
        if settled_excess is not None:
            self._excess = settled_excess

    def _best_response(self) -> BellmanSide:
        if not self._is_settled:
            return super()._best_response()
        chain = self._chain
        surplus = chain.surplus(self._prices, self._demands, chain.costs(self._excess))
        full_values = chain.full_values(self._excess, self.profit, 0.0)
        return chain.bellman(surplus, self._excess, full_values)

    @cached_property
    def profit_bounds(self) -> tuple[float, float]:  # type: ignore[override]
        """An interval certain to hold the optimal profit, by Bellman's equation."""
        rates, rounding = self._certificate or self._best_response()
        lower, upper = rates.min(), rates.max()
        is_blurred = upper - lower + rounding > allowed_error(self.cell, self.profit)
        if is_blurred and self._certificate is None:
            policy = self._prices, self._demands
            rates, rounding = self._chain.refined_response(*policy, self.profit, self.price_levels)
            lower, upper = rates.min(), rates.max()
        # The base costs carry rounding of their own, which reaches profit through the punishment.
        rounding += ROUNDING * self._chain.cell.channels * self.revenue
        return max(float(lower) - rounding, 0.0), float(upper) + rounding


def solve_cell(
    cell: AnyCell,
    levels: int | None,
    method: str = "policy-iteration",
    stopping: Stopping = Stopping(),  # noqa: B008 (immutable)
) -> OptimalSolution:
    iterate = _policy_iteration if method == "policy-iteration" else _value_iteration
    return iterate(CellChain(cell), PricePickers(cell, levels), *stopping)


def _policy_iteration(
    chain: CellChain, pickers: PricePickers, tolerance: float, max_iterations: int
) -> OptimalSolution:
    choke = chain.cell.max_price  # every cost above it rejects alike
    costs = np.minimum(chain.base_costs, choke)
    prices, demands = pickers.best(costs)
    floor: CostFloor | None = None
    for iteration in range(1, max_iterations + 1):
        status_line.note(f"round {iteration}")
        old_prices = prices
        old_costs = costs
        excess = chain.excess(prices, demands)
        evaluated = np.minimum(chain.costs(excess), choke)
        costs = evaluated
        if iteration > PATIENCE and chain.shape[0] == 1:
            floor = floor or CostFloor(chain, pickers)
            costs = np.clip(floor.after(prices, demands), evaluated, choke)
        prices, demands = pickers.best(costs)
        # Done when the policy just evaluated is the best against its own costs.
        is_unchanged = (prices == old_prices).all()
        priced_against = costs if is_unchanged else old_costs
        change = np.abs(evaluated - priced_against).max() / choke
        if change <= tolerance:
            settled = excess if is_unchanged and floor is None else None
            return OptimalSolution(chain, prices, demands, pickers.levels, iteration, None, settled)
    raise ConvergenceError(
        f"policy iteration had not converged after {max_iterations} iterations: "
        f"costs still moved by {change:.3g} of the choke price, above the tolerance {tolerance:g}"
    )


def _value_iteration(
    chain: CellChain, pickers: PricePickers, tolerance: float, max_iterations: int
) -> OptimalSolution:
    phases, channels = chain.shape
    name = "for value iteration (policy iteration has no such limit), channels × phases"
    checks.integer(name, phases * channels, 1, MAX_VALUE_ITERATION_STATES)
    tick_rate = chain.cell.tick_rate
    excess = np.zeros(chain.shape)
    full_values = np.zeros(phases)
    for iteration in range(1, max_iterations + 1):
        costs = chain.costs(excess)
        prices, demands = pickers.best(costs)
        side = chain.bellman(demands * (prices - costs), excess, full_values)
        lower = side.rates.min()
        upper = side.rates.max()
        status_line.note(f"round {iteration:,}, between {lower:.6g} and {upper:.6g}")
        # Rounding can leave each pair of neighbouring states apart by this much for ever.
        if upper - lower <= max(tolerance * lower, channels * side.rounding):
            return OptimalSolution(chain, prices, demands, pickers.levels, iteration, side)
        excess = excess - np.diff(side.rates, axis=1) / tick_rate
        full_values = full_values + (side.rates[:, -1] - side.rates[0, -1]) / tick_rate
    raise ConvergenceError(
        f"value iteration had not converged after {max_iterations} iterations: "
        f"the optimal profit lies between {lower:.10g} and {upper:.10g}"
    )
