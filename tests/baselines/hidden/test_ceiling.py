import itertools

import gymnasium
import numpy as np
import oracles
import pytest
from helpers import HIDDEN_LOAD, make, modulated_cells
from hypothesis import given, settings
from pytest import approx

from spectrum_baselines import profit, simulate, solve_hidden, solve_memoryless, solve_optimal
from spectrum_baselines.hidden.ceiling import ceiling_on_grid
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_env import Cell, LinearDemand, ModulatedCell, scenario


def ceiling(cell, levels, steps):
    seen = solve_optimal(cell, levels).profit
    return ceiling_on_grid(CellChain(cell), np.linspace(0, 10, levels), steps, seen).profit


def two_phases(penalties=(30, 30), speed=1.0):
    quiet, busy = Cell(3, 0.3, penalties[0], LinearDemand(10, 0.5)), Cell(3, 2.5, penalties[1])
    return ModulatedCell([quiet, busy], speed * np.array([[0, 0.1], [0.3, 0]]))


def by_value_iteration(cell, levels, steps):
    """Two phases, with real penalties and `np.interp`. Returns the gain per unit time."""
    rate, top, grid = cell.tick_rate, cell.channels, np.linspace(0, 1, steps + 1)
    belief, prices = np.array([1 - grid, grid]), np.linspace(0, 10, levels)
    primary, penalty = (
        np.c_[[getattr(p, n) for p in cell.phases]] for n in ("primary_rate", "penalty")
    )
    switches = np.array(cell.switch_rates)
    values = np.zeros((top + 1, steps + 1))

    def onward(n, mass):
        total = mass.sum(axis=0)
        return total * np.interp(mass[1] / np.maximum(total, 1e-300), grid, values[n]) / rate

    for _ in range(100_000):
        new = np.full_like(values, -np.inf)
        for n, price in itertools.product(range(top + 1), prices):
            sales = np.c_[[p.demand(price) * (n < top) for p in cell.phases]]
            rest = rate - primary - sales - n - np.c_[switches.sum(axis=1)]
            worth = onward(n, belief * rest + switches.T @ belief) + onward(n - 1, belief * n)
            if n < top:
                worth += onward(n + 1, belief * primary) + onward(n + 1, belief * sales)
                worth += price * (belief * sales).sum(axis=0) / rate
            for size in np.unique(penalty) if n == top else ():
                blocked = belief * primary * (penalty == size)
                worth += onward(n, blocked) - size * blocked.sum(axis=0) / rate
            new[n] = np.maximum(new[n], worth)
        rises, values = rate * (new - values), new - new[0, 0]
        if np.ptp(rises) < 1e-5:
            return rises.mean()


@pytest.mark.slow
@pytest.mark.parametrize("penalties", [(30, 30), (10, 40)])
def test_the_bound_is_that_of_a_separate_program(penalties):
    cell = two_phases(penalties, speed=2)
    rejecting = solve_optimal(cell, 4).gain - solve_optimal(cell, 4).profit
    assert ceiling(cell, 4, 12) == approx(by_value_iteration(cell, 4, 12) - rejecting, abs=2e-4)


@settings(max_examples=25)
@given(modulated_cells())
def test_finer_grids_fall_from_the_optimum_and_stay_above_real_policies(cell):
    seen = solve_optimal(cell, 6).profit
    bounds, slack = [ceiling(cell, 6, steps) for steps in (1, 2, 8)], 1e-4 * seen + 1e-9
    assert bounds[0] == approx(seen, abs=slack)
    assert bounds[2] <= bounds[1] + slack <= bounds[0] + 2 * slack
    assert solve_memoryless(cell, 6).profit <= bounds[2] + 1e-9


@pytest.mark.slow
def test_day_night_is_enclosed_within_half_a_percent():
    found, seen = (
        solve_hidden(scenario("day-night")),
        solve_optimal(scenario("day-night"), 21).profit,
    )
    assert (found.fallback, found.optimal_profit) == (None, seen)
    assert 0.947 * seen < found.interval[0] < found.profit < found.interval[1] < found.upper_bound
    assert found.upper_bound < 1.005 * found.interval[0]
    estimate = simulate(found, make(HIDDEN_LOAD), seed=0)
    assert np.ptp(estimate.score_interval) <= 0.006
    assert estimate.score == approx(found.profit / seen, abs=0.005)


@pytest.mark.slow
def test_the_filter_s_profit_is_what_its_rewards_add_up_to():
    cell = two_phases()
    found, envs = (
        solve_hidden(cell),
        gymnasium.make_vec(HIDDEN_LOAD, 4000, cell=cell, max_episode_steps=-1),
    )
    observations, belief, totals = envs.reset(seed=0)[0], None, 0.0
    for step in range(3500):
        actions, belief = found.predict(observations, belief)
        observations, rewards, *_ = envs.step(actions)
        totals += rewards * (step >= 500) * cell.tick_rate / 3000
    best = solve_optimal(cell, 21)
    earned, error = totals.mean() - best.gain + best.profit, totals.std() / 4000**0.5
    assert found.profit == approx(earned, abs=4 * error)
    assert solve_memoryless(cell, 21).profit + 8 * error < found.profit < best.profit - 8 * error


@pytest.mark.parametrize("phases", [1, 2])
def test_identical_phases_give_the_plain_optimum(phases):
    plain = Cell(4, 1.5, 30)
    found = solve_hidden(ModulatedCell([plain] * phases, np.ones((phases, phases))))
    best = solve_optimal(plain, 21).profit
    assert [found.upper_bound, found.profit, *found.interval] == approx([best] * 4, rel=1e-9)


@pytest.mark.slow
def test_very_fast_switching_tends_to_the_optimum_for_the_mean_load():
    best = solve_optimal(Cell(3, 0.85, 30, LinearDemand(10, 0.625)), 21).profit
    slow, fast = (solve_hidden(two_phases(speed=speed)) for speed in (1, 3000))
    assert (fast.upper_bound, fast.profit) == approx((best, best), rel=2e-3)
    assert slow.upper_bound != approx(best, rel=0.02)


@pytest.mark.parametrize(
    ("cell", "levels", "cause"),
    [
        (
            ModulatedCell([Cell(3, 0.3 * n, 30) for n in range(7)], np.ones((7, 7)) / 9),
            21,
            "6 phases",
        ),
        (two_phases(), None, "limited number of price levels"),
    ],
)
def test_past_the_limits_the_looser_bound_is_given_and_said(cell, levels, cause):
    with pytest.warns(UserWarning, match=cause):
        found = solve_hidden(cell, levels)
    assert cause in found.fallback
    assert found.upper_bound == solve_optimal(cell, levels).profit
    assert solve_memoryless(cell, levels).profit < found.profit < found.upper_bound
    env = make(HIDDEN_LOAD, cell=cell, price_levels=levels)
    low, high = simulate(found, env, 300_000, seed=0, confidence=0.999).interval
    assert low < found.profit < high


def test_what_it_cannot_do_is_refused():
    with pytest.raises(TypeError, match="Network"):
        solve_hidden(scenario("highway"))
    found = solve_hidden(two_phases(speed=1e-7))
    assert "profit " not in repr(found).replace("optimal_profit", "")
    with pytest.raises(ValueError, match="mixes too slowly"):
        _ = found.profit
    with pytest.raises(ValueError, match="action space"):
        simulate(found, make(HIDDEN_LOAD, cell=found.cell, price_levels=41))


@pytest.mark.slow
@settings(max_examples=25)
@given(modulated_cells().filter(lambda cell: cell.channels <= 4))
def test_the_memoryless_search_finds_the_best_of_all_tables(cell):
    tables = itertools.product(np.linspace(0, 10, 5), repeat=cell.channels)
    found = solve_memoryless(cell, 5)
    assert found.profit == approx(
        max(profit(cell, np.array(t)) for t in tables), rel=1e-7, abs=1e-12
    )
    assert found.profit == approx(oracles.dense_profit(cell, found.prices), rel=1e-7, abs=1e-9)


@pytest.mark.slow
def test_the_filter_does_not_count_on_the_penalties_that_it_cannot_see():
    cell = ModulatedCell([Cell(2, 1, 1), Cell(2, 1, 60)], [[0, 0.02], [0.02, 0]])
    found, blind = solve_hidden(cell), solve_memoryless(cell, 21)
    assert found.profit == approx(blind.profit, abs=0.01)
    assert found.upper_bound > 3 * found.profit
