"""Every way to measure a policy makes the same charge for breaking a limit on blocking."""

import gymnasium
import limit_oracles
import numpy as np
import oracles
import pytest
from helpers import LIMITED, POLICIES, make
from limit_oracles import limited
from pytest import approx

from spectrum_baselines import (
    LearningCurve,
    RecordRegret,
    RecordVectorRegret,
    score,
    simulate,
    solve_optimal,
)
from spectrum_env import scenario

pytestmark = pytest.mark.usefixtures("short_probes")
CELL = scenario("blocking-limit")
REFERENCE = POLICIES["blocking_limits"][0]
GREEDY = np.full(20, 5.0)
CAUTIOUS = np.where(np.arange(20) < 13, 6.0, 10.0)
SEVERAL_LIMITS = {
    "day-night": limited(scenario("day-night"), [0.01, 0.01, 0.04], penalty=5),
    "voice-video": limited(scenario("voice-video"), [0.0026, 0.03], penalty=0),
}


def expected_score(prices):
    excess = max(limit_oracles.blocking(CELL, prices)[0] - 0.01, 0)
    charge = 2 * REFERENCE["shadow_penalty"][0] * 10 * excess
    return (oracles.profit(CELL, prices) - charge) / REFERENCE["optimal_profit"]


class Remembering:
    """Posts a table of prices, but returns a state, so that it has to be stepped."""

    def __init__(self, prices):
        self.actions = np.append(2 * prices, 20).astype(int)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.actions[observation], np.zeros(np.shape(observation))


@pytest.mark.parametrize(("prices", "keeps_limit"), [(GREEDY, False), (CAUTIOUS, True)])
def test_the_score_is_charged_and_the_profit_is_not(prices, keeps_limit):
    result = score(prices, CELL)
    assert result.keeps_limit is keeps_limit
    assert result.profit == approx(oracles.profit(CELL, prices))
    assert result.score == approx(expected_score(prices), abs=2e-5)
    assert result.regret == approx((1 - result.score) * result.optimal_profit)
    assert result.regret == approx(result.regret_by_occupancy.sum() + result.limit_regret)
    curve = LearningCurve(CELL)
    curve.checkpoint(prices, steps=1)
    assert curve.points[0][1:4] == approx((result.score, result.profit, result.regret))


@pytest.mark.parametrize("model", [CELL, *SEVERAL_LIMITS.values()], ids=["cell", *SEVERAL_LIMITS])
def test_the_optimum_scores_1_and_nothing_scores_more(model):
    best = solve_optimal(model, 21)
    result = score(best, model)
    assert (result.score, result.keeps_limit, result.deterministic) == (approx(1), True, False)
    for factor in (0, 0.9, 1.1):
        penalties = np.atleast_1d(factor * best.shadow_penalty)
        streams = zip(limit_oracles.streams(model), penalties, strict=True)
        near = limit_oracles.with_penalties(model, [part.penalty + more for part, more in streams])
        assert score(solve_optimal(near, 21), model).score < 1


@pytest.mark.parametrize("name", SEVERAL_LIMITS)
def test_blocking_by_phase_and_by_type(name):
    model = scenario(name)
    prices = np.multiply(model.max_price, 0.5)
    result = score(prices, model)
    by_phase, by_type = result.primary_blocking_by_phase, result.primary_blocking_by_type
    several, pooled = (by_phase, by_type) if name == "day-night" else (by_type, by_phase)
    assert several == approx(limit_oracles.blocking(model, prices))
    assert pooled == approx([result.primary_blocking])
    assert (result.keeps_limit, result.limit_charge) == (True, 0)


@pytest.mark.parametrize("prices", [GREEDY, CAUTIOUS], ids=["breaks", "keeps"])
def test_simulation_brackets_the_exact_score(prices):
    exact = score(prices, CELL)
    for policy, is_compiled in ((prices, True), (Remembering(prices), False)):
        estimate = simulate(policy, CELL, steps=300_000, seed=0)
        low, high = estimate.score_interval
        assert low < exact.score < high < low + 0.15
        assert estimate.interval[0] < exact.profit < estimate.interval[1]
        assert estimate.blocking == approx([exact.primary_blocking], rel=0.1)
        assert (estimate.compiled, estimate.keeps_limit) == (is_compiled, exact.keeps_limit)


@pytest.mark.parametrize("name", SEVERAL_LIMITS)
def test_recorded_regret_and_stretches_agree_with_the_score(name):
    model = SEVERAL_LIMITS[name]
    exact = score(np.multiply(model.max_price, 0.6), model)
    assert exact.limit_charge > 0.1 * exact.optimal_profit
    envs = RecordVectorRegret(gymnasium.make_vec(LIMITED, 200, cell=model, max_episode_steps=-1))
    curve = LearningCurve(model)
    envs.reset(seed=0)
    actions = np.full(envs.action_space.shape, 12)
    for _ in range(600):  # so that the count starts from the policy's own long run
        envs.env.step(actions)
    for _ in range(1200):
        states = [np.array(envs.unwrapped.get_attr(name)) for name in ("phase", "occupancy")]
        envs.step(actions)
        curve.count(*states, np.array(envs.unwrapped.get_attr("price")))
    curve.checkpoint(solve_optimal(model, 21), steps=envs.steps)
    assert envs.regret == approx(exact.regret, rel=0.1)
    assert curve.stretches[0].score == approx(envs.score)
    assert curve.stretches[0].profit == approx(exact.profit, rel=0.03)


def test_a_single_environment_records_what_a_batch_does():
    env = RecordRegret(make(LIMITED))
    envs = RecordVectorRegret(gymnasium.make_vec(LIMITED, 1))
    env.reset(seed=3)
    envs.reset(seed=3)
    for _ in range(200):
        env.step(6)
        envs.step(np.array([6]))
    assert env.cumulative_regret == approx(envs.cumulative_regret)
    assert env.regret_by_type == approx(envs.regret_by_type)


def test_rounding_prices_warns_if_it_breaks_the_limit():
    with pytest.warns(UserWarning, match="breaks max_blocking; solve with price_levels=21"):
        rounded = solve_optimal(CELL).for_env(LIMITED)
    assert not score(rounded, LIMITED).keeps_limit
    assert score(solve_optimal(CELL, 21).for_env(LIMITED), LIMITED).keeps_limit
