"""Scores where observations hold the last event and price."""

from pathlib import Path

import numpy as np
import pytest
from helpers import DAY_NIGHT, HIDDEN_LOAD, SMALL_CHANGING_LOAD, make, threshold_rule
from pytest import approx
from stable_baselines3 import PPO

from spectrum_baselines import (
    NotExactError,
    all_observations,
    score,
    simulate,
    solve_memoryless,
    solve_optimal,
)
from spectrum_env import scenario


def by_occupancy(seen):
    return threshold_rule(round(20 * seen[0]))


def test_a_policy_that_ignores_the_past_keeps_its_exact_score():
    result = score(by_occupancy, make(HIDDEN_LOAD))
    released = score(threshold_rule, make(DAY_NIGHT, observe_phase=False))
    assert (result.score, result.optimum_is_upper_bound) == (released.score, True)
    blind = solve_memoryless(scenario("hidden-load"), 21)
    assert round(score(blind, make(HIDDEN_LOAD)).score, 4) == 0.9116
    assert score(lambda seen: blind.predict(seen)[0], make(HIDDEN_LOAD)).profit == blind.profit


@pytest.mark.parametrize(
    "is_stirred",
    [
        lambda seen: seen[2] == 1,
        lambda seen: seen[-1] > 0.9,
        lambda seen: seen[5] == 1 and round(20 * seen[-1]) == 13 and round(20 * seen[0]) == 9,
    ],
)
def test_any_use_of_the_past_is_memory(is_stirred):
    with pytest.raises(NotExactError, match="last event or the last price"):
        score(lambda seen: 0 if is_stirred(seen) else by_occupancy(seen), make(HIDDEN_LOAD))


@pytest.mark.slow
def test_a_mediocre_policy_is_simulated_closely_and_without_bias():
    class Remembering:
        def predict(self, seen, state=None, episode_start=None, deterministic=True):
            return np.where(seen[..., 0] < 0.84, 13, 20), 0

    exact = score(lambda seen: Remembering().predict(seen)[0], make(HIDDEN_LOAD)).score
    estimate = simulate(Remembering(), make(HIDDEN_LOAD), seed=0)
    assert 0 < exact < 0.7
    assert np.ptp(estimate.score_interval) <= 0.006
    assert estimate.score == approx(exact, abs=0.0045)


def test_nothing_is_read_from_a_part_of_the_observations():
    with pytest.raises(NotExactError, match="beside the state"):
        all_observations(make(HIDDEN_LOAD))
    with pytest.raises(NotExactError, match="too many"):
        score(lambda seen: np.zeros(1), make(HIDDEN_LOAD, price_levels=None))
    with pytest.raises(ValueError, match="depend on the phase"):
        solve_optimal(scenario("hidden-load"), 21).predict(3)


@pytest.mark.slow
def test_a_saved_network_is_not_taken_for_one_that_trained_under_wrappers():
    """Neither call may warn that the model trained on other observations."""
    Path("small.toml").write_text(SMALL_CHANGING_LOAD)
    trained_in = make(HIDDEN_LOAD, scenario="small.toml")
    PPO("MlpPolicy", trained_in, n_steps=64, seed=0).learn(64).save("model.zip")
    model = PPO.load("model.zip")
    env = make(HIDDEN_LOAD, scenario="small.toml")
    with pytest.raises(NotExactError, match="last event"):
        score(model, env)
    assert not simulate(model, env, 20_000, seed=0).compiled
