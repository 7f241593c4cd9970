"""An offset moves rewards, average rewards and discounted values, and nothing else."""

from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from dense_mdp import DenseMdp
from helpers import PLAIN, cells, make, modulated_cells, random_prices
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from spectrum_agents import make_agent
from spectrum_baselines import (
    BatchPolicy,
    evaluate,
    score,
    simulate,
    solve_discounted,
    solve_optimal,
    to_mdptoolbox,
)
from spectrum_env import Cell, ModulatedCell, Network, scenario
from spectrum_env.cell_data import cell_from_data, cell_to_data
from spectrum_env.scenarios import changed

OFFSET = -750.0


def shifted(model, offset=OFFSET):
    return changed(model, {"reward_offset": offset})


@pytest.mark.parametrize(
    ("name", "reward"), [("busy", "sampled"), ("busy", "expected"), ("hidden-load", "sampled")]
)
def test_every_reward_moves_in_single_and_vector_environments(name, reward):
    def rewards(build, **more):
        env = build(scenario=name, reward=reward, **more)
        env.reset(seed=0)
        return np.ravel([env.step(np.full(env.action_space.shape, 4))[1] for _ in range(500)])

    plain = rewards(make)
    assert plain.min() < 0 < plain.max()
    assert rewards(make, reward_offset=OFFSET) == approx(plain + OFFSET)
    as_batch = rewards(lambda **given: gymnasium.make_vec(PLAIN, 1, **given), reward_offset=OFFSET)
    assert as_batch == approx(plain + OFFSET)


@given(cells() | modulated_cells(), st.floats(-1e9, 1e9))
def test_no_profit_score_or_price_moves(model, offset):
    moved = shifted(model, offset)
    before, after = (solve_optimal(each, 5) for each in (model, moved))
    for name in ("profit", "gain", "prices", "relative_values", "opportunity_costs"):
        assert np.array_equal(getattr(before, name), getattr(after, name)), name
    assert after.average_reward == approx(before.average_reward + offset)

    prices = random_prices(model, 0)
    before, after = (score(prices, each) for each in (model, moved))
    assert (after.score, after.profit, after.regret) == (before.score, before.profit, before.regret)
    assert after.average_reward == approx(before.average_reward + offset)


@pytest.mark.parametrize("discount", [None, 0.0, 0.9, 0.9999])
@pytest.mark.parametrize("name", ["paper", "day-night"])
def test_values_are_those_of_the_dense_process_with_shifted_rewards(name, discount):
    model = scenario(name, channels=6, reward_offset=OFFSET)
    mdp = DenseMdp(model, 5)
    mdp.rewards += OFFSET
    chances = np.random.default_rng(0).dirichlet(np.ones(5), mdp.count)
    policy = BatchPolicy(lambda states: chances[states], "probabilities")
    truth = evaluate(policy, make(cell=model, price_levels=5), False, discount)
    assert truth.average_reward == approx(mdp.average_reward(chances), rel=1e-12)
    assert truth.values == approx(mdp.values(chances, discount), rel=1e-9, abs=1e-8)
    assert truth.advantages == approx(mdp.advantages(chances, discount), abs=1e-6)
    assert to_mdptoolbox(model, 5)[1] == approx(mdp.rewards.T, rel=1e-12)
    if discount is not None:
        best = evaluate(solve_discounted(model, discount, 5), model, discount=discount)
        assert best.values == approx(mdp.best_discounted_values(discount), rel=1e-9)


class Counting:
    """It has memory, so it must be stepped."""

    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        count = np.zeros(np.shape(seen), int) if state is None else state + 1
        return np.where(np.asarray(seen) < 15, 13 + count % 2, 20), count


@pytest.mark.parametrize("policy", [[6.5] * 15 + [10] * 5, Counting()], ids=["read", "stepped"])
@pytest.mark.parametrize("name", ["paper", "blocking-limit"])
def test_a_simulation_moves_only_its_average_reward(name, policy):
    model = scenario(name)
    before, after = (simulate(policy, each, 50_000, seed=0) for each in (model, shifted(model)))
    assert after.average_reward == approx(before.average_reward + OFFSET)
    assert after.interval == approx(before.interval)
    assert after.score_interval == approx(before.score_interval)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("bid-price", {}),
        ("actor-critic", {"updates": 4, "gradient_steps": 3}),
        ("posterior-sampling", {"shortest_plan": 1000}),
        ("phase-filter", {"iterations": 3, "restarts": 1}),
    ],
)
def test_an_agent_that_reads_events_learns_the_same(name, settings):
    def learned(offset):
        given = "hidden-load" if name == "phase-filter" else "busy"
        env = make(scenario=given, observation="fraction", reward_offset=offset)
        return make_agent(name, **settings).learn(env, 10_000)._arrays()

    plain = learned(0)
    for key, array in learned(OFFSET).items():
        assert array == approx(plain[key], rel=1e-6, abs=1e-9), key


def test_it_is_stored_only_if_there_is_one():
    assert "reward_offset" not in cell_to_data(Cell())
    model = shifted(scenario("day-night"))
    assert cell_from_data(cell_to_data(model)) == model
    Path("cell.toml").write_text("reward_offset = -2.5")
    assert scenario("cell.toml") == Cell(reward_offset=-2.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Cell(reward_offset=float("nan")), "reward_offset must be a number"),
        (lambda: shifted(scenario("highway")), "a network's rewards have no offset"),
        (lambda: Network.from_cells([[]], shifted(Cell())), "a network's rewards have no offset"),
        (
            lambda: ModulatedCell([Cell(), replace(Cell(), reward_offset=1)], [[0, 1], [1, 0]]),
            "phases must share reward_offset",
        ),
    ],
)
def test_an_offset_takes_effect_or_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
