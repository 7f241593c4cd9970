"""The optimum and the simple policies under a limit on blocking."""

import itertools
import re

import limit_oracles
import network_oracles
import numpy as np
import oracles
import pytest
from helpers import POLICIES, cells, few_examples, modulated_cells, networks
from hypothesis import given
from hypothesis import strategies as st
from limit_oracles import limited
from pytest import approx

import spectrum_baselines as baselines
from spectrum_baselines import erlang_b, solve_optimal, solve_static, solve_threshold
from spectrum_baselines.solvers.solving import solve_baselines
from spectrum_env import CallType, Cell, LinearDemand, ModulatedCell, Network, TableDemand, scenario

LIMITED = scenario("blocking-limit")


def reference_model(case):
    return limited(scenario(case["scenario"]), case["max_blocking"], penalty=case["penalty"])


def with_tight_limits(model, seed, lowest=0.05):
    """Each limit lies between the blocking of rejecting (at 0) and of selling freely (at 1)."""
    model = limited(model, [None] * len(limit_oracles.streams(model)), penalty=seed % 2)
    least = limit_oracles.blocking(model, model.max_price)
    most = limit_oracles.blocking(model, solve_optimal(model, 3).prices)
    shares = np.random.default_rng(seed).uniform(lowest, 1, len(least))
    return limited(model, np.clip(least + shares * (abs(most - least) + 1e-4), 1e-5, 0.99))


@pytest.mark.parametrize("case", POLICIES["blocking_limits"], ids=lambda case: case["scenario"])
def test_reference_optima(case):
    best = solve_optimal(reference_model(case), 21)
    assert best.profit == approx(case["optimal_profit"], abs=1e-6)
    assert np.atleast_1d(best.shadow_penalty) == approx(case["shadow_penalty"], abs=5e-4)
    assert best.keeps_limit
    assert 1 <= len(best.mixed_prices) <= len(case["max_blocking"])
    assert best.profit_bounds == approx((best.profit, best.profit), abs=1e-8)


@pytest.mark.parametrize(
    "models", [cells(12), modulated_cells(), networks()], ids=["cell", "phases", "network"]
)
@few_examples
@given(data=st.data(), levels=st.integers(2, 4), seed=st.integers(0, 10_000))
def test_a_linear_program_agrees(models, data, levels, seed):
    model = with_tight_limits(data.draw(models), seed, lowest=-0.2)
    expected = limit_oracles.linear_program(model, levels)
    if expected is None:
        with pytest.raises(ValueError, match="cannot be kept"):
            solve_optimal(model, levels)
        return
    best = solve_optimal(model, levels)
    assert best.keeps_limit
    assert best.profit == approx(expected.profit, abs=1e-6)
    assert np.atleast_1d(best.shadow_penalty) == approx(expected.shadow_penalties, 1e-6, 1e-6)


def test_at_any_price_the_shadow_penalty_makes_the_limit_unnecessary():
    best = solve_optimal(LIMITED)
    _, prices = oracles.linear_optimum(Cell(penalty=best.shadow_penalty))
    assert best.mixed_prices == []
    assert best.prices == approx(prices, abs=1e-3)
    assert limit_oracles.blocking(LIMITED, prices) == approx([0.01], rel=1e-5)
    assert oracles.profit(LIMITED, best.prices) == approx(best.profit, rel=1e-10)


def test_where_revenue_is_not_concave_even_free_prices_are_mixed():
    demand = TableDemand([0, 1, 1.001, 1.5, 1.501], [10, 10, 1, 1, 0])
    cell = Cell(1, 1, 0, demand, max_blocking=0.75)
    best = solve_optimal(cell)
    # Blocking is 3/4 at a mean demand of 2, which is 1/9 of the way from 1 to 10.
    assert best.mixed_prices == [((0,), approx({1.5: 8 / 9, 1: 1 / 9}))]
    assert best.profit == approx((1.5 * 8 / 9 + 10 / 9) / 4)


def test_the_mixed_prices_reach_the_limit_and_the_plain_ones_stay_below_it():
    best = solve_optimal(LIMITED, 21)
    ((place, chances),) = best.mixed_prices
    assert best.prices[place] == max(chances)
    mean_prices = best.prices.copy()  # linear demand makes the mean price sell what the mix does
    mean_prices[place] = sum(price * chance for price, chance in chances.items())
    assert limit_oracles.blocking(LIMITED, mean_prices) == approx([0.01], rel=1e-9)
    assert limit_oracles.blocking(LIMITED, best.prices) < 0.01

    np.random.seed(0)  # noqa: NPY002
    observations = np.full(20_000, place[0])
    drawn, _ = best.predict(observations, deterministic=False)
    assert np.mean(drawn / 2 == max(chances)) == approx(chances[max(chances)], abs=0.01)
    assert set(best.predict(observations)[0] / 2) == {max(chances)}


def test_a_limit_that_does_not_bind_changes_nothing():
    best = solve_optimal(Cell(max_blocking=0.5), 21)
    assert best.shadow_penalty == solve_optimal(Cell(), 21).shadow_penalty == 0
    assert best.prices.tolist() == solve_optimal(Cell(), 21).prices.tolist()


def test_a_limit_of_just_the_least_blocking_sells_nothing():
    assert solve_optimal(Cell(2, 1, 0, max_blocking=0.2), 21).profit == 0


def test_a_limit_that_cannot_be_kept_names_the_least_blocking_and_the_channels_needed():
    assert erlang_b(15, 24) < 0.01 < erlang_b(15, 23)
    for solve in (solve_optimal, solve_threshold, solve_static, baselines.solve_mean_load):
        with pytest.raises(ValueError, match=rf"{erlang_b(15, 20):.4g} .* takes 24 channels"):
            solve(scenario("edge", max_blocking=0.01))
    with pytest.raises(ValueError, match="cannot be kept in phase 2"):
        solve_optimal(scenario("day-night", max_blocking=0.01))


def test_a_network_s_message_names_capacities_that_would_do():
    with pytest.raises(ValueError, match="cannot be kept for video") as refusal:
        solve_optimal(scenario("voice-video", max_blocking=0.001), 21)
    capacity = int(re.search(r"\[(\d+)\]", str(refusal.value))[1])
    worst = [network_oracles.kaufman_roberts(c, [1, 6], [14, 2])[1] for c in (capacity, 60)]
    assert worst[0] <= 0.001
    assert f"{worst[1]:.4g}" in str(refusal.value)


def test_in_a_network_selling_can_keep_a_limit_that_rejecting_breaks():
    """Sales on the right keep out the long calls that also take the room on the left."""
    left = CallType([1, 0], 0.5, 0, max_blocking=0.6)
    both = CallType([1, 1], 5, 0)
    right = CallType([0, 1], 0, 0, LinearDemand(10, 3))
    network = Network([1, 1], [left, both, right])
    assert limit_oracles.blocking(network, network.max_price)[0] > 0.6
    expected = limit_oracles.linear_program(network, 3)
    assert solve_optimal(network, 3).profit == approx(expected.profit, abs=1e-6)


@few_examples
@given(cells(8), st.integers(0, 10_000))
def test_a_cell_s_threshold_and_static_prices_are_the_best_that_keep_the_limit(cell, seed):
    cell = with_tight_limits(cell, seed)
    profits = {}
    grid = np.linspace(cell.min_price, cell.max_price, 9)
    for price, threshold in itertools.product(grid, range(cell.channels + 1)):
        prices = np.where(np.arange(cell.channels) < threshold, price, cell.max_price)
        if not cell.primary_rate or limit_oracles.blocking(cell, prices) <= cell.max_blocking:
            profits[price, threshold] = oracles.dense_profit(cell, prices)
    static = [profit for (_, threshold), profit in profits.items() if threshold == cell.channels]
    assert solve_threshold(cell, 9).profit == approx(max(profits.values()), abs=1e-9)
    assert solve_static(cell, 9).profit == approx(max(static), abs=1e-9)
    for solve in (solve_threshold, solve_static):
        assert solve(cell).keeps_limit
        assert solve(cell).profit >= solve(cell, 1001).profit - 1e-9


def test_the_best_threshold_at_a_price_keeps_the_limit():
    threshold = baselines.best_threshold(LIMITED, price=6)
    tables = [np.where(np.arange(20) < at, 6, 10) for at in (threshold, threshold + 1)]
    kept, broken = (limit_oracles.blocking(LIMITED, prices) for prices in tables)
    assert kept <= 0.01 < broken


@pytest.mark.parametrize(
    ("model", "least_score"),
    [
        (limited(scenario("day-night"), [0.01, 0.01, 0.04], penalty=0), 0.75),
        (reference_model(POLICIES["blocking_limits"][2]), 0.65),
        (ModulatedCell([Cell(2, 0), Cell(2, 0.5, 0, max_blocking=0.08)], [[0, 1], [1, 0]]), 0),
    ],
    ids=["day-night", "voice-video", "a phase that no penalty holds back"],
)
def test_every_baseline_keeps_the_limits(model, least_score):
    solutions = solve_baselines(model, 21)
    best = solutions.pop("optimal")
    assert {"threshold", "static"} < solutions.keys()
    limits = [part.max_blocking or 1 for part in limit_oracles.streams(model)]
    for name, policy in solutions.items():
        assert (limit_oracles.blocking(model, policy.prices) <= limits).all(), name
        assert policy.cell == model
        assert least_score <= policy.profit / best.profit <= 1, name


@pytest.mark.parametrize(
    "call",
    [
        lambda: baselines.solve_discounted(LIMITED, 0.99),
        lambda: baselines.solve_hidden(LIMITED, 21),
        lambda: baselines.solve_memoryless(LIMITED),
        lambda: baselines.to_quantecon(LIMITED),
        lambda: baselines.to_mdptoolbox(LIMITED),
        lambda: solve_optimal(scenario("hexagon", max_blocking=0.5)),
        lambda: solve_static(scenario("hexagon", max_blocking=0.5)),
        lambda: baselines.simulate([5] * 7, scenario("hexagon", max_blocking=0.5)),
        lambda: solve_optimal(scenario("day-night", channels=100_000, max_blocking=0.5)),
    ],
)
def test_what_cannot_keep_a_limit_refuses_it(call):
    with pytest.raises(ValueError, match="max_blocking"):
        call()
