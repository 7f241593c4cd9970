"""How far exact profits carry beyond the model, against a simulation of single calls."""

import pytest
from call_by_call import LENGTHS, Station
from helpers import between, concave_demands
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from spectrum_baselines import solve_memoryless, solve_optimal, solve_static, solve_threshold
from spectrum_env import Cell, LinearDemand, ModulatedCell

CELL = Cell(channels=5, primary_rate=1.5, penalty=20)


def by_occupancy(prices):
    return lambda calls: prices[len(calls)]


@pytest.mark.slow
@pytest.mark.parametrize("solve", [solve_optimal, solve_threshold])
@pytest.mark.parametrize("law", LENGTHS)
def test_only_the_mean_call_length_matters(law, solve):
    policy = solve(CELL)
    station = Station(5, [1.5], 20, by_occupancy(policy.prices.tolist()), LENGTHS[law])
    gain, error = station.income_rate(50_000)
    assert error < 0.01 * policy.profit
    assert gain == approx(policy.gain, abs=3.5 * error)


@pytest.mark.slow
@pytest.mark.parametrize("solve", [solve_optimal, solve_static])
def test_preemption_at_the_cost_of_the_penalty_earns_our_profit(solve):
    policy = solve(CELL)
    prices = by_occupancy(policy.prices.tolist())
    station = Station(5, [1.5], 20, prices, LENGTHS["exponential"], preempts=True)
    profit, error = station.income_rate(50_000)
    assert profit == approx(policy.profit, abs=3.5 * error)
    assert profit != approx(policy.gain, abs=3.5 * error)


@pytest.mark.slow
def test_under_changing_load_the_law_of_call_length_matters():
    cell = ModulatedCell([Cell(5, 0, 40), Cell(5, 5, 40)], [[0, 1], [1, 0]])
    policy = solve_memoryless(cell, 21)
    prices = by_occupancy(policy.prices[0].tolist())
    for law, agrees in (("exponential", True), ("fixed", False)):
        gain, error = Station(5, [0, 5], 40, prices, LENGTHS[law]).income_rate(60_000)
        assert (abs(gain - policy.gain) < 3.5 * error) == agrees


@pytest.mark.slow
def test_a_policy_that_knows_the_ages_of_calls_can_beat_our_optimum():
    def price_for(time_left):
        return 7 + 10 * time_left[0] if time_left else 7.6

    gain, error = Station(2, [0.1], 200, price_for, LENGTHS["fixed"]).income_rate(60_000)
    assert gain > solve_optimal(Cell(2, 0.1, 200)).gain + 4 * error


@given(st.integers(1, 30), concave_demands, between(0.01, 10))
def test_with_no_primary_load_a_static_price_earns_15_19_of_the_optimum(channels, demand, rate):
    """This bound and the next hold for concave revenue. They are from "Static Pricing: Universal
    Guarantees for Reusable Resources", by Besbes, Elmachtoub and Sun. So it is the penalty that
    makes static pricing fail in our cells.
    """
    cell = Cell(channels, 0, 0, demand, rate)
    assert 15 / 19 <= solve_static(cell).profit / solve_optimal(cell).profit <= 1 + 1e-9


@given(between(0.01, 1000), between(0.01, 10))
def test_and_0_955_of_it_with_two_channels_and_linear_demand(slope, rate):
    cell = Cell(2, 0, 0, LinearDemand(10, slope), rate)
    assert 0.955 <= solve_static(cell).profit / solve_optimal(cell).profit < 1
