import gymnasium
import numpy as np
import oracles
import pytest
from gymnasium import wrappers
from helpers import make, threshold_rule

from spectrum_baselines import NotExactError, score, simulate
from spectrum_env import Cell

CHANCE = np.random.default_rng(0)


class Smoothed(gymnasium.ObservationWrapper):
    last = 0

    def observation(self, observation):
        self.last = (self.last + observation) // 2
        return self.last


class Earnings(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return observation if self.unwrapped.earnings < 500 else 0


class Skip(gymnasium.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Hysteresis:
    def __init__(self, closes_at):
        self.closes_at = closes_at
        self.closed = False

    def __call__(self, occupancy):
        self.closed = occupancy >= self.closes_at or (self.closed and occupancy > 12)
        return 20 if self.closed else 13


class Recurrent:
    def predict(self, occupancy, state=None, episode_start=None, deterministic=True):
        return threshold_rule(occupancy), (state or 0) + 1


@pytest.mark.parametrize(
    ("policy", "wrap"),
    [
        (threshold_rule, lambda env: wrappers.FrameStackObservation(env, 2)),
        (threshold_rule, lambda env: wrappers.DelayObservation(env, 1)),
        (threshold_rule, wrappers.TimeAwareObservation),
        (threshold_rule, lambda env: wrappers.StickyAction(env, 0.001)),
        (threshold_rule, Smoothed),
        (threshold_rule, Earnings),
        (threshold_rule, Skip),
        (Hysteresis(16), lambda env: env),
        (Hysteresis(20), lambda env: env),
        (Recurrent(), lambda env: env),
        (lambda n: 13 + (CHANCE.random() < 0.01), lambda env: env),
    ],
)
def test_what_cannot_be_read_exactly_is_refused_with_an_offer(policy, wrap):
    with pytest.raises(NotExactError, match="simulate"):
        score(policy, wrap(make()))


@pytest.mark.parametrize(
    ("policy", "wrap"),
    [
        (
            lambda frames: threshold_rule(frames[-1]),
            lambda env: wrappers.FrameStackObservation(env, 2),
        ),
        (Recurrent(), lambda env: wrappers.TransformReward(env, lambda reward: 0.0)),
    ],
)
def test_simulation_takes_over_and_ignores_time_limits_and_reward_wrappers(policy, wrap):
    env = wrap(make(max_episode_steps=5, reward="expected", penalty=10))
    estimate = simulate(policy, env, 100_000, seed=0, confidence=0.999)
    exact = oracles.profit(Cell(penalty=10), [6.5] * 15 + [10] * 5)
    assert not estimate.compiled
    assert exact - 1.5 < estimate.interval[0] < exact < estimate.interval[1] < exact + 1.5
