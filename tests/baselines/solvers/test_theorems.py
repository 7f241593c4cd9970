"""The paper's lemmas and theorems, over random cells."""

import itertools
from dataclasses import replace

import mpmath
import numpy as np
import oracles
from helpers import between, cells, concave_demands, make, modulated_cells, random_prices
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

from spectrum_baselines import (
    best_threshold,
    erlang_b,
    profit,
    profit_region,
    score,
    solve_optimal,
    solve_static,
    solve_threshold,
    threshold_profit,
    unlimited_capacity,
)
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_env import Cell, LinearDemand

SOLVERS = (solve_optimal, solve_threshold, solve_static)
shares = st.integers(1, 99).map(lambda percent: percent / 100)


def price_at(cell, share):
    return cell.min_price + share * (cell.max_price - cell.min_price)


def grid(cell, points=400):
    return np.linspace(cell.min_price, cell.max_price, points)


@given(cells())
def test_lemma_4_1_unlimited_capacity_is_the_limit_and_a_bound(cell):
    price, bound = unlimited_capacity(cell)
    assert bound == approx(price * cell.demand(price))
    assert bound >= (grid(cell) * cell.demand(grid(cell))).max() - 1e-12
    assert solve_optimal(cell).profit <= bound * (1 + 1e-12)
    assert solve_optimal(replace(cell, channels=3000)).profit == approx(bound)


@given(cells())
def test_lemmas_4_2_and_4_3_prices_rise_from_the_unlimited_price(cell):
    solution = solve_optimal(cell)
    assert np.all(np.diff([unlimited_capacity(cell).price, *solution.prices]) >= -1e-9)
    assert np.all(np.diff([0, *solution.opportunity_costs]) >= -1e-9)


@given(cells(most_channels=6), shares)
def test_theorem_5_1_a_threshold_beats_every_admission_set(cell, share):
    price = price_at(cell, share)
    choices = itertools.product([price, cell.max_price], repeat=cell.channels)
    best = max(oracles.profit(cell, prices) for prices in choices)
    assert threshold_profit(cell, best_threshold(cell, price), price) == approx(best, abs=1e-12)


@given(cells(), shares, shares, shares)
def test_lemma_5_2_the_ratio_of_blocking_ignores_the_price(cell, first, second, place):
    threshold, chain = int(place * (cell.channels + 1)), CellChain(cell)
    admitted = np.arange(cell.channels) < threshold
    laws = [
        chain.stationary(cell.demand(price_at(cell, s)) * admitted[None])[0]
        for s in (first, second)
    ]
    tail = mpmath.fsum(
        mpmath.mpf(cell.primary_rate / cell.service_rate) ** (n - threshold) / mpmath.factorial(n)
        for n in range(threshold, cell.channels + 1)
    )
    top = mpmath.mpf(cell.primary_rate / cell.service_rate) ** (cell.channels - threshold)
    ratio = float(top / mpmath.factorial(cell.channels) / tail)
    assert [law[-1] / law[threshold:].sum() for law in laws] == approx([ratio] * 2, rel=1e-9, abs=0)


@given(cells(demands=concave_demands), shares)
def test_theorem_5_5_profit_has_one_peak_in_price(cell, place):
    threshold = 1 + int(place * cell.channels)
    slopes = np.diff([threshold_profit(cell, threshold, price) for price in grid(cell, 60)])
    assert np.all(np.diff(np.sign(slopes[np.abs(slopes) > 1e-12])) <= 0)


@given(cells())
def test_lemmas_5_6_and_5_7_and_the_open_question(cell):
    assume(cell.penalty > 1.2 * cell.max_price)
    region = profit_region(cell.channels, cell.penalty, cell.max_price, cell.service_rate)
    edges = zip(SOLVERS, (region.threshold, region.threshold, region.static), strict=True)
    for solve, edge in edges:
        assert solve(replace(cell, primary_rate=0.999 * edge)).profit > 0
        assert solve(replace(cell, primary_rate=1.001 * edge)).profit == 0


@given(st.integers(2, 60), between(0.5, 200), shares)
def test_lemma_5_8_and_theorem_5_9_thresholds_profit_for_longer(channels, load, share):
    blocking = erlang_b(load, channels)
    assert (erlang_b(load, channels - 1) - blocking) * load > blocking
    region = profit_region(channels, 100, 100 * share)
    assert region.static < region.threshold


@given(cells())
def test_lemma_6_1_no_threshold_prefers_a_price_under_the_unlimited_one(cell):
    lowest = unlimited_capacity(cell).price
    table = oracles.threshold_profits(cell, np.linspace(cell.min_price, lowest, 50))
    assert np.all(table.max(axis=1) <= np.maximum(table[:, -1], 0) + 1e-10)


@given(cells())
def test_theorem_6_3_the_best_threshold_rises_with_price(cell):
    prices = grid(cell, 30)[:-1]
    thresholds = [best_threshold(cell, price) for price in prices]
    table = oracles.threshold_profits(cell, prices)
    assert table[thresholds, range(29)] == approx(table.max(axis=0), abs=1e-10)
    assert thresholds == sorted(thresholds)
    assert solve_threshold(cell).threshold >= best_threshold(cell, unlimited_capacity(cell).price)


@given(cells(), st.sampled_from([None, 5, 21]))
def test_optimal_beats_threshold_beats_static_beats_nothing(cell, levels):
    optimal, threshold, static = (solve(cell, levels).profit for solve in SOLVERS)
    assert optimal * (1 + 2e-12) >= threshold * (1 + 1e-12) >= static >= 0


@given(cells(), st.integers(2, 5000))
def test_the_discretisation_bound(cell, levels):
    step = (cell.max_price - cell.min_price) / (levels - 1)
    loss = solve_optimal(cell).profit - solve_optimal(cell, levels).profit
    assert -1e-11 <= loss <= cell.demand(cell.min_price) * step


@given(cells() | modulated_cells(), st.integers(0, 99))
def test_the_regret_identity(cell, seed):
    prices = random_prices(cell, seed)
    result = score(prices, make(cell=cell, price_levels=None))
    regret = solve_optimal(cell).profit - oracles.dense_profit(cell, prices)
    assert result.regret_by_occupancy.sum() == approx(regret, abs=1e-8)


@given(cells(demands=st.just(LinearDemand(12, 0.7))), between(1e-6, 1e6), between(1e-6, 1e6))
def test_units_of_time_and_money_do_not_matter(cell, speed, money):
    demand = LinearDemand(12 * money, 0.7 * speed / money)
    scaled = Cell(
        cell.channels,
        cell.primary_rate * speed,
        cell.penalty * money,
        demand,
        cell.service_rate * speed,
    )
    for solve in SOLVERS:
        assert solve(scaled).profit == approx(solve(cell).profit * speed * money, rel=1e-9, abs=0)
    assert solve_optimal(scaled).prices / money == approx(solve_optimal(cell).prices)
    assert profit(scaled, 5 * money) == approx(profit(cell, 5) * speed * money)
