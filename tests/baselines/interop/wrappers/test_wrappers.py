import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from helpers import CONTINUOUS, DAY_NIGHT, PLAIN, THRESHOLD_PROFIT, make, threshold_rule
from pytest import approx

from spectrum_baselines import score
from spectrum_env import SpectrumPricingEnv

pytestmark = pytest.mark.usefixtures("short_probes")


class FreeChannels(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return 20 - self.unwrapped.occupancy


class Guard(gymnasium.ActionWrapper):
    def action(self, action):
        return action if self.unwrapped.occupancy < 15 else 20


@pytest.mark.parametrize(
    ("build", "policy"),
    [
        (lambda: wrappers.FlattenObservation(make()), lambda hot: threshold_rule(hot.argmax())),
        (lambda: FreeChannels(make()), lambda free: threshold_rule(20 - free)),
        (lambda: Guard(make()), lambda n: 13),
        (make, ([13] * 15 + [20] * 5).__getitem__),
        (
            lambda: wrappers.RescaleAction(make(CONTINUOUS), np.float32(0), np.float32(20)),
            lambda n: np.float32([threshold_rule(n)]),
        ),
        (
            lambda: wrappers.TransformAction(make(), lambda a: [20, 13][a], spaces.Discrete(2)),
            lambda n: int(n < 15),
        ),
        (
            lambda: wrappers.NormalizeReward(wrappers.RecordEpisodeStatistics(make())),
            threshold_rule,
        ),
        (lambda: gymnasium.make_vec(PLAIN, 3), threshold_rule),
        (lambda: gymnasium.make_vec(PLAIN, 2, "sync", wrappers=[Guard]), lambda n: 13),
        (
            lambda: wrappers.vector.FlattenObservation(gymnasium.make_vec(PLAIN, 2)),
            lambda hot: threshold_rule(hot.argmax()),
        ),
        (
            lambda: wrappers.vector.TransformAction(gymnasium.make_vec(PLAIN, 2), lambda a: 20 - a),
            lambda n: 20 - threshold_rule(n),
        ),
    ],
)
def test_wrappers_are_seen_through(build, policy):
    env = build()
    assert score(policy, env).profit == approx(THRESHOLD_PROFIT, rel=1e-6)
    env.close()


def test_running_statistics_are_frozen_and_the_environment_untouched():
    env = wrappers.NormalizeObservation(make(observation="fraction"))
    env.reset(seed=0)
    for _ in range(200):
        env.step(12)
    edge = (14.5 / 20 - env.obs_rms.mean[0]) / np.sqrt(env.obs_rms.var[0])
    before = pickle.dumps(env)
    assert score(lambda x: 13 if x[0] < edge else 20, env).profit == approx(THRESHOLD_PROFIT)
    assert pickle.dumps(env) == before


def test_mistakes_are_named():
    class Changed(SpectrumPricingEnv):
        def step(self, action):
            return super().step(0)

    mixed = gymnasium.vector.SyncVectorEnv([make, lambda: make(penalty=1)])
    for policy, env, message in [
        (lambda n: 21, make(), "from 0 to 20"),
        (lambda n: [np.nan], make(CONTINUOUS), "nan"),
        (np.ones(7), make(DAY_NIGHT), r"\(3, 20\)"),
        ("ppo", make(), "must be numbers"),
        (threshold_rule, gymnasium.make("CartPole-v1"), "one of our environments"),
        (threshold_rule, mixed, "differ"),
        (threshold_rule, Changed(), "changes step"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            score(policy, env)
