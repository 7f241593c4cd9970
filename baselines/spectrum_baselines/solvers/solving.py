"""The solvers that take any model. `solver_for` is the one place that chooses by its kind."""

from functools import partial
from typing import Protocol, overload

from numpy.typing import ArrayLike

from spectrum_baselines.solvers.accuracy import MAX_ITERATIONS, TOLERANCE, Stopping, check_optimum
from spectrum_baselines.solvers.best_price import checked_levels
from spectrum_baselines.solvers.caching import CachedByModel
from spectrum_baselines.solvers.cells.single_price import SinglePriceSolution
from spectrum_baselines.solvers.cells.solver import CellSolver
from spectrum_baselines.solvers.chain import Chain
from spectrum_baselines.solvers.discounting import best_discounted_prices, checked_discount
from spectrum_baselines.solvers.networks.network_solution import (
    NetworkSolution,
    OptimalNetworkSolution,
    SinglePriceNetworkSolution,
)
from spectrum_baselines.solvers.networks.solver import NetworkSolver
from spectrum_baselines.solvers.shared_optima import solved_once
from spectrum_baselines.solvers.solution import Optimum, Solution, evaluated
from spectrum_env import checks, status_line
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import refuse_limit
from spectrum_env.cell import AnyCell
from spectrum_env.network import Model, Network, checked_model
from spectrum_env.sweeps import Sweep, swept


class Solver(Protocol):
    """Finds the optimum and the simple policies of one model.

    `levels` is the number of even prices to choose from, or None for any price.
    """

    @property
    def chain(self) -> Chain:
        """Made on first use, since a network may have too many states for one."""

    def optimal(
        self, levels: int | None, method: str, stopping: Stopping, progress: bool
    ) -> Optimum: ...

    def solution(self, prices: Floats, demands: Floats, levels: int | None) -> Solution:
        """The solution that posts this table."""

    def static(self, levels: int | None) -> Solution: ...

    def threshold(self, levels: int | None) -> Solution: ...

    def simple_policies(self, levels: int | None, hides_phase: bool) -> dict[str, Solution]:
        """By name, all that a table of results sets beside the optimum."""

    def relaxation_steps(self) -> int:
        """About how many steps the chain takes to forget its state."""

    def fixed_prices(self, prices: ArrayLike) -> tuple[Floats, Floats]:
        """The prices and demands for a `table_run` at fixed prices, with no need of a chain."""


def solver_for(cell: Model) -> Solver:
    cell = checked_model(cell)
    return NetworkSolver(cell, known_optimum) if isinstance(cell, Network) else CellSolver(cell)


def chain_of(cell: Model) -> Chain:
    return solver_for(cell).chain


@status_line.stage("evaluating the prices")
def profit(cell: Model, prices: ArrayLike) -> float:
    """The exact long-run profit of a table of prices (Eq. 2).

    Args:
        cell: a `Cell`, a `ModulatedCell` or a `Network`.
        prices: in money per call. `prices[n]` is posted at occupancy n, and a single number is
            posted everywhere. A `ModulatedCell` also takes `prices[phase, n]`. A `Network` takes
            a price for each type, or a row of them for each state.

    Returns:
        Money per unit time, counted from what rejecting every secondary call earns.

    Example:
        >>> from spectrum_env import Cell
        >>> round(profit(Cell(), [6.5] * 15 + [10] * 5), 3)
        12.622
    """
    return evaluated(chain_of(cell), prices).profit


@overload
def solve_optimal(
    cell: AnyCell,
    price_levels: int | None = None,
    *,
    method: str = ...,
    tolerance: float = ...,
    max_iterations: int | None = None,
    progress: bool = True,
) -> Optimum: ...
@overload
def solve_optimal(
    cell: Network,
    price_levels: int | None = None,
    *,
    method: str = ...,
    tolerance: float = ...,
    max_iterations: int | None = None,
    progress: bool = True,
) -> OptimalNetworkSolution: ...
def solve_optimal(
    cell: Model,
    price_levels: int | None = None,
    *,
    method: str = "policy-iteration",
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
    progress: bool = True,
) -> Optimum:
    """The most profitable price at every occupancy and phase, or for every type in a network.

    If the model has a `max_blocking`, it is the best policy among those that keep every limit.

    Policy iteration usually takes under 15 rounds. It can take hundreds if the load changes, there
    are tens of thousands of channels, and one phase is near full load. A network of 200,000 states
    or more is solved on several threads, and `OMP_NUM_THREADS` sets their number.

    Args:
        cell: a `Cell`, a `ModulatedCell` or a `Network`.
        price_levels: how many evenly spaced prices there are; None allows any price.
        method: "policy-iteration", or the far slower "value-iteration".
        tolerance: for policy iteration, the change in any opportunity cost as a share of the
            choke price; for value iteration, the width of `profit_bounds` as a share of profit.
            For a network, the most for that width, as a share of the revenue with unlimited
            capacity.
        max_iterations: by default 2,000 for policy iteration, and a million for value iteration.
        progress: whether a long solve shows its progress on standard error.

    Returns:
        A `Solution`, with `prices` in money per call and `profit` in money per unit time. It also
        has `iterations`, and `profit_bounds`, an interval certain to hold the optimal profit.
        Its `shadow_penalty` is the further penalty per blocked call that a limit amounts to.

    Raises:
        ValueError: if no policy keeps `max_blocking`. The message says how many channels would.
        ConvergenceError: if `max_iterations` pass before the tolerance is met, or if the search
            stalls while `profit_bounds` are still far apart.

    Example:
        >>> from spectrum_env import scenario
        >>> round(solve_optimal(scenario("paper"), price_levels=21).profit, 3)
        13.132
    """
    solver = solver_for(cell)
    checks.choice("method", method, MAX_ITERATIONS)
    if max_iterations is None:
        max_iterations = MAX_ITERATIONS[method]
    stopping = Stopping(
        tolerance=checks.number("tolerance", tolerance, positive=True),
        max_iterations=checks.integer("max_iterations", max_iterations, 1),
    )
    with status_line.stage("solving for the optimum", shown=progress):
        optimum = solver.optimal(price_levels, method, stopping, progress)
        check_optimum(optimum.cell, optimum.profit, optimum.profit_bounds, stopping.tolerance)
    return optimum


def _shared_optimum(cell: Model, price_levels: int | None) -> Optimum:
    return solved_once(cell, price_levels, partial(solve_optimal, cell, price_levels))


_optima = CachedByModel(_shared_optimum, size=4)


def known_optimum(cell: Model, price_levels: int | None) -> Optimum:
    """`solve_optimal`, remembered for the last few models."""
    return _optima(cell, price_levels)


@overload
def solve_discounted(
    cell: AnyCell, discount: float, price_levels: int | None = None
) -> Solution: ...
@overload
def solve_discounted(
    cell: Network, discount: float, price_levels: int | None = None
) -> NetworkSolution: ...
@status_line.stage("solving for the discounted optimum")
def solve_discounted(cell: Model, discount: float, price_levels: int | None = None) -> Solution:
    """The policy with the highest discounted return from every state.

    An agent with this discount would find it, if it learned perfectly. Like `solve_optimal`, it
    sees the phase of a changing load, even a hidden one.

    Args:
        cell: a `Cell`, a `ModulatedCell` or a `Network`.
        discount: the factor γ for one step of the environment, at least 0 and below 1.
        price_levels: how many evenly spaced prices there are; None allows any price.

    Returns:
        A `Solution`. Its `profit`, `relative_values`, `opportunity_costs` and `bellman_residual`
        are those of the long run, with no discount. `evaluate` gives its discounted values.

    Example:
        >>> from spectrum_env import scenario
        >>> cell = scenario("busy")
        >>> round(solve_discounted(cell, 0.99, 21).profit / solve_optimal(cell, 21).profit, 3)
        0.833
    """
    solver = solver_for(cell)
    refuse_limit(
        cell,
        "solve_discounted",
        "use solve_optimal, since the limit applies to the long-run share of blocked calls",
    )
    discount = checked_discount(discount, "solve_optimal maximises the average reward")
    levels = checked_levels(price_levels)
    prices, demands = best_discounted_prices(solver.chain, discount, levels)
    return solver.solution(prices, demands, levels)


@overload
def solve_threshold(cell: AnyCell, price_levels: int | None = None) -> SinglePriceSolution: ...
@overload
def solve_threshold(
    cell: Network, price_levels: int | None = None
) -> SinglePriceNetworkSolution: ...
@status_line.stage("searching for the best threshold")
def solve_threshold(cell: Model, price_levels: int | None = None) -> Solution:
    """The best policy that posts one price below some occupancy, and rejects from there.

    In a `ModulatedCell`, each phase gets the policy that would be best if it lasted for ever.
    In a `Network`, each type gets a `price` and a `reserve`, by a local search.
    Under `max_blocking`, all phases or types are searched together instead, to keep every limit.

    Args:
        cell: a `Cell`, a `ModulatedCell` or a `Network`.
        price_levels: how many evenly spaced prices there are; None allows any price.

    Returns:
        A `Solution` that also has that `price`, in money per call, and that `threshold`.

    Example:
        >>> from spectrum_env import Cell
        >>> simple = solve_threshold(Cell(), price_levels=21)
        >>> simple.price, simple.threshold
        (6.5, 15)
    """
    return solver_for(cell).threshold(price_levels)


@overload
def solve_static(cell: AnyCell, price_levels: int | None = None) -> SinglePriceSolution: ...
@overload
def solve_static(cell: Network, price_levels: int | None = None) -> SinglePriceNetworkSolution: ...
@status_line.stage("searching for the best fixed price")
def solve_static(cell: Model, price_levels: int | None = None) -> Solution:
    """The best single price to post whenever a call fits; one for each phase, or for each type.

    Under `max_blocking`, all phases or types are searched together, to keep every limit.

    Args:
        cell: a `Cell`, a `ModulatedCell` or a `Network`.
        price_levels: how many evenly spaced prices there are; None allows any price.

    Returns:
        A `Solution` that also has that `price`, in money per call.
    """
    return solver_for(cell).static(price_levels)


@status_line.stage("solving the baselines")
def solve_baselines(
    cell: Model, price_levels: int | None = None, hides_phase: bool = False
) -> dict[str, Solution]:
    """Every table of prices that is a baseline, by name. Only the optimum sees a hidden phase."""
    optimum = known_optimum(cell, price_levels)
    return {"optimal": optimum} | solver_for(cell).simple_policies(price_levels, hides_phase)


@status_line.stage("sweeping")
def solve_sweep(
    cell: Model, sweep: Sweep, price_levels: int | None = None
) -> dict[float, dict[str, Solution]]:
    """The optimum and the simple policies at each value of one field.

    Args:
        cell: the model to change.
        sweep: one numeric field of the cell or of its demand, and a list of its values.
        price_levels: how many evenly spaced prices there are; None allows any price.

    Returns:
        For each value, the solutions by name, starting with "optimal".

    Example:
        >>> from spectrum_env import Cell
        >>> solutions = solve_sweep(Cell(), {"primary_rate": [8, 10]}, price_levels=21)
        >>> list(solutions[10])
        ['optimal', 'threshold', 'static']
    """
    _, cells = swept(checked_model(cell), sweep)
    return {
        value: solve_baselines(each, price_levels)
        for value, each in status_line.counted(cells.items(), "value")
    }
