"""APO's update, against the same quantities worked out in other ways."""

import itertools

import numpy as np
import oracles
import pytest
import torch
from helpers import make
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from spectrum_agents import ScriptRun
from spectrum_agents.reference import apo
from spectrum_env import Cell, LinearDemand


@given(st.integers(0, 999), st.integers(1, 6), st.floats(0, 1))
def test_an_advantage_is_the_mix_of_undiscounted_n_step_returns(seed, length, gae_lambda):
    generator = np.random.default_rng(seed)
    rewards = generator.normal(size=(length, 2))
    values = generator.normal(size=(length + 1, 2))
    averages = apo.Averages(apo.Settings(gae_lambda=gae_lambda, value_constraint=0.3))
    averages.reward, averages.value = 0.7, -2.0

    returns = np.zeros((length, 2))
    for time in range(length):
        longest = length - time
        for n in range(1, longest + 1):
            weight = gae_lambda ** (n - 1) * (1 if n == longest else 1 - gae_lambda)
            returns[time] += weight * (rewards[time : time + n].sum(0) - n * 0.7 + values[time + n])

    advantages, targets = averages.advantages_and_targets(*map(torch.tensor, (rewards, values)))
    assert advantages.numpy() == approx(returns - values[:-1])
    assert targets.numpy() == approx(returns + 0.3 * 2.0)


def test_the_running_means_start_from_the_first_rollout():
    averages = apo.Averages(apo.Settings(mean_step_size=0.25))
    averages.update(torch.tensor([[1.0, 3.0]]), torch.tensor([[4.0, 8.0], [99.0, 99.0]]))
    assert (averages.reward, averages.value) == (2, 6)
    averages.update(torch.tensor([[6.0, 6.0]]), torch.tensor([[-2.0, -2.0], [99.0, 99.0]]))
    assert (averages.reward, averages.value) == (3, 4)


def test_the_loss_of_all_joint_actions_has_the_gradient_of_the_mean_advantage():
    """Two types with three levels, in one state. The slope is taken by finite differences."""
    generator = np.random.default_rng(0)
    logits = generator.normal(size=(2, 3))
    advantages = generator.normal(size=9)

    def joint(logits):
        chances = np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)
        return np.outer(*chances).ravel()

    def objective(logits):
        entropy_of_a_type = -joint(logits) @ np.log(joint(logits)) / 2
        return joint(logits) @ advantages + 0.1 * entropy_of_a_type

    nudges = 1e-6 * np.eye(6).reshape(6, 2, 3)
    slopes = [(objective(logits + each) - objective(logits - each)) / 2e-6 for each in nudges]

    learned = torch.tensor(logits, requires_grad=True)
    apo.actor_loss(
        learned.expand(9, 2, 3),
        torch.tensor(list(itertools.product(range(3), repeat=2))),
        torch.tensor(np.log(joint(logits))),
        torch.tensor(9 * joint(logits) * advantages),  # as if each were drawn that often
        apo.Settings(ent_coef=0.1),
    ).backward()
    assert -learned.grad.numpy().ravel() == approx(slopes, abs=1e-7)


@pytest.mark.parametrize(
    ("ratio", "advantage", "objective"), [(2, 1, 1.2), (2, -1, -2), (0.6, 1, 0.6), (0.6, -1, -0.8)]
)
def test_the_ratio_is_clipped_only_where_that_lowers_the_objective(ratio, advantage, objective):
    old_log_probs = torch.tensor([0.5 / ratio]).log()
    arguments = torch.zeros(1, 1, 2), torch.tensor([[0]]), old_log_probs, torch.tensor([advantage])
    assert -apo.actor_loss(*arguments, apo.Settings(ent_coef=0)).item() == approx(objective)


def test_the_noise_settles_at_the_root_mean_square():
    log_noise = torch.tensor(5.0).log().requires_grad_()
    apo.noise_loss(log_noise, torch.tensor([1.0, -7.0])).backward()
    assert log_noise.grad.item() == approx(0, abs=1e-6)


@pytest.mark.slow
def test_with_a_fixed_actor_the_critic_solves_the_poisson_equation(monkeypatch):
    """The actor posts 0, 5 or 10 at random. The constraint must bring the values' mean to 0."""
    cell = Cell(2, 1, 20, LinearDemand(10, 0.3))
    prices = np.array([0.0, 5.0, 10.0])
    sales = cell.demand(prices).mean()
    revenue = (prices * cell.demand(prices)).mean()
    up = 1 + sales
    generator = np.array([[-up, up, 0], [1, -1 - up, up], [0, 2, -2]]) / cell.tick_rate
    rewards = np.array([revenue, revenue, -20]) / cell.tick_rate
    stationary = oracles.dense_law(generator)
    gain = stationary @ rewards
    values = np.linalg.solve(stationary - generator, rewards - gain)
    mean_squares = np.array([(prices**2 * cell.demand(prices)).mean()] * 2 + [400]) / cell.tick_rate
    reward_std = np.sqrt(stationary @ mean_squares - gain**2)

    seen = {}
    update = apo.Averages.update

    def watch(averages, rewards, values):
        update(averages, rewards, values)
        seen.update(gain=averages.reward, values=values.unique().numpy()[::-1])

    monkeypatch.setattr(apo.Averages, "update", watch)
    spec = make(cell=cell, price_levels=3, observation="fraction").spec
    settings = {"learning_rate": 0, "n_envs": 1024, "n_steps": 4, "batch_size": 1024, "hidden": 8}
    apo.train(ScriptRun(spec, steps=800_000, settings=settings | {"value_constraint": 0.5}))
    assert seen["gain"] * reward_std == approx(gain, rel=0.05)
    assert seen["values"] * reward_std == approx(values, abs=0.4)
    assert np.ptp(values) > 5


def test_an_offset_changes_nothing_that_it_learns():
    def logits(offset):
        spec = make(observation="fraction", reward_offset=offset).spec
        policy = apo.train(ScriptRun(spec, steps=40_000))
        return policy.function(np.linspace(0, 1, 21, dtype=np.float32)[:, None]).detach().numpy()

    assert logits(-1000) == approx(logits(0), abs=1e-4)
