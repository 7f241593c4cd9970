"""Policies with memory, measured by regret gaps. Hysteresis has an exact profit to check by."""

import numpy as np
import pytest
from gymnasium import wrappers
from helpers import THRESHOLD_PROFIT, make
from pytest import approx

from spectrum_baselines import erlang_b, simulate
from spectrum_baselines.interop import lending
from spectrum_baselines.interop.wrappers.inspection import InspectedEnv
from spectrum_baselines.policies import queries
from spectrum_baselines.scoring.reading import reading

CLOSES_AT = 16
OPENS_AT = 12


def exact_profit():
    """On the paper's cell, with the state 21 × closed + occupancy."""
    generator = np.zeros((42, 42))
    income = np.zeros(42)
    for state in range(42):
        closed, n = divmod(state, 21)
        sales = 3.5 * (not closed and n < 20)
        income[state] = 6.5 * sales - 1000 * (n == 20)
        for m, rate in ((min(n + 1, 20), 10 + sales), (max(n - 1, 0), n)):
            generator[state, 21 * (m >= CLOSES_AT or (closed and m > OPENS_AT)) + m] += rate
            generator[state, state] -= rate
    balance_and_total = np.vstack([generator.T, np.ones(42)])
    stationary, *_ = np.linalg.lstsq(balance_and_total, np.eye(43)[-1], rcond=None)
    return stationary @ income + 1000 * erlang_b(10, 20)


class Hysteresis:
    def occupancy(self, observation):
        return observation

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        busy = self.occupancy(observation)
        closed = (busy >= CLOSES_AT) | ((state is not None and state) & (busy > OPENS_AT))
        return np.where(closed, 20, 13), closed


class OneAtATime(Hysteresis):
    def occupancy(self, observation):
        return int(observation)


class FirstForAll(Hysteresis):
    def occupancy(self, observation):
        return np.full(np.shape(observation), np.ravel(observation)[0])


class Peeking(Hysteresis):
    def occupancy(self, observation):
        return np.full(np.shape(observation), self.env.unwrapped.occupancy)


class SharedMemory(Hysteresis):
    closed = False

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        action, closed = super().predict(observation, self.closed)
        self.closed = np.any(closed)
        return action, 0


class Stacked(Hysteresis):
    def occupancy(self, observation):
        return observation[..., -1]


@pytest.mark.parametrize(
    ("kind", "copies"),
    [
        (Hysteresis, 20),
        (Stacked, 20),
        (OneAtATime, 1),
        (FirstForAll, 1),
        (Peeking, 1),
        (SharedMemory, 1),
    ],
)
def test_many_copies_are_used_only_where_they_act_as_one_does(kind, copies, monkeypatch):
    monkeypatch.setattr(lending, "TRIAL_STEPS", 400)  # quicker, and harder to pass
    policy = kind()
    policy.env = env = wrappers.FrameStackObservation(make(), 2) if kind is Stacked else make()
    with reading(policy, InspectedEnv(env), True) as reader:
        assert reader.by_stepping(0, 20, None).copies == copies
    low, high = simulate(policy, env, 20_000, seed=0, confidence=0.999).interval
    assert exact_profit() - 0.5 < low < exact_profit() < high < exact_profit() + 0.5


def test_by_default_the_score_is_known_to_three_thousandths():
    estimate = simulate(Hysteresis(), make(), seed=0)
    assert np.ptp(estimate.score_interval) <= 0.006
    assert estimate.score == approx(exact_profit() / estimate.optimal_profit, abs=0.003)


@pytest.mark.slow
def test_the_interval_covers_as_often_as_it_says(monkeypatch):
    monkeypatch.setattr(queries, "RANDOM_WALK_STEPS", 0)  # the sweeps alone find this memory

    def rule(busy):
        rule.closed = busy >= CLOSES_AT or (rule.closed and busy > OPENS_AT)
        return 20 if rule.closed else 13

    rule.closed = False
    env = make()
    exact = exact_profit()
    intervals = [simulate(rule, env, 4000, seed=s, confidence=0.8).interval for s in range(200)]
    assert np.mean([low < exact < high for low, high in intervals]) == approx(0.8, abs=0.08)


class SlowAverage:
    """It settles on the threshold rule, but from its first guess only after 1 / `rate` steps."""

    def __init__(self, rate):
        self.rate = rate

    def predict(self, busy, state=None, episode_start=None, deterministic=True):
        mean = (
            np.full(np.shape(busy), 20.0) if state is None else state + self.rate * (busy - state)
        )
        return np.where((mean < 17) & (busy < 15), 13, 20), mean


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e-3, 1e-4, 3e-5])
def test_the_steps_that_a_slow_memory_takes_to_settle_are_left_out(rate):
    estimate = simulate(SlowAverage(rate), make(), seed=0, confidence=0.999)
    assert estimate.interval[0] < THRESHOLD_PROFIT < estimate.interval[1]
    assert np.ptp(estimate.score_interval) <= 0.006


def test_a_run_that_ends_before_it_settles_says_so():
    with pytest.warns(UserWarning, match="still drifting"):
        assert not simulate(SlowAverage(1e-4), make(), 320_000, seed=0).settled
