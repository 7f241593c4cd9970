"""Measuring leaves environment, workers, policy and random streams as they were."""

import contextlib
import random
import threading
from collections import deque

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from helpers import PLAIN, THRESHOLD_PROFIT, make, threshold_rule
from pytest import approx
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack

from spectrum_baselines import NotExactError, RecordRegret, score, simulate
from spectrum_baselines.interop.wrappers.inspection import InspectedEnv
from spectrum_baselines.policies import queries
from spectrum_baselines.scoring.reading import reading

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning"),
    pytest.mark.usefixtures("short_probes"),
]


class Averaged(gymnasium.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.recent = deque(maxlen=3)
        self.total = np.zeros(1)
        self.noise = np.random.default_rng(0)

    def observation(self, observation):
        self.recent.append(observation)
        self.total += 1
        return np.float32(np.mean(self.recent) * self.noise.random() + 1 / (9 + self.total)) / 2


class Restless:
    def __init__(self, fails_at=None):
        self.calls = 0
        self.log = {"seen": []}
        self.fails_at = fails_at
        self.stream = np.random.default_rng(1)
        self.lock = threading.Lock()

    def __call__(self, observation):
        self.calls += 1
        if self.calls == self.fails_at:
            raise ZeroDivisionError
        self.log["seen"].append(observation)
        draws = self.stream.random(), random.random(), np.random.rand(), torch.rand(1).item()  # noqa: NPY002
        return int(5 * sum(draws))


def one(wrap):
    return lambda: wrap(Monitor(make(observation="fraction", max_episode_steps=7)))


FORMS = {
    "single": lambda build: build(),
    "sync": lambda build: gymnasium.vector.SyncVectorEnv([build] * 2),
    "async": lambda build: gymnasium.vector.AsyncVectorEnv([build] * 2, context="fork"),
    "native": lambda _: gymnasium.make_vec(PLAIN, 2, observation="fraction", max_episode_steps=7),
    "dummy": lambda build: VecFrameStack(DummyVecEnv([build] * 2), 2),
    "subproc": lambda build: SubprocVecEnv([build] * 2, "fork"),
}


@pytest.mark.parametrize("wrap", [lambda env: env, Averaged], ids=["plain", "memory"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_a_run_goes_on_as_if_it_had_not_been_measured(form, wrap):
    def run(is_measured):
        random.seed(0)
        np.random.seed(0)  # noqa: NPY002
        torch.manual_seed(0)
        env = FORMS[form](one(wrap))
        policy = Restless()
        history = []
        if hasattr(env, "step_wait") and form != "async":
            env.seed(0)
            env.reset()
        else:
            env.reset(seed=0)
        for step in range(20):
            if is_measured and step == 7:  # just after a truncation
                with pytest.raises(NotExactError):
                    score(policy, env)
                with contextlib.suppress(ZeroDivisionError):
                    simulate(Restless(fails_at=50), env)
                assert not simulate(policy, env, 4000, seed=0).deterministic
            action = policy(step)
            observation, reward, *ends, _ = env.step(action if form == "single" else [action] * 2)
            history.append(repr((action, observation, reward, ends)))
            if form == "single" and ends[1]:
                env.reset()
        env.close()
        return history, policy.calls, policy.log

    assert run(True) == run(False)


def test_recorders_see_nothing(tmp_path):
    env = RecordRegret(Monitor(wrappers.FrameStackObservation(make(), 2), "log"))
    simulate(lambda frames: 13, env, 4000)
    env.close()
    assert env.steps == 0
    assert env.score is None
    assert (tmp_path / "log.monitor.csv").read_text().count("\n") == 2  # its header


def test_every_tick_is_counted_however_a_wrapper_reaches_the_core():
    class ThreeTicks(gymnasium.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.core = env.unwrapped

        def step(self, action):
            self.core.step(1)
            self.unwrapped.step(2)
            return self.env.step(action)

    counted = []

    def price_posted(phases, occupancies, prices):
        counted.extend(prices)
        return prices

    env = ThreeTicks(make())
    with reading(lambda n: 12, InspectedEnv(env), True) as reader:
        assert reader.by_stepping(0, 1, price_posted).mean_rewards(2) == approx([2.5])
    assert counted == [0.5, 1, 6] * 2


@pytest.mark.slow
def test_a_function_with_memory_follows_one_copy_of_a_batch():
    class Counting:
        """Its last observation must be the older frame of the next one."""

        last = None

        def __call__(self, frames):
            assert self.last in (None, frames[0])
            self.last = frames[1]
            return threshold_rule(round(20 * frames[1]))

    envs = VecFrameStack(DummyVecEnv([lambda: make(observation="fraction")] * 3), 2)
    low, high = simulate(Counting(), envs, 10_000, seed=0, confidence=0.999).interval
    assert 0 < low < THRESHOLD_PROFIT < high


@pytest.mark.parametrize("form", ["sync", "async", "native"])
@pytest.mark.slow
def test_a_simulated_policy_may_read_the_batch(form, monkeypatch):
    monkeypatch.setattr(queries, "RANDOM_WALK_STEPS", 500)  # enough to find so rare a chance
    envs = FORMS[form](one(lambda env: env))

    def policy(_):
        return threshold_rule(envs.get_attr("occupancy")[0]) - (random.random() < 0.01)

    random.seed(0)
    estimate = simulate(policy, envs, 30_000, seed=0, confidence=0.999)
    envs.close()
    assert not estimate.compiled
    assert 0 < estimate.interval[0] < THRESHOLD_PROFIT < estimate.interval[1]
