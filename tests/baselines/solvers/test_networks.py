import itertools
import tracemalloc
import weakref
from dataclasses import replace

import network_oracles as oracles
import numpy as np
import pytest
from helpers import NETWORKS, cells, few_examples, grid_of_cells, networks
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from spectrum_baselines import (
    ConvergenceError,
    profit,
    score,
    solve_optimal,
    solve_static,
    solve_threshold,
    solve_uncoordinated,
)  # fmt: skip
from spectrum_baselines.solvers import caching, solving
from spectrum_baselines.solvers.best_price import PricePicker
from spectrum_baselines.solvers.networks import chain, elimination, iteration, krylov, multigrid
from spectrum_env import CallType, Cell, LinearDemand, Network, TableDemand, scenario
from spectrum_env.cell_data import cell_from_data


def as_network(*cells):
    return Network.from_cells([[] for _ in cells], list(cells), own_use=1)


@pytest.mark.parametrize(
    "name", [*list(NETWORKS)[:3], pytest.param("hexagon", marks=pytest.mark.slow)]
)
def test_reference_values(name):
    entry = NETWORKS[name]
    network, expected = cell_from_data(entry["network"]), entry["optimal_profit_21_prices"]
    best = solve_optimal(network, 21)
    assert [best.profit, *best.profit_bounds] == approx([expected] * 3, abs=1e-7)
    assert best.profit_bounds[0] <= best.profit <= best.profit_bounds[1]
    assert best.prices.shape == best.states.shape == (entry["states"], len(network.calls))
    assert network.tick_rate == approx(entry["tick_rate"], rel=1e-14)
    assert best.profit - best.gain == approx(entry["penalties_when_rejecting"], abs=1e-7)
    assert profit(network, entry["fixed_prices"]) == approx(
        entry["profit_of_fixed_prices"], abs=1e-7
    )
    assert solve_static(network, 21).profit >= entry["profit_of_fixed_prices"] - 1e-7
    if name == "selling-protects":
        assert (best.opportunity_costs.min() < 0, best.profit > best.revenue) == (True, True)
    else:
        unnamed = [replace(call, name="") for call in scenario(name).calls]
        assert replace(scenario(name), calls=unnamed) == network


@few_examples
@given(networks(), st.integers(2, 3))
def test_the_optimum_is_that_of_a_linear_program_over_joint_actions(method, network, levels):
    best = solve_optimal(network, levels)
    assert best.states.tolist() == list(map(list, oracles.states(network)))
    assert best.profit == approx(oracles.linear_program(network, levels), rel=1e-6, abs=1e-6)
    low, high = best.profit_bounds
    assert low - 1e-9 <= oracles.profit(network, best.prices) <= high + 1e-9 < low + 1e-6


@few_examples
@given(networks(), st.integers(0, 99))
def test_any_prices_earn_what_dense_algebra_says(method, network, seed):
    shape = len(oracles.states(network)), len(network.calls)
    prices = np.random.default_rng(seed).uniform(network.min_price, network.max_price, shape)
    result = score(prices, network)
    assert result.profit == approx(oracles.profit(network, prices), abs=1e-7)
    assert [result.regret_by_type.sum(), result.regret_by_occupancy.sum()] == approx(
        [result.regret] * 2, abs=1e-6
    )


def test_blocking_follows_the_kaufman_roberts_recursion(method):
    sizes, rates, services = np.array([1, 3, 7]), np.array([9, 2, 0.2]), np.array([1, 0.7, 0.1])
    demand = LinearDemand(10, 0.2)
    network = Network(
        [50],
        [CallType([b], r, 30, demand, s) for b, r, s in zip(sizes, rates, services, strict=True)],
    )
    prices = np.array([3.0, 6, 9])
    blocked, without = (
        oracles.kaufman_roberts(50, sizes, (rates + s) / services) for s in (demand(prices), 0)
    )
    expected = (demand(prices) * prices) @ (1 - blocked) - 30 * rates @ (blocked - without)
    assert profit(network, prices) == approx(expected, rel=1e-9)

    static = solve_static(network, 6)
    loads = (rates + demand(np.array(static.price))) / services
    assert static.primary_blocking_by_type == approx(oracles.kaufman_roberts(50, sizes, loads))
    assert f"type 2: {static.primary_blocking_by_type[2]:.3g}" in repr(static)


@given(cells(), st.sampled_from([None, 21]))
def test_one_type_is_the_papers_cell(cell, levels):
    ours, plain = solve_optimal(as_network(cell), levels), solve_optimal(cell, levels)
    assert ours.profit == approx(plain.profit, rel=1e-8, abs=1e-12)
    assert as_network(cell).tick_rate == approx(cell.tick_rate)
    assert solve_uncoordinated(as_network(cell), levels).profit == approx(
        plain.profit, rel=1e-8, abs=1e-12
    )
    assert solve_static(as_network(cell), levels).profit == approx(
        solve_static(cell, levels).profit, rel=1e-6, abs=1e-9
    )


SLOW = Cell(12, 0.006, demand=LinearDemand(10, 0.001), service_rate=0.001)


@pytest.mark.parametrize(
    "parts",
    [
        (Cell(9, 4), Cell(7, 2, demand=TableDemand([0, 3, 9], [8, 7, 0])), Cell(5, 1, 20)),
        (SLOW, Cell(12, 6), Cell(6, 2)),
        (Cell(12, 6), Cell(6, 2), SLOW),
        (Cell(10, 250, 10.3), Cell(10, 250, 5), Cell(4, 90, 0)),
        (Cell(primary_rate=17.5), Cell(primary_rate=17.6)),
        (Cell(30, 750, 10.2), Cell(8, 200)),
        (Cell(primary_rate=18), Cell(primary_rate=500)),
        (Cell(penalty=1e9, primary_rate=1), Cell()),
    ],
    ids=["plain", "slow first", "slow last", "overload", "tiny", "rare", "nothing", "dear"],
)
@pytest.mark.parametrize("levels", [21, None])
def test_separate_cells_earn_their_sum(method, parts, levels):
    expected = sum(solve_optimal(cell, levels).profit for cell in parts)
    best = solve_optimal(as_network(*parts), levels)
    assert best.profit == approx(expected, rel=1e-7, abs=0)
    assert best.profit_bounds[0] <= expected <= best.profit_bounds[1]
    assert score(best, best.cell).score == (approx(1) if expected else None)


@pytest.mark.parametrize("load", [1, 25])
@pytest.mark.slow
def test_call_lengths_a_thousand_fold_apart_on_one_resource(method, load):
    quick = CallType([1], 2000 * load, 11, LinearDemand(10, 300), service_rate=1000)
    network = Network([9], [quick, CallType([2], 1.0 * load, 500, LinearDemand(9000, 1e-3))])
    best = solve_optimal(network, 21)
    assert best.profit == approx(oracles.profit(network, best.prices, digits=50), rel=1e-7)
    low, high = best.profit_bounds
    assert low <= best.profit <= high < low * (1 + 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        (SLOW, Cell(60, 40), Cell(), Cell(9, 3)),
        (Cell(600, 550), Cell(500, 400, 50)),
        (Cell(200_000, 199_000, 30, LinearDemand(10, 200)),),
    ],
)
def test_large_separate_cells_earn_their_sum(parts):
    expected = sum(solve_optimal(cell, 21).profit for cell in parts)
    assert solve_optimal(as_network(*parts), 21).profit == approx(expected, rel=1e-8)


def shared_by_two(units, load, second_service_rate=1.0):
    rates = (1.0, second_service_rate)
    calls = [
        CallType([1], load * units / 2 * rate, 30, LinearDemand(10, units * rate / 40), rate)
        for rate in rates
    ]
    return Network([units], calls)


def test_two_like_types_on_a_long_resource_are_one_cell():
    cell = Cell(300, 240, 30, LinearDemand(10, 15))
    best = solve_optimal(shared_by_two(300, 0.8), 21)
    assert best.profit == approx(solve_optimal(cell, 21).profit, rel=1e-9)
    assert best.primary_blocking == approx(solve_optimal(cell, 21).primary_blocking, rel=1e-6)


@pytest.mark.parametrize(("load", "service_rate"), [(0.8, 1), (0.8, 1e-3), (0.8, 1e3), (1.5, 1)])
def test_the_cycles_of_multigrid_hardly_grow_with_the_length(load, service_rate, monkeypatch):
    cycles = []
    cycle = multigrid.Multigrid.cycle

    def counted(self, right, depth=0):
        cycles[-1] += depth == 0
        return cycle(self, right, depth)

    monkeypatch.setattr(multigrid.Multigrid, "cycle", counted)
    monkeypatch.setattr(elimination, "is_affordable", lambda _: False)
    for units in (110, 440):
        cycles.append(0)
        chain.NetworkChain(shared_by_two(units, load, service_rate)).base_values  # noqa: B018
    assert 0 < cycles[1] < 2 * cycles[0] < 100


def test_a_solver_that_has_not_converged_raises(monkeypatch):
    with pytest.raises(ConvergenceError, match="lies between"):
        solve_optimal(scenario("voice-video"), max_iterations=1)
    monkeypatch.setattr(krylov, "ITERATIONS", 1)
    monkeypatch.setattr(iteration, "RESTARTS", 2)
    with pytest.raises(ConvergenceError, match="residual"):
        profit(scenario("highway", penalty=99), 5)


def test_the_local_searches_find_the_best_of_a_small_network():
    demands = LinearDemand(10, 0.8), LinearDemand(25, 0.1)
    network = Network([9], [CallType([1], 2, 60, demands[0]), CallType([2], 0.5, 90, demands[1])])
    spare = 9 - np.array(oracles.states(network)) @ [[1], [2]] - [1, 2]
    earned = {
        (prices, reserves): profit(network, np.where(spare >= reserves, prices, network.max_price))
        for prices in itertools.product(np.linspace(0, 10, 6), np.linspace(0, 25, 6))
        for reserves in itertools.product(range(7), repeat=2)
    }
    threshold, static = solve_threshold(network, 6), solve_static(network, 6)
    assert threshold.profit == approx(max(earned.values()))
    assert threshold.profit == approx(earned[threshold.price, threshold.reserve])
    assert static.profit == approx(
        max(v for (_, reserves), v in earned.items() if not any(reserves))
    )


def test_looking_prices_up_agrees_with_searching_for_them():
    costs = np.random.default_rng(0).uniform(-20, 20, 30_000)
    for demand in (LinearDemand(), TableDemand([0, 3, 3.2, 9, 14, 15], [30, 29, 2, 2, 1.5, 0])):
        picker = PricePicker(demand, 31)
        assert np.array_equal(picker.best(costs)[0][:9000], picker.best(costs[:9000])[0])


def test_too_many_states_are_refused_before_memory_is_spent():
    network = grid_of_cells(7, Cell(30, 2))
    tracemalloc.start()
    for call in (
        solve_optimal,
        solve_static,
        solve_threshold,
        lambda n: profit(n, 5),
        lambda n: score(5, n),
    ):
        with pytest.raises(ValueError, match=r"more than 1,632,653 states.*simulate"):
            call(network)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_only_one_large_network_is_remembered(monkeypatch):
    monkeypatch.setattr(caching, "LARGE", 600)
    first = scenario("voice-video", penalty=51)
    optimum = weakref.ref(solving.known_optimum(first, 21))
    solving.known_optimum(first, None)
    assert solving.known_optimum(first, 21) is optimum()
    solving.known_optimum(scenario("voice-video", penalty=52), 21)
    assert optimum() is None


def test_long_grids_of_prices_take_memory_for_one_curve_at_a_time():
    cell = Cell(1, 0.1, demand=TableDemand([0, 3, 9], [8, 7, 0]))
    expected = solve_optimal(cell, 300_001).profit
    network = as_network(*[cell] * 6)
    solve_optimal(network, 2001)
    tracemalloc.start()
    best = solve_optimal(network, 300_001)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert best.profit == approx(6 * expected)
    assert peak < 50 * 300_001
