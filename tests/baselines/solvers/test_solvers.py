import itertools
import math
import tracemalloc
from dataclasses import dataclass

import numpy as np
import oracles
import pytest
from helpers import REFERENCE, cells, random_prices, tables
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from spectrum_baselines import (
    ConvergenceError,
    erlang_b,
    profit,
    profit_region,
    solve_optimal,
    solve_static,
    solve_threshold,
    threshold_profit,
)
from spectrum_env import Cell, CustomDemand, LinearDemand, TableDemand, scenario
from spectrum_env.cell_data import cell_from_data
from spectrum_env.demand import Demand
from spectrum_env.scenarios import table_ii_cell

SOLVERS = (solve_optimal, solve_threshold, solve_static)
TWO_MARKETS = TableDemand([0, 3, 3.2, 14, 15], [30, 29, 2.2, 2, 0])


def close(value, rel=1e-9):
    return approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("entry", REFERENCE["cells"])
def test_reference_values(entry):
    cell = cell_from_data(entry["cell"])
    optimal, threshold = solve_optimal(cell), solve_threshold(cell)
    assert optimal.profit == close(entry["optimal_profit"])
    assert optimal.profit_bounds[0] <= entry["optimal_profit"] <= optimal.profit_bounds[1]
    assert np.ptp(optimal.profit_bounds) <= 1e-6 * entry["optimal_profit"] + 1e-15
    assert solve_optimal(cell, 21).profit == close(entry["optimal_profit_21_prices"])
    if "optimal_prices" in entry:
        assert optimal.prices == approx(entry["optimal_prices"], abs=1e-6)
    for name, value in entry.get("threshold", {}).items():
        assert getattr(threshold, name) == close(value, 1e-6 if name == "price" else 1e-9)
    if "static_profit" in entry:
        assert solve_static(cell).profit == close(entry["static_profit"])


@pytest.mark.parametrize("entry", REFERENCE["cells"][:12])
def test_value_iteration_certifies_the_reference_values(entry):
    solution = solve_optimal(cell_from_data(entry["cell"]), method="value-iteration")
    low, high = solution.profit_bounds
    assert low <= entry["optimal_profit"] <= high <= low + 1e-8
    assert solution.profit == close(entry["optimal_profit"])


def test_a_loose_tolerance_still_gives_true_bounds():
    low, high = solve_optimal(Cell(), method="value-iteration", tolerance=0.3).profit_bounds
    assert low < REFERENCE["cells"][1]["optimal_profit"] < high
    assert 0.1 < (high - low) / low <= 0.3


@pytest.mark.parametrize("method", ["policy-iteration", "value-iteration"])
def test_a_solver_that_has_not_converged_raises(method):
    with pytest.raises(ConvergenceError, match="after 2 iterations"):
        solve_optimal(Cell(), method=method, max_iterations=2)


@given(cells(), st.integers(0, 99))
def test_profit_is_equation_2(cell, seed):
    prices = random_prices(cell, seed)
    assert profit(cell, prices) == approx(oracles.profit(cell, prices), rel=1e-10, abs=1e-40)


def test_profit_with_a_valley_deeper_than_floats_reach():
    cell = Cell(1500, 10, 100, LinearDemand(10, 400))
    prices = np.where(np.arange(1500) < 300, 9.99, 1.0)
    assert profit(cell, prices) == close(oracles.profit(cell, prices))


@given(cells(most_channels=4), st.integers(2, 4))
def test_the_optimum_is_the_best_of_every_policy(cell, levels):
    grid = np.linspace(cell.min_price, cell.max_price, levels)
    best = max(oracles.profit(cell, p) for p in itertools.product(grid, repeat=cell.channels))
    assert solve_optimal(cell, levels).profit == approx(best, rel=1e-10, abs=1e-40)


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell",
    [
        Cell(120, 2, 100),
        Cell(120, 2, 1e9),
        Cell(120, 3000, 9),
        Cell(80, 0, 0, LinearDemand(10, 200)),
        Cell(100, 40, 1e9, LinearDemand(10, 20)),
    ],
)
def test_prices_are_right_in_states_almost_never_visited(cell):
    best, prices = oracles.linear_optimum(cell)
    solution = solve_optimal(cell)
    assert solution.stationary.min() < 1e-25
    assert solution.prices == approx(prices, abs=1e-9)
    assert solution.profit == close(best)


@given(cells())
def test_solutions_satisfy_equations_5_to_7(cell):
    solution = solve_optimal(cell, 9)
    h, v, top = solution.relative_values, cell.tick_rate, cell.channels
    grid = np.linspace(cell.min_price, cell.max_price, 9)
    slack = 1e-9 * (1 + np.abs(h).max())
    for n in range(top):
        up, down = (cell.primary_rate + cell.demand(grid)) / v, n * cell.service_rate / v
        right = cell.demand(grid) * grid + h[n + 1] * up + h[n - 1] * down + h[n] * (1 - up - down)
        assert solution.gain + h[n] == approx(right.max(), abs=slack)
    loss = cell.primary_rate * cell.penalty
    assert h[top] == 0
    assert solution.gain == approx(-loss + h[top - 1] * top * cell.service_rate / v, abs=slack)
    alone = erlang_b(cell.primary_rate / cell.service_rate, top)
    assert solution.profit == approx(solution.gain + alone * loss, abs=slack)
    assert solution.profit == approx(solution.revenue - solution.punishment, abs=slack)
    assert solution.bellman_residual < slack


def test_the_residual_exposes_a_policy_that_is_not_optimal():
    static = solve_static(Cell())
    assert static.bellman_residual > solve_optimal(Cell()).profit - static.profit > 5


def test_blocking_probabilities_are_equations_10_and_11():
    cell = Cell()
    solution = solve_threshold(cell)
    shares = [float(p) for p in oracles.law(10 + cell.demand(solution.prices), 1)]
    assert solution.stationary == close(shares)
    assert solution.primary_blocking == close(shares[-1])
    assert solution.secondary_blocking == close(sum(shares[solution.threshold :]))
    assert threshold_profit(cell, 15, 6.5) == close(
        oracles.threshold_profits(cell, np.r_[6.5])[15, 0]
    )


@given(cells(), st.sampled_from([None, 2, 7, 40, 3001]))
def test_single_price_solvers_beat_an_exhaustive_search(cell, levels):
    prices = np.linspace(cell.min_price, cell.max_price, levels or 3000)
    prices = prices if levels else np.union1d(prices, cell.demand.knots)
    table = oracles.threshold_profits(cell, prices)
    for solve, best in ((solve_threshold, table.max()), (solve_static, table[-1].max())):
        solution = solve(cell, levels)
        assert solution.profit == approx(oracles.profit(cell, solution.prices), rel=1e-9, abs=1e-40)
        assert solution.profit >= best - 1e-10
        assert levels is None or solution.price in prices


@given(cells(most_channels=12, demands=tables()))
def test_tables_get_the_global_optimum_in_every_state(cell):
    solution = solve_optimal(cell)
    tried = np.union1d(np.linspace(cell.min_price, cell.max_price, 2000), cell.demand.knots)
    for price, cost in zip(solution.prices, solution.opportunity_costs, strict=True):
        best = (cell.demand(tried) * (tried - cost)).max()
        assert cell.demand(price) * (price - cost) >= best - 1e-9


def test_two_markets_have_two_peaks_and_the_higher_is_found():
    chosen = {solve_threshold(Cell(channels, 3, 20, TWO_MARKETS)).price for channels in (10, 40)}
    assert sorted(chosen) == approx([3, 14])


@pytest.mark.parametrize("levels", [None, 21])
@pytest.mark.parametrize("demand", [LinearDemand(), scenario("large").demand, TWO_MARKETS])
def test_a_users_function_gives_the_answers_of_the_same_curve(demand, levels):
    custom = CustomDemand(demand.__call__, demand.max_price, demand.min_price)
    for solve in SOLVERS:
        expected = solve(Cell(30, 12, 40, demand), levels).profit
        assert solve(Cell(30, 12, 40, custom), levels).profit == close(expected)


def test_demand_with_a_jump():
    cell = Cell(1, 0, 0, lambda u: 3.0 if u <= math.pi else 0.1 * (u < 7))
    assert [solve(cell).profit for solve in SOLVERS] == close([3 * math.pi / 4] * 3)


def test_the_papers_price_step_needs_no_table():
    cell, levels = Cell(), 10_000_001
    exact = [solve(cell) for solve in SOLVERS]
    tracemalloc.start()
    on_grid = [solve(cell, levels) for solve in SOLVERS]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < levels  # bytes: not even the grid itself was built
    for fine, free in zip(on_grid, exact, strict=True):
        assert fine.prices == approx(np.round(free.prices, 6), abs=1.01e-6)
        assert fine.prices * 1e6 == approx(np.round(fine.prices * 1e6), abs=1e-6)


def assert_sound(cell):
    optimal, threshold, static = (solve(cell) for solve in SOLVERS)
    slack = 1e-9 * optimal.profit + 1e-290
    assert optimal.profit + slack >= threshold.profit >= static.profit - slack >= -slack
    assert np.all(np.diff(optimal.prices) >= 0)
    assert np.isfinite(optimal.relative_values).all()
    assert optimal.stationary.sum() == approx(1)
    assert optimal.profit_bounds[0] <= optimal.profit <= optimal.profit_bounds[1]


@pytest.mark.parametrize("penalty", [0, 9, 1e9])
@pytest.mark.parametrize("load", [0, 0.01, 0.95, 25])
@pytest.mark.parametrize("channels", [1, 700, 30_000])
def test_extreme_cells_give_no_overflow_or_warning(channels, load, penalty):
    for slope in (1, 2.5 * channels):
        assert_sound(Cell(channels, load * channels, penalty, LinearDemand(10, slope)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell",
    [table_ii_cell(10**6), Cell(10**6, 25e6, 9), Cell(10**6, 5e5, 1e9, LinearDemand(10, 1e6))],
)
def test_a_million_channels(cell):
    assert_sound(cell)


def test_a_far_threshold_takes_few_rounds():
    # With one price that sells, the optimum is a threshold: here hundreds of states from the top.
    cell = Cell(10**6, 0.99e6, 100, TableDemand([5, 10], [1e8, 0]))
    optimal = solve_optimal(cell, 2, max_iterations=20)
    assert np.array_equal(optimal.prices, solve_threshold(cell, 2).prices)


@pytest.mark.slow
def test_a_million_channels_against_a_closed_form():
    cell = Cell(10**6, 9e5, 0, LinearDemand(10, 2e4))
    assert profit(cell, 5.0) == close(5e5 * (1 - erlang_b(1e6, 10**6)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve_optimal(Cell(), 10**12), "price_levels must be an integer from 2 to"),
        (lambda: solve_static(Cell(), 1), "price_levels must be"),
        (lambda: solve_optimal(Cell(), method="newton"), "policy-iteration, value-iteration"),
        (lambda: solve_optimal(Cell(10**6), method="value-iteration"), "10,000"),
        (lambda: solve_optimal("paper"), "must be a Cell"),
        (lambda: profit(Cell(), [5] * 19), r"shape \(20,\)"),
        (lambda: profit(Cell(), [np.nan] * 20), "got nan"),
        (lambda: profit(Cell(), -1), "at least 0"),
        (lambda: threshold_profit(Cell(), 21, 5), "threshold must be"),
        (lambda: profit_region(max_price=0), "max_price must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_new_kind_of_curve_is_not_taken_for_a_straight_line():
    @dataclass(frozen=True)
    class Quadratic(Demand):
        min_price: float = 0.0
        max_price: float = 10.0

        def _rate(self, prices):
            return (10 - prices) ** 2 / 10

    cell = Cell(20, 8, 100, Quadratic())
    for solve in SOLVERS:
        with pytest.raises(TypeError, match=r"Quadratic.*CustomDemand"):
            solve(cell)
    as_function = Cell(20, 8, 100, CustomDemand(lambda price: (10 - price) ** 2 / 10, 10))
    assert solve_optimal(cell, 1001).profit == close(solve_optimal(as_function).profit, rel=1e-5)
