from functools import partial

import numpy as np
import pytest
import torch
from gymnasium import wrappers
from helpers import PLAIN, make
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from spectrum_agents.sb3 import SpectrumVecEnv
from spectrum_baselines import all_observations, score, simulate

pytestmark = pytest.mark.usefixtures("short_probes")


def fractions(**changes):
    return SpectrumVecEnv(PLAIN, 4, observation="fraction", **changes)


def trained(algorithm, env):
    options = {"n_steps": 64, "n_epochs": 1} if algorithm is PPO else {"learning_starts": 999}
    model = algorithm("MlpPolicy", env, seed=0, **options).learn(256)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.5)
    model.save("model.zip")
    return model


def used(normaliser, steps):
    normaliser.seed(1)
    normaliser.reset()
    for _ in range(steps):
        normaliser.step(np.zeros(4, int))
    return normaliser


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_only_the_models_own_statistics_are_taken(algorithm):
    training = VecNormalize(fractions())
    model = trained(algorithm, training)
    training.save("statistics.pkl")
    seen = training.normalize_obs(np.float32(np.arange(20)[:, None] / 20))
    expected = (model.predict(seen, deterministic=True)[0] / 2).tolist()
    own = VecNormalize.load("statistics.pkl", fractions())
    loaded = algorithm.load("model.zip")
    attached = algorithm.load("model.zip", own)
    for policy in (model, loaded, attached, loaded.predict):
        assert score(policy, own).prices.tolist() == expected
    assert score(loaded, VecNormalize.load("statistics.pkl", fractions(channels=23))).score < 1

    fresh = VecNormalize(fractions(), training=False)
    for wrong in (fresh, used(VecNormalize(fractions()), 0), used(VecNormalize(fractions()), 500)):
        for policy in (model, loaded):
            for measure in (score, simulate):
                with pytest.raises(ValueError, match="statistics"):
                    measure(policy, wrong)
    with pytest.raises(ValueError, match="statistics"):
        score(algorithm.load("model.zip", fresh), fresh)
    with pytest.raises(ValueError, match="statistics"):
        score(loaded, VecNormalize(fractions(), norm_obs=False))


def test_observations_that_are_normalised_twice_are_refused():
    training = VecNormalize(fractions())
    model = trained(PPO, training)
    training.save("statistics.pkl")
    for policy in (model, PPO.load("model.zip")):
        with pytest.raises(ValueError, match="normalises its observations twice"):
            score(policy, VecNormalize.load("statistics.pkl", training))


def test_a_model_that_trained_under_two_normalisers_is_scored_under_both():
    inner = VecNormalize(fractions())
    training = VecNormalize(inner)
    model = trained(PPO, training)
    seen = training.normalize_obs(inner.normalize_obs(np.float32(np.arange(20)[:, None] / 20)))
    expected = model.predict(seen, deterministic=True)[0] / 2
    assert np.array_equal(score(model, training).prices, expected)


def test_a_partial_of_predict_brings_the_models_statistics():
    model = trained(PPO, VecNormalize(fractions()))
    expected = score(model, model.get_env()).profit
    assert score(partial(model.predict, deterministic=True), fractions()).profit == expected


def test_a_model_that_has_lost_its_evidence_gets_a_warning():
    trained(PPO, VecNormalize(fractions()))
    env = fractions()
    with pytest.warns(UserWarning, match="trained under VecNormalize"):
        score(PPO.load("model.zip", env), env)


def test_normalised_rewards_need_no_statistics():
    model = trained(PPO, VecNormalize(fractions(), norm_obs=False))
    expected = score(model, model.get_env()).profit
    assert score(PPO.load("model.zip"), fractions()).profit == expected
    with pytest.raises(ValueError, match="statistics"):
        score(PPO.load("model.zip"), used(VecNormalize(fractions()), 500))


def test_a_model_that_never_had_a_normaliser_is_not_told_to_load_one():
    trained(PPO, fractions())
    with pytest.raises(ValueError, match="trained without VecNormalize, so score it without"):
        score(PPO.load("model.zip"), used(VecNormalize(fractions()), 500))


def test_simulation_makes_the_same_checks():
    trained(PPO, VecNormalize(VecFrameStack(fractions(), 2)))
    with pytest.raises(ValueError, match="normalised observations"):
        simulate(PPO.load("model.zip"), VecFrameStack(fractions(), 2))


def test_gymnasiums_normaliser():
    def fresh():
        return wrappers.NormalizeObservation(make(observation="fraction"))

    for measure in (all_observations, lambda env: score(lambda x: 13, env)):
        with pytest.raises(ValueError, match="seen no data"):
            measure(fresh())
    env = fresh()
    other = fresh()
    model = trained(PPO, env)
    assert score(PPO.load("model.zip"), env).profit == score(model, env).profit
    other.reset(seed=0)
    with pytest.raises(ValueError, match="statistics"):
        score(model, other)


def test_a_forgotten_wrapper_gets_a_warning():
    plain = make(observation="fraction")
    model = trained(PPO, wrappers.TransformObservation(plain, lambda x: 0.9 * x + 0.001, None))
    with pytest.warns(UserWarning, match="never gives"):
        score(model, make(observation="fraction"))


def test_a_model_brings_its_statistics_only_where_they_are_not_applied_already():
    training = VecNormalize(fractions())
    model = trained(PPO, training)
    plain = make(observation="fraction")
    expected = score(model, training).profit
    for transform in (training.normalize_obs, lambda x: x):
        assert (
            score(model, wrappers.TransformObservation(plain, transform, None)).profit == expected
        )
    with pytest.raises(ValueError, match="cannot tell whether"):
        score(model, wrappers.TransformObservation(plain, lambda x: x + 0.013, None))


@pytest.mark.filterwarnings("ignore:this model was trained on")
def test_on_another_cell_only_a_model_that_was_normalised_is_refused():
    """An off-policy model keeps "original" observations even without VecNormalize."""
    model = trained(DQN, make(observation="fraction"))
    larger = make(observation="fraction", channels=30)
    for before, last in [(0.5, 0.55), (0.5, 0.45), (0.8, 0.25), (1, 0.95)]:
        model._last_original_obs = np.float32([[before]])
        model._last_obs = np.float32([[last]])
        assert score(model, larger).score <= 1
    model._last_obs = np.float32([[0.4321987]])
    with pytest.raises(ValueError, match="normalised observations"):
        score(model, larger)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_wrapper_that_leaves_its_space_is_not_taken_for_a_normaliser(algorithm):
    def shifted(channels):
        env = make(observation="fraction", channels=channels)
        return wrappers.TransformObservation(env, lambda x: x - 2.013, None)

    model = trained(algorithm, shifted(20))
    with pytest.warns(UserWarning, match="another cell"):
        assert score(model, shifted(23)).score <= 1
