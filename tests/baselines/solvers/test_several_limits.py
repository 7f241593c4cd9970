"""The simple policies under a limit for each phase or type, against brute force."""

import limit_oracles
import network_oracles
import numpy as np
import oracles
import pytest
from limit_oracles import brute_force, limited, single_price_rows
from pytest import approx

from spectrum_baselines import (
    solve_optimal,
    solve_per_phase,
    solve_static,
    solve_threshold,
    solve_uncoordinated,
)
from spectrum_baselines.solvers.limits import direct_search
from spectrum_baselines.solvers.solving import solve_baselines
from spectrum_env import CallType, Cell, LinearDemand, ModulatedCell, Network

TWO_LIMITS = ModulatedCell(
    [
        Cell(6, 3.08, 0, LinearDemand(10, 0.481), max_blocking=0.14),
        Cell(6, 1.89, 0, LinearDemand(10, 0.12), max_blocking=0.025),
    ],
    [[0, 0.131], [0.42, 0]],
)


def random_model(kind, seed, count):
    """Each limit lies a little above the blocking with no sales. The first stream may have none."""
    random = np.random.default_rng(seed)
    rates = random.uniform(0.3, 2, count)
    penalties = random.uniform(1, 20, count) * (seed % 2)
    demands = [LinearDemand(10, slope) for slope in random.uniform(0.1, 1.5, count)]
    parts = list(zip(rates, penalties, demands, strict=True))
    if kind == "phases":
        switch_rates = random.uniform(0.05, 2, (count, count)) * (1 - np.eye(count))
        model = ModulatedCell([Cell(4, *part) for part in parts], switch_rates)
    else:
        uses = [[1, 0], [1, 2], [0, 1]]
        model = Network([3, 4], [CallType(uses[k], *part) for k, part in enumerate(parts)])
    least = limit_oracles.blocking(model, model.max_price)
    most = limit_oracles.blocking(model, 5)
    limits = (least + random.uniform(0.1, 0.7, count) * abs(most - least)).clip(max=0.99).tolist()
    return limited(model, limits if seed % 3 else [None, *limits[1:]])


def checked_profit(model, policy):
    """By a dense chain, which must also find that the limits are kept."""
    limits = np.array([part.max_blocking or 1 for part in limit_oracles.streams(model)])
    assert (limit_oracles.blocking(model, policy.prices) <= limits * (1 + 1e-7)).all()
    dense_profit = network_oracles.profit if isinstance(model, Network) else oracles.dense_profit
    assert policy.profit == approx(dense_profit(model, policy.prices), abs=1e-9)
    return policy.profit


def test_thresholds_that_no_penalties_lead_to():
    found = solve_threshold(TWO_LIMITS, 6)
    assert (found.price, found.threshold) == ((8, 8), (5, 3))
    assert checked_profit(TWO_LIMITS, found) == approx(4.59, abs=0.005)


@pytest.mark.parametrize("kind", ["phases", "network"])
@pytest.mark.parametrize("seed", range(4))
def test_where_policies_are_few_the_best_is_found(kind, seed):
    model = random_model(kind, seed, count=2)
    for solve in (solve_static, solve_threshold):
        best = brute_force(model, single_price_rows(model, 5, solve is solve_static))
        assert checked_profit(model, solve(model, 5)) == approx(best, abs=1e-9)


@pytest.mark.parametrize("kind", ["phases", "network"])
@pytest.mark.parametrize("seed", range(4))
def test_the_local_search_comes_within_three_percent(kind, seed, monkeypatch):
    monkeypatch.setattr(direct_search, "FEW_POLICIES", 0)
    model = random_model(kind, seed, count=3)
    for solve, levels in ((solve_static, 11), (solve_threshold, 6)):
        best = brute_force(model, single_price_rows(model, levels, solve is solve_static))
        assert 0.97 * best - 1e-9 <= checked_profit(model, solve(model, levels)) <= best + 1e-9


@pytest.mark.parametrize("model", [TWO_LIMITS, random_model("network", 0, count=2)])
def test_continuous_prices_do_as_well_as_a_fine_grid(model):
    best = brute_force(model, single_price_rows(model, 101, static=True))
    assert checked_profit(model, solve_static(model)) >= 0.999 * best


def test_more_streams_than_one_step_changes():
    """Unconnected cells earn the sum of what each can, which is found without a local search."""
    cells = [Cell(2, 0.3 + k / 10, 0, LinearDemand(10, 0.3), max_blocking=0.2) for k in range(4)]
    network = Network.from_cells([[]] * 4, cells, own_use=1)
    best = sum(solve_static(cell, 41).profit for cell in cells)
    assert checked_profit(network, solve_static(network, 41)) == approx(best)


@pytest.mark.parametrize("kind", ["phases", "network"])
@pytest.mark.parametrize("seed", range(2))
def test_streams_priced_alone_get_the_best_penalties_if_their_own_break_a_limit(kind, seed):
    model = random_model(kind, seed, count=2)
    if kind == "phases":
        solve = solve_per_phase
        counts = [np.tile(np.arange(model.channels + 1), 2)] * 2
    else:
        solve = solve_uncoordinated
        counts = np.transpose(network_oracles.states(model))
    usual = solve(limited(model, [None, None]), 6)
    limits = [part.max_blocking or 1 for part in limit_oracles.streams(model)]
    if (limit_oracles.blocking(model, usual.prices) <= limits).all():
        assert solve(model, 6).prices.tolist() == usual.prices.tolist()
        return
    rows = []
    for part, count in zip(limit_oracles.streams(model), counts, strict=True):
        penalties = part.penalty + np.append(0, np.geomspace(1, 1e4, 30))
        alone = [Cell(count.max(), part.primary_rate, each, part.demand) for each in penalties]
        rows.append([np.append(solve_optimal(cell, 6).prices, 10)[count] for cell in alone])
    assert checked_profit(model, solve(model, 6)) >= 0.97 * brute_force(model, rows)


def test_a_limit_that_only_sales_keep():
    """Sales on the right keep out the long calls that also take the room on the left."""
    left = CallType([1, 0], 0.5, 0, max_blocking=0.6)
    both = CallType([1, 1], 5, 0)
    right = CallType([0, 1], 0, 0, LinearDemand(10, 0.5))
    network = Network([1, 1], [left, both, right])
    assert limit_oracles.blocking(network, [0, 0, 5])[0] > 0.6  # the best price with no limit
    best = brute_force(network, single_price_rows(network, 21, static=True))
    solutions = solve_baselines(network, 21)
    for name in ("static", "threshold"):
        assert checked_profit(network, solutions[name]) == approx(best)
