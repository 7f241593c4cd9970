"""Where rates or penalties lie far apart, every figure is either right or refused."""

from dataclasses import replace

import mpmath
import network_oracles
import numpy as np
import oracles
import pytest
from pytest import approx

from spectrum_baselines import (
    ConvergenceError,
    evaluate,
    profit,
    score,
    solve_discounted,
    solve_hidden,
    solve_optimal,
    solve_static,
)
from spectrum_baselines.solvers import solving
from spectrum_baselines.solvers.limits.search import LimitSearch
from spectrum_baselines.solvers.networks import elimination, iteration, krylov
from spectrum_baselines.solvers.shared_optima import sharing_optima
from spectrum_env import CallType, Cell, LinearDemand, ModulatedCell, Network


def unconnected(*cells):
    return Network.from_cells([[] for _ in cells], list(cells), own_use=1)


def by_own_count(network, *tables):
    """A network's table, from each type's entries for its own count of calls."""
    counts = np.array(network_oracles.states(network))
    return np.column_stack([table[own] for table, own in zip(tables, counts.T, strict=True)])


def cell_of(channels, load, penalty, service_rate):
    capacity = channels * service_rate
    return Cell(channels, load * capacity, penalty, LinearDemand(10, capacity / 20), service_rate)


def exact_values(generator, rewards):
    """The gain, and the values beyond that of the first state, in 60 digits."""
    matrix = mpmath.matrix(generator.tolist())
    for row in range(len(rewards)):
        matrix[row, row] -= mpmath.fsum(matrix[row, :])
        matrix[row, 0] = -1
    gain, *values = mpmath.lu_solve(matrix, (-rewards).tolist())
    return gain, np.array([0, *values])


def test_long_calls_keep_their_profit_beside_short_and_dear_ones():
    """The first cell never sells, and the second never fills, so it earns 5 × 0.54."""
    network = unconnected(
        Cell(150, 17700, 1e6, LinearDemand(10, 14.8), service_rate=98.5),
        Cell(150, 1.08, demand=LinearDemand(10, 0.108), service_rate=0.024),
    )
    best = solve_optimal(network, 21)
    assert [best.profit, *best.profit_bounds] == approx([2.7] * 3, rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_unconnected_cells_keep_their_own_figures(method, seed):
    generator = np.random.default_rng(seed)
    ratio = 10.0 ** (seed + 1)
    cells = [
        cell_of(8, generator.uniform(1, 2), 10 ** generator.uniform(6, 10), ratio),
        cell_of(6, generator.uniform(0.2, 0.6), 30, 1.0),
        cell_of(2, 0.3, 30, ratio ** generator.uniform() / 1000),
    ][: 2 + seed % 2]
    cells = [cells[index] for index in generator.permutation(len(cells))]
    network = unconnected(*cells)
    optima = [solve_optimal(cell, 21) for cell in cells]
    expected = sum(optimum.profit for optimum in optima)
    best = solve_optimal(network, 21)
    assert best.profit == approx(expected, rel=1e-8)
    assert best.profit_bounds[0] <= expected <= best.profit_bounds[1]
    static = sum(solve_static(cell, 21).profit for cell in cells)
    assert solve_static(network, 21).profit == approx(static, rel=1e-8)

    prices = by_own_count(network, *(np.append(optimum.prices, 10) for optimum in optima))
    costs = by_own_count(network, *(np.append(o.opportunity_costs, 0) for o in optima))
    assert score(prices, network).profit == approx(expected, rel=1e-8)
    assert evaluate(prices, network).opportunity_costs == approx(costs, rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("penalty", [50, 1e8])
def test_call_lengths_a_million_fold_apart_on_one_resource(method, penalty):
    short = CallType([1], 3e3, penalty, LinearDemand(10, 1e5), service_rate=1e6)
    network = Network([5], [short, CallType([2], 0.01, 1e7, LinearDemand(1e7, 1e-7))])
    best = solve_optimal(network, 21)
    assert best.profit == approx(network_oracles.profit(network, best.prices, 60), rel=1e-9)
    assert best.profit_bounds == approx((best.profit, best.profit), rel=1e-7, abs=1e-5)


def test_a_discount_does_not_lose_the_long_calls(method):
    long = cell_of(8, 0.5, 100, 1.0)
    network = unconnected(cell_of(8, 2, 1e10, 1e5), long)

    def solved(model):
        return solve_discounted(model, model.tick_rate / (model.tick_rate + 0.5), 21)

    assert solved(network).profit == approx(solved(long).profit, rel=1e-8)


def two_phases(switch_rate, penalty=30.0):
    phases = [cell_of(4, 0.2, 30, 1.0), cell_of(4, 0.7, penalty, 1.0)]
    return ModulatedCell(phases, [[0, switch_rate], [switch_rate, 0]])


@pytest.mark.parametrize(("switch_rate", "penalty"), [(1e-9, 1e7), (1e-13, 30), (1e12, 30)])
def test_very_slow_and_very_fast_phases(switch_rate, penalty):
    cell = two_phases(switch_rate, penalty)
    best = solve_optimal(cell, 21)
    gain, values = exact_values(*oracles.dense_chain(cell, best.prices))
    expected = float(gain - exact_values(*oracles.dense_chain(cell, 10.0))[0])
    assert [best.profit, *best.profit_bounds] == approx([expected] * 3, rel=1e-6)
    assert best.profit_bounds[0] <= expected <= best.profit_bounds[1]
    costs = -np.diff(values.reshape(2, 5)).astype(float)
    found = evaluate(best.prices, cell).opportunity_costs.reshape(2, 5)[:, :-1]
    assert found == approx(costs, rel=1e-8)
    assert solve_discounted(cell, 1 - 1e-16, 21).profit == approx(expected, rel=1e-6)


def test_relative_values_keep_slow_switches_beside_fast_ones():
    phases = [cell_of(2, load, 30, 1.0) for load in (0.2, 0.5, 0.9)]
    cell = ModulatedCell(phases, [[0, 1e-9, 0], [1e-9, 0, 1e6], [0, 1e6, 0]])
    best = solve_optimal(cell, 21)
    _, values = exact_values(*oracles.dense_chain(cell, best.prices))
    expected = (values - values[2]).astype(float)
    assert best.relative_values.ravel() / cell.tick_rate == approx(expected, rel=1e-7)


def trapping(channels):
    """Prices that keep a cell either nearly empty or nearly full, for ages."""
    cell = Cell(channels, 0.1 * channels, 20, LinearDemand(10, 0.14 * channels))
    return cell, np.where(np.arange(channels + 1) > 0.47 * channels, 2.0, 10.0)


def test_a_policy_that_traps_a_large_network_is_not_scored_by_its_start(monkeypatch):
    monkeypatch.setattr(elimination, "is_affordable", lambda _: False)
    monkeypatch.setattr(iteration, "RESTARTS", 4)
    cell, prices = trapping(120)
    other = Cell(2, 1, 0)
    network = unconnected(cell, other)
    table = by_own_count(network, prices, np.full(3, 7.0))
    expected = oracles.profit(cell, prices[:-1]) + oracles.profit(other, [7, 7])
    assert profit(network, table) == approx(expected, rel=1e-8)


def test_costs_that_are_lost_in_huge_values_are_refused():
    cell, prices = trapping(400)
    with pytest.raises(ConvergenceError, match="too far apart"):
        evaluate(prices[:-1], cell).opportunity_costs  # noqa: B018


def test_elimination_takes_over_where_iteration_fails(monkeypatch):
    monkeypatch.setattr(elimination, "is_affordable", lambda _: False)
    monkeypatch.setattr(krylov, "ITERATIONS", 0)
    monkeypatch.setattr(iteration, "RESTARTS", 1)
    cells = Cell(7, 3.1), Cell(5, 1.9)
    expected = sum(oracles.profit(cell, [6] * cell.channels) for cell in cells)
    assert profit(unconnected(*cells), 6) == approx(expected, rel=1e-10)


def test_rates_beyond_doubled_precision_are_refused(method, monkeypatch):
    monkeypatch.setattr(iteration, "RESTARTS", 4)
    network = unconnected(cell_of(3, 1, 1e15, 1e12), cell_of(3, 0.3, 30, 1e-12))
    for call in (solve_optimal, solve_static, lambda model: profit(model, 5)):
        with pytest.raises(ConvergenceError, match="too far apart"):
            call(network)


def test_a_stalled_search_is_refused_and_leaves_no_optimum_behind(monkeypatch, tmp_path):
    cell = replace(Cell(), penalty=0, max_blocking=0.0123)
    expected = solve_optimal(cell, 21).profit
    with sharing_optima(tmp_path):
        with monkeypatch.context() as patch:
            patch.setattr(LimitSearch, "_try_both", lambda *_: False)
            with pytest.raises(ConvergenceError, match="stopped short of its accuracy"):
                score(6.5, cell)
        assert not list(tmp_path.glob("*.pickle"))
        assert solving.known_optimum(cell, 21).profit == expected


def test_a_ceiling_that_rounding_has_blurred_says_so():
    with pytest.warns(UserWarning, match="may be loose"):
        solve_hidden(two_phases(1e-13), 3)
