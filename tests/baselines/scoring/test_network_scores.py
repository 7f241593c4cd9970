import gymnasium
import network_oracles as oracles
import numpy as np
import pytest
import torch
from helpers import FORMS, HIGHWAY, VOICE_VIDEO, grid_of_cells, make
from pytest import approx
from stable_baselines3 import PPO, SAC

from spectrum_agents import load_agent, make_agent
from spectrum_agents.sb3 import SmoothActorCritic
from spectrum_baselines import (
    BatchPolicy,
    LearningCurve,
    NotExactError,
    RecordRegret,
    RecordVectorRegret,
    all_observations,
    score,
    score_actions,
    simulate,
    solve_optimal,
)  # fmt: skip
from spectrum_env import CallType, Cell, LinearDemand, Network, scenario

TINY = Network(
    [4],
    [CallType([1], 1, 20, LinearDemand(10, 0.4)), CallType([2], 0.3, 40, LinearDemand(20, 0.1))],
)


def rule(counts):
    return np.where((counts @ [1, 6] < 45)[..., None], [12, 15], 20)


@pytest.mark.parametrize("levels", [21, None])
@pytest.mark.parametrize("form", FORMS)
def test_the_optimum_acts_in_every_form(form, levels):
    env = make(VOICE_VIDEO, observation=form, price_levels=levels)
    best = solve_optimal(scenario("voice-video"), levels)
    actions = best.predict(all_observations(env))[0]
    for result in (
        score(best.predict, env),
        score(best.for_env(env), env),
        score_actions(actions, env),
    ):
        assert (result.score, result.regret_by_type) == (approx(1), approx([0, 0], abs=1e-7))


def test_a_function_under_wrappers():
    def build():
        env = make(VOICE_VIDEO, observation="occupancy")
        return gymnasium.wrappers.TransformAction(env, lambda action: 20 - action, None)

    network, envs = scenario("voice-video"), gymnasium.vector.SyncVectorEnv([build] * 2)
    prices = rule(np.array(oracles.states(network))) * [0.5, 5]
    assert score(lambda counts: 20 - rule(counts), envs).profit == approx(
        oracles.profit(network, prices)
    )
    with pytest.raises(NotExactError, match="mix"):
        score_actions(np.full((341, 2, 21), 1 / 21), envs)
    with pytest.raises(ValueError, match="other capacities"):
        score(solve_optimal(Network([9], TINY.calls[::-1])), Network([9], TINY.calls))


@pytest.mark.parametrize(
    ("algorithm", "policy", "levels"),
    [
        (PPO, "MlpPolicy", 5),
        (PPO, SmoothActorCritic, 5),
        (PPO, "MlpPolicy", None),
        (SAC, "MlpPolicy", None),
    ],
)
@pytest.mark.slow
def test_stochastic_models_score_as_their_own_draws_do(algorithm, policy, levels):
    env = make(cell=TINY, observation="fraction", price_levels=levels)
    model = algorithm(policy, env, seed=0)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.2)
    seen = all_observations(env)
    actions = model.predict(np.tile(seen, (20_000, 1)))[0].reshape(20_000, len(seen), 2)
    prices = (actions / 4 if levels else (actions + 1) / 2) * [10, 20]
    demands = ([10, 20] - prices) * [0.4, 0.1]
    # The price with the mean demand gives the same chain; revenue is then put right.
    alike = [10, 20] - demands.mean(axis=0) / [0.4, 0.1]
    result = score(model, env, deterministic=False)
    fits = np.array(oracles.states(TINY)) @ [[1], [2]] + [1, 2] <= 4
    extra = ((prices * demands).mean(axis=0) - alike * demands.mean(axis=0)) * fits
    expected = oracles.profit(TINY, alike) + result.stationary @ extra.sum(axis=1)
    assert (result.profit, result.deterministic) == (approx(expected, abs=0.06), False)
    assert result.prices[fits] == approx(prices.mean(axis=0)[fits], abs=0.15)


def test_a_module_gives_each_types_logits():
    env = make(cell=TINY, observation="fraction", price_levels=5)
    torch.manual_seed(0)
    network = torch.nn.Linear(3, 10)
    logits = network(torch.as_tensor(all_observations(env))).reshape(-1, 2, 5)
    assert score(network, env).profit == score_actions(logits.argmax(-1), env).profit
    assert score(network, env, False).profit == approx(
        score_actions(logits.softmax(-1), env).profit, rel=1e-5
    )


@pytest.mark.slow
def test_regret_wrappers_split_by_type():
    envs = RecordVectorRegret(
        gymnasium.make_vec(VOICE_VIDEO, 400, observation="occupancy", max_episode_steps=None)
    )
    single = RecordRegret(make(VOICE_VIDEO, observation="occupancy"))
    first = RecordVectorRegret(gymnasium.make_vec(VOICE_VIDEO, 1, observation="occupancy"))
    for env, steps in ((envs, 5000), (single, 300), (first, 300)):
        counts = env.reset(seed=0)[0]
        for _ in range(steps):
            counts = env.step(rule(counts))[0]
    assert envs.regret_by_type == approx(score(rule, envs).regret_by_type, rel=0.04)
    assert single.regret_by_type == approx(first.regret_by_type)


@pytest.mark.slow
def test_simulation_finds_the_exact_profit():
    env = make(VOICE_VIDEO, observation="occupancy")
    exact, stacked = score(rule, env).profit, gymnasium.wrappers.FrameStackObservation(env, 2)
    for policy, stack, steps in (
        (rule, env, 20_000_000),
        (lambda frames: rule(frames[-1]), stacked, 150_000),
    ):
        estimate = simulate(policy, stack, steps, seed=0, confidence=0.999)
        assert estimate.interval[0] < exact < estimate.interval[1]
        assert estimate.standard_error < (0.3 if estimate.compiled else 6)


@pytest.mark.slow
def test_a_network_too_large_to_list_is_simulated_and_trains():
    cell = Cell(12, 6, 30)
    apart = make(HIGHWAY, cell=Network.from_cells([[]] * 20, cell, own_use=1))
    exact = 20 * score(7.5, cell).profit
    stepped = BatchPolicy(lambda seen: np.full((len(seen), 20), 15))
    for policy, steps in (([7.5] * 20, None), (stepped, 300_000)):
        estimate = simulate(policy, apart, steps, seed=0, confidence=0.999)
        assert estimate.interval[0] < exact < estimate.interval[1]
        assert (estimate.score, estimate.standard_error < 0.2 * exact) == (None, True)

    # Low rates keep the tick rate low, and so the fewest steps that give an interval.
    env = make(HIGHWAY, cell=grid_of_cells(7, Cell(6, 0.2, demand=LinearDemand(10, 0.1))))
    agent = make_agent("ppo", n_envs=16, batch_size=256).learn(env, 1024)
    assert env.action_space.contains(agent.predict(env.reset(seed=0)[0])[0])
    estimate = simulate(agent, env, 100_000, seed=0)
    assert (estimate.compiled, estimate.score) == (False, None)
    assert -np.inf < estimate.interval[0] < estimate.interval[1] < np.inf


@pytest.mark.parametrize(
    ("name", "levels"),
    [("ppo", 21), ("ppo", None), ("a2c", 21), ("bid-price", 21), ("actor-critic", 5)],
)
@pytest.mark.slow
def test_agents_learn_with_a_curve_and_come_back_from_a_file(name, levels):
    env = make(VOICE_VIDEO, price_levels=levels)
    curve = LearningCurve(env, checkpoints=3)
    agent = make_agent(name, n_envs=128).learn(env, 8192, curve)
    agent.save("agent.npz")
    assert score(load_agent("agent.npz"), env).profit == curve.points[-1].profit
    lost = [point.cumulative_regret for point in curve.points]
    assert len(lost) > 1
    assert (np.diff([0, *lost]) > 0).all()


@pytest.mark.parametrize("name", ["dqn", "sac", "rvi-q", "posterior-sampling"])
def test_agents_that_cannot_take_a_network_say_so(name):
    with pytest.raises(ValueError, match="cannot take a network"):
        make_agent(name).learn(make(VOICE_VIDEO))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_rounding_is_not_taken_for_memory(seed):
    torch.manual_seed(seed)
    network, env = torch.nn.Linear(3, 42), make(VOICE_VIDEO)
    chances = network(torch.as_tensor(all_observations(env))).reshape(-1, 2, 21).softmax(-1)
    assert score(network, env, False).profit == approx(score_actions(chances, env).profit, rel=1e-5)
