import pickle

import gymnasium
import numpy as np
import oracles
import pytest
from gymnasium import spaces, wrappers
from helpers import CONTINUOUS, DAY_NIGHT, FORMS, IDS, PLAIN, REFERENCE, make
from pytest import approx

from spectrum_baselines import (
    NotExactError,
    score,
    simulate,
    solve_optimal,
    solve_static,
    solve_threshold,
)
from spectrum_env import Cell, SpectrumPricingEnv

CHANCE = np.random.default_rng(0)
PAPER = REFERENCE["cells"][1]
THRESHOLD_PROFIT = oracles.profit(Cell(), [6.5] * 15 + [10] * 5)


def threshold_rule(occupancy):
    return 13 if occupancy < 15 else 20


def test_a_function_is_scored_against_both_optima():
    result = score(threshold_rule, make())
    assert result.profit == approx(THRESHOLD_PROFIT, rel=1e-12)
    assert result.optimal_profit == approx(PAPER["optimal_profit_21_prices"], rel=1e-12)
    assert result.optimal_profit_all_prices == approx(PAPER["optimal_profit"], rel=1e-12)
    assert result.score == result.profit / result.optimal_profit
    assert result.regret == approx(result.regret_by_occupancy.sum())
    assert (result.deterministic, result.price_levels) == (True, 21)


def test_scores_are_never_clipped_and_none_without_an_optimum():
    assert score(lambda n: 0, make()).score == approx(oracles.profit(Cell(), [0] * 20) / 13.132226)
    assert score(lambda n: 20, make()).score == 0
    assert score(lambda n: 3, make(primary_rate=18)).score is None


def test_prices_off_the_grid_compete_with_all_prices():
    result = score(solve_optimal(Cell()), make())
    assert (result.price_levels, result.score) == (None, approx(1))
    assert score(solve_optimal(Cell(), 21).prices, make()).price_levels == 21


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("env_id", IDS)
def test_baselines_act_in_every_form(env_id, form):
    env = make(env_id, observation=form, channels=30)
    task = env.unwrapped.task
    for solve in (solve_optimal, solve_threshold, solve_static):
        solution = solve(task.cell, task.price_levels)
        assert env.action_space.contains(solution.predict(env.reset(seed=0)[0])[0])
        acted = score(lambda observation, s=solution: s.predict(observation)[0], env)
        assert acted.prices == approx(solution.prices, abs=1e-5)


def test_a_baseline_on_other_prices_is_told_how_to_act():
    env, solution = make(), solve_threshold(Cell())
    occupancy = env.reset(seed=0)[0]
    with pytest.raises(ValueError, match="price_levels=21"):
        env.step(solution.predict(occupancy)[0])
    assert score(solution.for_env(env), env).profit == approx(THRESHOLD_PROFIT)


def test_box_actions_are_clipped_as_the_simulator_clips_them():
    result = score(
        lambda n: np.array([-3.0 if n < 5 else 0.25 if n < 15 else 9.0]), make(CONTINUOUS)
    )
    assert list(result.prices) == [0] * 5 + [6.25] * 10 + [10] * 5


class Coin:
    """Posts 4 or 7 at random below 15 busy channels."""

    def action_distribution(self, occupancies):
        chances = np.zeros((len(occupancies), 21))
        chances[occupancies < 15, 8], chances[occupancies < 15, 14] = 0.25, 0.75
        chances[occupancies >= 15, 20] = 1
        return chances

    def predict(self, occupancy, state=None, episode_start=None, deterministic=True):
        return 14 if occupancy < 15 else 20, None


def test_a_stochastic_policy_is_scored_by_its_mean_demand_and_revenue():
    result = score(Coin(), make(), deterministic=False)
    demand, revenue = 0.25 * 6 + 0.75 * 3, 0.25 * 24 + 0.75 * 21
    law = oracles.law([10 + demand] * 15 + [10] * 5, 1)
    expected = revenue * sum(law[:15]) - 1000 * (law[20] - oracles.law([10] * 20, 1)[20])
    assert result.profit == approx(float(expected))
    assert result.regret == approx(result.regret_by_occupancy.sum())
    assert (result.deterministic, result.prices[0]) == (False, 6.25)
    assert score(Coin(), make()).prices[0] == 7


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
        (lambda: gymnasium.make_vec(PLAIN, 2, "async", {"context": "spawn"}), threshold_rule),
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
        self.closes_at, self.closed = closes_at, False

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
