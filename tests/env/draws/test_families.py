"""Drawn tasks never change, have the properties that they are drawn for, and work anywhere."""

import hashlib
import json
from dataclasses import replace

import gymnasium
import network_oracles
import numpy as np
import oracles
import pytest
from helpers import PLAIN, make
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from spectrum_baselines import solve_optimal
from spectrum_env import Cell, scenario
from spectrum_env.cell_data import cell_to_data
from spectrum_env.draws.families import DRAWN_TASKS, LARGEST_DRAW, by_family
from spectrum_env.envs.task import Task

LEVELS = by_family(DRAWN_TASKS)
DIGESTS = {
    "data": "5de3ec0cf5cc3d58",
    "noise": "100c59953826d125",
    "horizon": "1c9616c0b5f3c127",
    "offset": "6c3a30750e8db8d1",
    "memory": "887959482d576482",
    "size": "760a31b52386474c",
    "limit": "52576f4aee3263ba",
}
any_draw = st.integers(0, LARGEST_DRAW)


def law_without_sales(cell):
    weights = stats.poisson.pmf(np.arange(cell.channels + 1), cell.primary_rate)
    return weights / weights.sum()


@pytest.mark.parametrize("family", LEVELS)
def test_a_draw_never_changes(family):
    """A change to these needs a new version of the suite, with new names."""
    draws = (0, 1, 2, 3, 4, 1000, LARGEST_DRAW)
    models = [cell_to_data(scenario(task, draw=n)) for task in LEVELS[family] for n in draws]
    digest = hashlib.sha256(json.dumps(models, sort_keys=True).encode()).hexdigest()
    assert digest[:16] == DIGESTS[family]


def test_one_draw_in_figures():
    cell = scenario("noise-3", draw=7)
    assert (cell.channels, cell.primary_rate, cell.penalty) == (29, 16.26, 294.3)
    assert (cell.max_price, cell.demand(0.0), cell.demand(0.81)) == (1.08, 31.42, 20.27)
    assert scenario("offset-2", draw=7).reward_offset == 3.584


@pytest.mark.parametrize("task", DRAWN_TASKS)
def test_each_draw_is_new_and_has_a_profit(task):
    """benchmarks/dials.py checks 200 draws of each."""
    count = {"size-3": 3, "size-4": 1}.get(task, 10)
    models = [scenario(task, draw=draw) for draw in range(count)]
    assert len(set(models)) == count
    for model in models:
        low, high = solve_optimal(model, 21, progress=False).profit_bounds
        assert 0 < low == approx(high, rel=1e-4)


@given(any_draw)
def test_a_sale_can_pay_for_the_stated_share_of_the_time(draw):
    for task in LEVELS["noise"]:
        cell = scenario(task, draw=draw)
        law = law_without_sales(cell)
        erlang = law / law.cumsum()
        pays = cell.penalty * erlang[-1] / erlang[:-1] < 0.95 * cell.max_price
        # One state more or less would be no closer.
        shares = law.cumsum()[pays.sum() - 2 : pays.sum() + 1]
        assert np.abs(shares - DRAWN_TASKS[task].value).argmin() == 1


@given(any_draw)
def test_the_levels_of_a_family_differ_only_in_its_dial(draw):
    def levels(family):
        return [(scenario(task, draw=draw), DRAWN_TASKS[task].value) for task in LEVELS[family]]

    assert len({cell for cell, _ in levels("data")}) == 1
    assert len({replace(cell, reward_offset=0) for cell, _ in levels("offset")}) == 1
    assert len({cell.phases for cell, _ in levels("memory")}) == 1
    for cell, value in levels("offset"):
        assert abs(cell.reward_offset) == approx(value * cell.max_price)
    for cell, value in levels("memory"):
        assert cell.hidden
        assert cell.switch_rates[0][1] == cell.switch_rates[1][0] == approx(1 / value, rel=1e-3)
    for cell, value in levels("limit"):
        assert cell.penalty == 0
        assert cell.max_blocking == approx(value * law_without_sales(cell)[-1], rel=1e-3)


def test_offsets_have_both_signs_and_the_sizes_are_as_stated():
    signs = [np.sign(scenario("offset-1", draw=draw).reward_offset) for draw in range(100)]
    assert abs(sum(signs)) < 30
    assert [scenario(t, draw=3).channels for t in LEVELS["horizon"]] == [100, 300, 1000, 3000]
    for task, types, most in zip(
        LEVELS["size"], (2, 3, 4, 6), 3 * 10 ** np.arange(2, 6), strict=True
    ):
        network = scenario(task, draw=3)
        assert len(network.calls) == types
        assert 0.8 * most < Task(network).simulator.count_states() <= most


def test_a_drawn_network_s_optimum_earns_what_a_dense_chain_says():
    network = scenario("size-1", draw=1000)
    best = solve_optimal(network, 21)

    def gain(prices):
        generator, rewards = network_oracles.chain(network, prices)
        return oracles.dense_law(generator) @ rewards

    assert gain(best.prices) - gain(network.max_price) == approx(best.profit)


@pytest.mark.parametrize("family", LEVELS)
def test_environments_take_a_draw_and_keep_it_in_their_spec(family):
    chosen = {"scenario": f"{family}-1", "draw": 7}
    model = scenario(f"{family}-1", draw=7)
    env = make("SpectrumPricingBox-v0", **chosen)
    rebuilt = gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert env.unwrapped.cell == rebuilt.unwrapped.cell == model
    assert gymnasium.make_vec(PLAIN, 2, **chosen).unwrapped.cell == model


def test_a_drawn_cell_can_be_changed():
    assert scenario("noise-1", draw=2, penalty=5) == replace(scenario("noise-1", draw=2), penalty=5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scenario("noise-3"), "choose one, as in draw=1000"),
        (lambda: scenario("noise-5", draw=1), "did you mean 'noise-"),
        (lambda: scenario("noise", draw=1), "noise is a family"),
        (lambda: scenario("noise-3", draw=-1), "draw must be an integer"),
        (lambda: scenario("noise-3", draw=1.5), "draw must be an integer"),
        (lambda: scenario("paper", draw=0), "paper is a fixed scenario"),
        (lambda: make(draw=0), "paper is a fixed scenario"),
        (lambda: make(cell=Cell(), draw=0), "was given a cell"),
    ],
)
def test_a_draw_takes_effect_or_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
