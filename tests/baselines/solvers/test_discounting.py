import numpy as np
import pytest
from dense_mdp import DenseMdp
from helpers import POLICIES, cells, few_examples, make, modulated_cells, networks
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from spectrum_baselines import evaluate, score, solve_discounted, solve_optimal
from spectrum_env import Cell, scenario

discounts = st.sampled_from([0, 0.5, 0.95, 0.999])


@pytest.mark.parametrize("name", POLICIES["score_of_the_discounted_optimum"])
def test_reference_scores(name):
    cell = scenario(name)
    for discount, expected in POLICIES["score_of_the_discounted_optimum"][name].items():
        solution = solve_discounted(cell, float(discount), 21)
        result = score(solution, cell)
        assert result.score == approx(expected, abs=5e-7)  # they have six decimals
        assert solution.profit == approx(result.profit, rel=1e-12)


def check_against_dense_policy_iteration(cell, discount):
    solution = solve_discounted(cell, discount, 3)
    values = evaluate(solution, make(cell=cell, price_levels=3), discount=discount).values
    assert values == approx(DenseMdp(cell, 3).best_discounted_values(discount), rel=1e-9, abs=1e-7)


@given(cells(most_channels=12) | modulated_cells(), discounts)
def test_a_cell_s_policy_is_the_best_from_every_state(cell, discount):
    check_against_dense_policy_iteration(cell, discount)


@settings(few_examples, max_examples=12)
@given(networks(most_capacity=4), discounts)
def test_a_network_s_policy_is_the_best_from_every_state(method, network, discount):
    check_against_dense_policy_iteration(network, discount)


@given(cells() | modulated_cells(), discounts)
def test_no_price_on_a_fine_grid_beats_the_best_of_all_prices(cell, discount):
    solution = solve_discounted(cell, discount)
    truth = evaluate(solution, make(cell=cell, price_levels=501), discount=discount)
    assert truth.advantages.max() < 1e-8


@pytest.mark.parametrize("levels", [21, None])
@pytest.mark.parametrize("cell", [scenario("large"), scenario("day-night"), Cell(penalty=1e9)])
def test_a_discount_near_1_gives_the_optimum(cell, levels):
    best = solve_optimal(cell, levels)
    assert solve_discounted(cell, 1 - 1e-15, levels).profit == approx(best.profit, rel=1e-7)


def test_a_discount_of_0_takes_the_most_revenue_now():
    assert solve_discounted(Cell(), 0).prices == approx(np.full(20, 5.0))


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"below 1.*solve_optimal"):
        solve_discounted(Cell(), 1)
    with pytest.raises(ValueError, match="discount must be at least 0 and below 1; got None"):
        solve_discounted(Cell(), None)
    with pytest.raises(ValueError, match="price_levels"):
        solve_discounted(scenario("voice-video"), 0.9, 1)
