"""The scoring of Stable-Baselines3's models."""

import numpy as np
import oracles
import pytest
import torch
from gymnasium.spaces import Dict
from gymnasium.wrappers import TransformObservation
from helpers import CONTINUOUS, PLAIN, THRESHOLD_PROFIT, make, python, threshold_rule
from pytest import approx
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.distributions import StateDependentNoiseDistribution
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecExtractDictObs,
    VecFrameStack,
    VecNormalize,
)

from spectrum_agents.sb3 import SpectrumVecEnv
from spectrum_baselines import NotExactError, score, simulate
from spectrum_baselines.interop.wrappers.inspection import InspectedEnv
from spectrum_baselines.scoring.reading import reading
from spectrum_env import Cell


def scrambled(algorithm, env, **options):
    """A model whose actions vary from state to state, with no training."""
    model = algorithm("MlpPolicy", env, seed=0, **options)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.25)
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "env_id"),
    [(PPO, PLAIN), (A2C, CONTINUOUS), (DQN, PLAIN), (SAC, CONTINUOUS)],
)
def test_models_score_as_their_own_actions_do(algorithm, env_id):
    cell = Cell(4, 1, 10)
    env = make(env_id, cell=cell)
    model = scrambled(algorithm, env)
    model.exploration_rate = 0.3

    def prices(actions):
        return actions / 2 if env_id == PLAIN else 5 * (actions[..., 0].astype(float) + 1)

    greedy = prices(model.predict(np.arange(4), deterministic=True)[0])
    assert score(model, env).profit == approx(oracles.profit(cell, greedy), rel=1e-5)

    # DQN tosses one coin for a whole batch, so it needs many batches.
    batches = 2000 if algorithm is DQN else 1
    batch = np.tile(np.arange(4), 20_000 // batches)
    drawn = np.array([prices(model.predict(batch)[0]) for _ in range(batches)]).reshape(-1, 4)
    demands = (10 - drawn).mean(axis=0)
    revenues = (drawn * (10 - drawn)).mean(axis=0)
    stationary = np.array(oracles.law(1 + demands, 1), float)
    sampled = stationary[:4] @ revenues - 10 * (stationary[4] - float(oracles.law([1] * 4, 1)[4]))
    result = score(model, env, deterministic=False)
    assert not result.deterministic
    assert result.prices == approx(drawn.mean(axis=0), abs=0.1)
    assert result.profit == approx(sampled, abs=0.1)


def test_a_model_under_vec_normalize_needs_and_uses_its_statistics():
    training = VecNormalize(make_vec_env(PLAIN, 2, env_kwargs={"observation": "fraction"}))
    model = PPO("MlpPolicy", training, n_steps=64, seed=0).learn(256)
    model.policy.load_state_dict(scrambled(PPO, make(observation="fraction")).policy.state_dict())
    model.save("model.zip")
    training.save("statistics.pkl")
    seen = training.normalize_obs(np.float32(np.arange(20)[:, None] / 20))
    expected = model.predict(seen, deterministic=True)[0] / 2
    count = training.obs_rms.count

    plain = make(observation="fraction")
    loaded = PPO.load("model.zip")
    frozen = VecNormalize.load("statistics.pkl", SpectrumVecEnv(observation="fraction"))
    for policy, env in ((model, training), (model, plain), (loaded, frozen)):
        assert np.array_equal(score(policy, env).prices, expected)
    assert not np.array_equal(score(loaded.policy, plain).prices, expected)
    assert training.obs_rms.count == count
    with pytest.raises(ValueError, match="VecNormalize"):
        score(loaded, plain)


@pytest.mark.slow
def test_models_that_do_not_fit_or_have_memory_are_refused():
    with pytest.raises(ValueError, match="Discrete"):
        score(PPO("MlpPolicy", make()), make(price_levels=31))
    with pytest.raises(NotExactError, match=r"gSDE.*simulate.*deterministic=False"):
        score(PPO("MlpPolicy", make(CONTINUOUS), use_sde=True), make(CONTINUOUS), False)

    stacked = VecFrameStack(SpectrumVecEnv(PLAIN, 5, observation="fraction"), 3)
    model = PPO("MlpPolicy", stacked)
    with torch.no_grad():
        model.policy.action_net.bias[4] = 100
    with pytest.raises(NotExactError, match="VecFrameStack"):
        score(model, stacked)
    low, high = simulate(model, stacked, 8_000, seed=0, confidence=0.999).interval
    assert low < oracles.profit(Cell(), [2] * 20) < high < 0


@pytest.mark.slow
def test_scoring_survives_rl_zoos_patches_to_gymnasium():
    printed = python(
        "import gymnasium, rl_zoo3\n"
        "from spectrum_baselines import score\n"
        "print(score(lambda n: 20, gymnasium.make('SpectrumPricing-v0')).score)"
    )
    assert printed == "0.0\n"


def test_a_key_picked_from_a_dict_observation():
    def build():
        env = make()
        return TransformObservation(env, lambda n: {"busy": n}, Dict(busy=env.observation_space))

    env = VecExtractDictObs(DummyVecEnv([build] * 2), "busy")
    assert score(threshold_rule, env).profit == approx(THRESHOLD_PROFIT)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (PPO, {"n_steps": 10, "batch_size": 10, "sde_sample_freq": 4}),
        (A2C, {"n_steps": 7}),
        (SAC, {"train_freq": 5, "sde_sample_freq": 3, "buffer_size": 1}),
    ],
)
def test_exploration_noise_is_drawn_at_the_steps_at_which_training_draws_it(
    algorithm, options, monkeypatch
):
    env = make(CONTINUOUS, observation="fraction")
    model = algorithm("MlpPolicy", env, use_sde=True, seed=0, **options)
    draws = []
    monkeypatch.setattr(algorithm, "train", lambda *_, **__: None)
    monkeypatch.setattr(
        StateDependentNoiseDistribution,
        "sample_weights",
        lambda *_, **__: draws.append(env.unwrapped.elapsed),
    )
    model.learn(30)
    in_training = sorted({step for step in draws if step < 30})

    in_scoring = []
    with reading(model, InspectedEnv(env), deterministic=False) as reader:
        rollout = reader.by_stepping(0, 1, None)
        for step in range(30):
            draws.clear()
            rollout.mean_rewards(1)
            in_scoring += [step] * len(draws)
    assert in_scoring == in_training
    assert len(in_scoring) > 4


def test_the_last_draw_of_exploration_noise_does_not_matter():
    env = make(CONTINUOUS, observation="fraction")
    model = PPO("MlpPolicy", env, use_sde=True, sde_sample_freq=4, seed=0)
    first = simulate(model, env, 4000, seed=0, deterministic=False)
    model.policy.reset_noise()
    noise = model.policy.action_dist.exploration_mat
    assert simulate(model, env, 4000, seed=0, deterministic=False) == first
    assert model.policy.action_dist.exploration_mat is noise
    with pytest.raises(ValueError, match="whole model"):
        simulate(model.policy, env, deterministic=False)


class Holder:
    def __init__(self, model):
        self.model = model

    def __call__(self, seen):
        return self.model.predict(seen, deterministic=False)[0]


def test_exploration_noise_is_drawn_again_for_an_object_that_holds_the_model():
    env = make(CONTINUOUS, observation="fraction")
    model = PPO("MlpPolicy", env, use_sde=True, sde_sample_freq=1, seed=0)
    with pytest.raises(NotExactError, match="gSDE"):
        score(Holder(model), env, deterministic=False)
    first = simulate(Holder(model), env, 4000, seed=0, deterministic=False)
    model.policy.reset_noise()
    assert simulate(Holder(model), env, 4000, seed=0, deterministic=False) == first
    assert not first.deterministic


def test_exploration_noise_that_cannot_be_drawn_again_gets_a_warning(short_probes):
    env = make(CONTINUOUS, observation="fraction")
    model = PPO("MlpPolicy", env, use_sde=True, seed=0)
    for policy in (lambda seen: model.predict(seen)[0], Holder(model.policy)):
        with pytest.warns(UserWarning, match="stays at its last draw"):
            score(policy, env, deterministic=False)


def test_a_q_network_without_its_model_is_reported_as_greedy(short_probes):
    model = scrambled(DQN, make(), buffer_size=1)
    result = score(model.policy, PLAIN, deterministic=False)
    assert result.deterministic
    assert result.profit == score(model, PLAIN).profit
