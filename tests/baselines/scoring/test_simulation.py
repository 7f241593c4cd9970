import gymnasium
import numpy as np
import oracles
import pytest
from helpers import IDS, make
from scipy import stats

from spectrum_baselines import score, simulate, solve_optimal


def crowding_policy(env):
    """Optimal prices, lowered so that the cell is often full."""
    task = env.unwrapped.task
    prices = solve_optimal(task.cell).prices
    actions = task.price_range.nearest_actions(np.insert(0.8 * prices, task.cell.channels, 0, -1))
    return actions.reshape(-1, *actions.shape[prices.ndim :])


@pytest.mark.parametrize("env_id", IDS)
def test_compiled_simulation_finds_the_exact_profit(env_id):
    env = make(env_id)
    table = crowding_policy(env)
    exact = score(lambda state: table[state], env)
    estimate = simulate(lambda state: table[state], env, 100_000_000, seed=0, confidence=0.999)
    assert estimate.compiled
    assert estimate.interval[0] < exact.profit < estimate.interval[1]
    assert estimate.standard_error < 0.05 * exact.optimal_profit


def test_intervals_cover_as_often_as_they_claim():
    # Overload makes rewards strongly correlated, and the short time limit must not matter.
    env, prices = make(max_episode_steps=10, reward="expected"), np.full(20, 2.0)
    exact = oracles.profit(env.unwrapped.cell, prices)
    intervals = [simulate(prices, env, 50_000, seed=s, confidence=0.9).interval for s in range(400)]
    covered = sum(low < exact < high for low, high in intervals)
    assert stats.binomtest(covered, 400, 0.9).pvalue > 1e-3


def test_simulation_is_seeded_and_refuses_runs_too_short_to_trust():
    first, again, other = (simulate(6.0, make(), 10_000, seed=seed) for seed in (1, 1, 2))
    assert first == again != other
    with pytest.raises(ValueError, match="at least 4,000"):
        simulate(6.0, make(), 100)


def test_an_estimate_has_a_score_and_says_which_policy_it_measured():
    class Law:
        def action_distribution(self, occupancies):
            return np.tile(0.7 * np.eye(21)[17] + 0.3 * np.eye(21)[12], (len(occupancies), 1))

    for greedy in (True, False):
        estimate = simulate(Law(), make(), seed=0, deterministic=greedy, confidence=0.999)
        low, high = estimate.score_interval
        assert low < score(Law(), make(), greedy).score < high < low + 0.1
        assert (estimate.score, estimate.deterministic) == (pytest.approx((low + high) / 2), greedy)
    assert simulate(6.0, make(primary_rate=18)).score is None


def test_a_wrapper_is_not_taken_for_a_batch_because_of_its_attributes():
    class PostsSix(gymnasium.Wrapper):
        batch = 32
        num_envs = 4

        def step(self, action):
            return self.env.step(12)

    env = PostsSix(make())
    estimate = simulate(lambda n: 0, env, 50_000, seed=0, confidence=0.999)
    assert not estimate.compiled
    low, high = estimate.interval
    assert low < oracles.profit(env.unwrapped.cell, [6] * 20) < high
