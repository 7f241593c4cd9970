"""`evaluate` against dense algebra, many digits, finite differences and the real environment."""

import gymnasium
import mpmath
import numpy as np
import oracles
import pytest
from dense_mdp import DenseMdp
from helpers import POLICIES, cells, few_examples, make, modulated_cells, networks
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import softmax

from spectrum_baselines import BatchPolicy, all_observations, evaluate, score, solve_optimal
from spectrum_env import CallType, Cell, LinearDemand, Network, scenario

discounts = st.sampled_from([None, None, 0, 0.5, 0.99, 0.9999])
TWO_TYPES = Network(
    [4],
    [
        CallType([1], 1, 20, LinearDemand(10, 0.3)),
        CallType([2], 0.5, 50, LinearDemand(30, 0.1), 0.6),
    ],
)


def tabular(logits, env):
    """The policy with a row of logits for each row of `all_observations`."""
    rows = {seen.tobytes(): row for row, seen in enumerate(all_observations(env))}
    return BatchPolicy(lambda batch: logits[[rows[seen.tobytes()] for seen in batch]], "logits")


def random_policy(cell, levels, seed=0):
    mdp = DenseMdp(cell, levels)
    logits = np.random.default_rng(seed).normal(size=mdp.shape)
    env = make(cell=cell, price_levels=levels)
    return mdp, logits, env


def check_against_dense_algebra(cell, levels, deterministic, discount):
    mdp, logits, env = random_policy(cell, levels)
    greedy = np.eye(levels)[logits.argmax(axis=-1)]
    probabilities = greedy if deterministic else softmax(logits, axis=-1)
    truth = evaluate(tabular(logits, env), env, deterministic, discount)
    assert truth.stationary == approx(mdp.stationary(probabilities), abs=1e-9)
    assert truth.average_reward == approx(mdp.average_reward(probabilities), abs=1e-9)
    assert truth.values == approx(mdp.values(probabilities, discount), rel=1e-9, abs=1e-7)
    assert truth.advantages == approx(mdp.advantages(probabilities, discount), rel=1e-9, abs=1e-7)


@given(cells(most_channels=12) | modulated_cells(), st.booleans(), discounts)
def test_a_cell_agrees_with_dense_algebra(cell, deterministic, discount):
    check_against_dense_algebra(cell, 4, deterministic, discount)


@settings(few_examples, max_examples=12)
@given(networks(most_capacity=4), st.booleans(), discounts)
def test_a_network_agrees_with_dense_algebra_over_joint_actions(
    method, network, deterministic, discount
):
    check_against_dense_algebra(network, 3, deterministic, discount)


def test_reference_values():
    expected = POLICIES["uniform_policy_on_paper"]
    uniform = BatchPolicy(lambda busy: np.zeros((len(busy), 21)), "logits")
    truth = evaluate(uniform, "SpectrumPricing-v0", deterministic=False)
    assert truth.average_reward == approx(expected["average_reward"], abs=1e-12)
    assert truth.values == approx(expected["values"], abs=1e-10)
    assert truth.advantages[15] == approx(expected["advantages_at_15_busy"], abs=1e-12)


@pytest.mark.parametrize("cell", [Cell(4, 2), scenario("day-night", channels=3), TWO_TYPES])
def test_the_gradient_is_that_of_finite_differences(cell):
    mdp, logits, env = random_policy(cell, 3)
    gradient = evaluate(tabular(logits, env), env, deterministic=False).logit_gradient
    expected = np.zeros(mdp.shape)
    for entry in np.ndindex(mdp.shape):
        step = np.zeros(mdp.shape)
        step[entry] = 1e-5
        above, below = (mdp.average_reward(softmax(logits + by, axis=-1)) for by in (step, -step))
        expected[entry] = (above - below) / 2e-5
    assert np.abs(expected).max() > 1e-2
    assert gradient == approx(expected, abs=1e-8)


@pytest.mark.parametrize("output", ["logits", "probabilities"])
def test_the_gradient_passes_into_a_torch_network(output):
    import torch

    torch.manual_seed(0)
    env = make(observation="thermometer")
    layer = torch.nn.Linear(20, 21, dtype=torch.float64)
    network = layer if output == "logits" else torch.nn.Sequential(layer, torch.nn.Softmax(-1))
    gradient = evaluate(network, env, deterministic=False).logit_gradient
    outputs = network(torch.tensor(all_observations(env)).double())
    logits = outputs if output == "logits" else outputs.log()
    logits.backward(torch.tensor(gradient))

    def reward_after(change):
        layer.weight.data[3, 12] += change
        return score(network, env, deterministic=False).average_reward

    slope = (reward_after(1e-4) - reward_after(-2e-4)) / 2e-4
    assert layer.weight.grad[3, 12].item() == approx(slope, rel=1e-6)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize(
    ("cell", "start"),
    [
        (Cell(4, 2), {"occupancy": 3}),
        (scenario("day-night", channels=3, service_rate=8), {"occupancy": 1, "phase": 2}),
        (TWO_TYPES, {"occupancy": [1, 0]}),
    ],
)
def test_values_and_advantages_are_the_means_of_real_returns(cell, start, discount):
    if len(getattr(cell, "phases", ())) > 1:
        cell = type(cell)(cell.phases, 30 * np.array(cell.switch_rates))  # so that it mixes soon
    copies = 20_000
    _, logits, env = random_policy(cell, 3)
    policy = tabular(logits, env)
    truth = evaluate(policy, env, deterministic=False, discount=discount)
    env_id = "SpectrumPricing-v0"
    envs = gymnasium.make_vec(env_id, copies, cell=cell, price_levels=3, max_episode_steps=-1)
    observations, _ = envs.reset(seed=0, options=start)
    row = truth.rows_of(observations[0])
    thresholds = softmax(logits, axis=-1).cumsum(axis=-1)
    generator = np.random.default_rng(0)
    returns = np.zeros(copies)
    for step in range(100):
        below = thresholds[truth.rows_of(observations)]
        actions = (below < generator.random((*below.shape[:-1], 1))).sum(axis=-1)
        if step == 0:
            first_actions = actions.reshape(copies, -1)[:, -1]  # the last type's
        observations, rewards, *_ = envs.step(actions)
        returns += rewards - truth.average_reward if discount is None else discount**step * rewards

    def check(sample, expected):
        assert sample.mean() == approx(expected, abs=4 * sample.std() / np.sqrt(len(sample)))

    check(returns, truth.values[row])
    for level, advantage in enumerate(truth.advantages[row].reshape(-1, 3)[-1]):
        check(returns[first_actions == level], truth.values[row] + advantage)


@pytest.mark.parametrize("name", ["paper", "large", "day-night", "voice-video", "highway"])
def test_relative_values_are_the_tick_rate_times_the_values(name):
    cell = scenario(name)
    best = solve_optimal(cell, 21)
    truth = evaluate(best, cell)
    in_rewards = best.relative_values.ravel() / cell.tick_rate
    assert truth.values == approx(in_rewards - truth.stationary @ in_rewards, abs=1e-7)
    assert np.abs(truth.advantages.max(axis=-1)).max() < 1e-9  # no other price is better
    costs = truth.opportunity_costs
    if not isinstance(cell, Network):
        costs = costs.reshape(-1, cell.channels + 1)[:, :-1]
    assert np.abs(costs - best.opportunity_costs).max() < 1e-7


@pytest.mark.parametrize("cell", [Cell(), TWO_TYPES])
def test_advantages_keep_their_digits_as_the_discount_nears_1(method, cell):
    prices = 0.6 * np.array(cell.max_price)
    nearly_undiscounted = evaluate(prices, cell, discount=1 - 1e-14)
    assert nearly_undiscounted.advantages == approx(evaluate(prices, cell).advantages, abs=1e-8)


def test_a_policy_that_traps_the_cell_when_it_is_nearly_full():
    """It floods a busy cell with calls, so values there are 1e15 times the usual ones."""
    cell = Cell(60, 2, demand=LinearDemand(slope=20))
    prices = np.where(np.arange(60) < 35, 10.0, 1.0)
    demands = [mpmath.mpf(cell.demand(price)) for price in prices]
    arrivals = [demand + cell.primary_rate for demand in demands]
    shares = oracles.law(arrivals, 1)
    rewards = [*(demands * prices), -cell.primary_rate * cell.penalty]
    gain = mpmath.fdot(shares, rewards)
    earned_below = np.cumsum(np.multiply(shares, np.subtract(rewards, gain)))
    expected = (earned_below[:-1] / shares[:-1] / arrivals).astype(float)
    truth = evaluate(prices, cell)
    assert np.abs(expected).max() > 1e15
    assert truth.opportunity_costs[:20] == approx(expected[:20], rel=1e-9, abs=1e-12)
    assert truth.opportunity_costs[:-1] == approx(expected, abs=1e-14 * np.abs(expected).max())


def test_a_phase_that_is_not_shown_still_has_its_own_rows():
    cell = scenario("day-night", channels=4)
    logits = np.random.default_rng(0).normal(size=(5, 3))
    env = make(cell=cell, price_levels=3, observe_phase=False)
    truth = evaluate(BatchPolicy(lambda busy: logits[busy], "logits"), env, deterministic=False)
    probabilities = np.tile(softmax(logits, axis=-1), (3, 1))
    assert truth.values == approx(DenseMdp(cell, 3).values(probabilities), abs=1e-7)
    with pytest.raises(ValueError, match="hides the phase"):
        truth.rows_of(2)
