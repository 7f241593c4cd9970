import gymnasium
import numpy as np
import oracles
import pytest
from helpers import (
    CONTINUOUS,
    DAY_NIGHT,
    FORMS,
    IDS,
    REFERENCE,
    THRESHOLD_PROFIT,
    make,
    threshold_rule,
)
from pytest import approx

from spectrum_baselines import (
    all_observations,
    score,
    score_actions,
    solve_optimal,
    solve_static,
    solve_threshold,
)
from spectrum_env import Cell

PAPER = REFERENCE["cells"][1]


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
@pytest.mark.usefixtures("short_probes")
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


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("env_id", IDS)
def test_two_lines_score_any_framework(env_id, form):
    env = make(env_id, observation=form)
    task, observations = env.unwrapped.task, all_observations(env)
    assert len(observations) == (task.cell.channels + 1) * len(task.cell.phases)
    assert env.observation_space.contains(observations[-1])
    best = solve_optimal(task.cell, task.price_levels)
    assert score_actions(best.predict(observations)[0], env).profit == approx(best.profit)


def test_rows_of_chances_are_a_stochastic_policy():
    chances = Coin().action_distribution(all_observations(Cell()))
    result = score_actions(chances, Cell())
    assert (result.profit, result.deterministic) == (score(Coin(), make(), False).profit, False)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([13] * 20, "21 rows"),
        (13, "21 rows"),
        ([6.5] * 21, "integer from 0 to 20"),
        (np.ones((21, 21)), "softmax"),
        (np.full((21, 20), 0.05), "row of probabilities"),
    ],
)
def test_rows_that_are_neither_actions_nor_chances(actions, message):
    with pytest.raises(ValueError, match=message):
        score_actions(actions, make())


def test_rows_cannot_tell_hidden_phases_apart():
    env = make(DAY_NIGHT, observe_phase=False)
    actions = [threshold_rule(n) for n in all_observations(env)]
    assert score_actions(actions, env).profit == score(threshold_rule, env).profit
    with pytest.raises(ValueError, match="hides"):
        score_actions(np.repeat([10, 13, 20], 21), env)


def test_whole_numbers_that_look_like_actions_get_a_warning():
    for actions in ([13] * 15 + [20] * 5, np.full(20, 8), np.full(20, 13.0)):
        with pytest.warns(UserWarning, match="score_actions"):
            score(actions, make())
    for prices in ([7] * 15 + [10] * 5, np.full(20, 8.0), 7):
        assert score(prices, make()).prices[0] == np.ravel(prices)[0]


def test_prices_that_skip_an_action_wrapper_get_a_warning():
    env = gymnasium.wrappers.TransformAction(make(), lambda action: 20 - action, None)
    with pytest.warns(UserWarning, match="without TransformAction"):
        assert score(solve_optimal(Cell(), 21), env).score == approx(1)
