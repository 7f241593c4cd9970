"""Scores where observations hold the last event and price."""

from itertools import product
from pathlib import Path

import gymnasium
import numpy as np
import oracles
import pytest
from helpers import (
    DAY_NIGHT,
    HIDDEN_LOAD,
    SMALL_CHANGING_LOAD,
    make,
    modulated_cells,
    threshold_rule,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import softmax
from stable_baselines3 import PPO

from spectrum_baselines import (
    BatchPolicy,
    NotExactError,
    RecordVectorRegret,
    all_observations,
    score,
    score_actions,
    simulate,
    solve_memoryless,
    solve_optimal,
)
from spectrum_baselines.scoring.gaps import DenoisedReward, RegretGaps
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


def test_so_does_a_random_policy_that_ignores_the_past():
    uniform = BatchPolicy(lambda seen: np.zeros((len(seen), 21)), "logits")
    hidden, shown = (score(uniform, name, deterministic=False) for name in (HIDDEN_LOAD, DAY_NIGHT))
    assert hidden.profit == approx(shown.profit, rel=1e-12)


def test_a_policy_that_acts_on_the_last_event_has_the_reference_profit():
    """The reference comes from a separate sparse solve over all 6,615 states."""

    def rule(seen):
        return np.where(seen[..., 0] > 0.74, 20, np.where(seen[..., 4] == 1, 16, 13))

    for policy in (BatchPolicy(rule), lambda seen: int(rule(seen))):
        result = score(policy, HIDDEN_LOAD)
        assert result.profit == approx(8.46303232335014, rel=1e-12)
        assert result.regret_by_occupancy.sum() == approx(result.regret)


def dense_profit(cell, levels, chances_after):
    """From the chain of phase, occupancy and the whole observation, by squaring its matrix."""
    prices = np.linspace(cell.min_price, cell.max_price, levels)
    last_steps = [(None, 0), *product(range(5), range(levels))]
    states = list(product(range(len(cell.phases)), range(cell.channels + 1), last_steps))
    number = {state: index for index, state in enumerate(states)}
    moves = np.zeros((len(states), len(states)))
    rewards = np.zeros(len(states))
    for row, (phase, busy, (event, last)) in enumerate(states):
        seen = [busy / cell.channels, *(event == each for each in range(5)), last / (levels - 1)]
        load = cell.phases[phase]
        is_full = busy == cell.channels
        for level, chance in enumerate(chances_after(np.array([seen], np.float32))[0]):
            sales = 0 if is_full else load.demand(prices[level])
            rates = [
                (phase, busy + (not is_full), 2 if is_full else 1, load.primary_rate),
                (phase, busy + (not is_full), 3, sales),
                (phase, max(busy - 1, 0), 4, busy * cell.service_rate),
                *((other, busy, 0, rate) for other, rate in enumerate(cell.switch_rates[phase])),
            ]
            rates.append((phase, busy, 0, cell.tick_rate - sum(rate[-1] for rate in rates)))
            for to_phase, to_busy, seen_event, rate in rates:
                moves[row, number[to_phase, to_busy, (seen_event, level)]] += chance * rate
            penalties = is_full * load.primary_rate * load.penalty
            rewards[row] += chance * (sales * prices[level] - penalties)

    moves = (moves.clip(0) / cell.tick_rate + np.eye(len(states))) / 2
    for _ in range(60):
        moves = moves @ moves
        moves /= moves.sum(axis=1, keepdims=True)
    rejecting = score(cell.max_price, cell).stationary
    starts = [number[phase, busy, (None, 0)] for phase, busy in np.ndindex(rejecting.shape)]
    base_loss = rejecting[:, -1] @ [load.primary_rate * load.penalty for load in cell.phases]
    return rejecting.ravel() @ moves[starts] @ rewards + base_loss


@settings(max_examples=12)
@given(modulated_cells().filter(lambda cell: cell.channels < 5), st.integers(0, 999), st.booleans())
def test_any_network_without_memory_earns_what_the_dense_chain_gives(cell, seed, is_greedy):
    weights = np.random.default_rng(seed).normal(0, 2, (7, 3))

    def chances(seen):
        logits = seen @ weights
        return np.eye(3)[logits.argmax(axis=1)] if is_greedy else softmax(logits, axis=1)

    env = make(HIDDEN_LOAD, cell=cell, price_levels=3)
    result = score(BatchPolicy(lambda seen: seen @ weights, "logits"), env, is_greedy)
    assert result.profit == approx(dense_profit(cell, 3, chances), rel=1e-7, abs=1e-8)


def test_a_policy_that_keeps_its_first_price_earns_the_mean_over_its_starts():
    def keeping(seen):
        first = np.where(seen[:, 0] < 0.4, 15, 19)
        return np.where(seen[:, 1:6].any(axis=1), np.rint(20 * seen[:, 6]).astype(int), first)

    cell = scenario("hidden-load")
    starts_low = score(cell.max_price, cell).stationary[:, :8].sum()
    low, high = (oracles.dense_profit(cell, price) for price in (7.5, 9.5))
    expected = starts_low * low + (1 - starts_low) * high
    assert score(BatchPolicy(keeping), HIDDEN_LOAD).profit == approx(expected)


@pytest.mark.slow
def test_the_real_environment_shows_the_exact_regret_of_a_policy_that_steps_its_price():
    def stepping(seen):
        change = 3 * seen[:, 2] + 20 * seen[:, 3] - 2 * seen[:, 5] + 3 * (seen[:, 0] > 0.7)
        return np.rint(20 * seen[:, 6] + change).clip(10, 20).astype(int)

    envs = gymnasium.make_vec(HIDDEN_LOAD, 2000, max_episode_steps=-1)
    seen, _ = envs.reset(seed=0)
    for step in range(5000):
        if step == 1000:
            envs = RecordVectorRegret(envs)
        seen, *_ = envs.step(stepping(seen))
    assert envs.regret == approx(score(BatchPolicy(stepping), HIDDEN_LOAD).regret, rel=0.015)


def test_a_memory_that_only_events_stir_is_found():
    alarm = [0.0]

    def wary(seen):
        alarm[0] = 0.5 * alarm[0] + seen[3]
        return 20 if alarm[0] > 0.2 else 13

    with pytest.raises(NotExactError, match="has memory"):
        score(wary, HIDDEN_LOAD)


def test_a_table_with_no_entry_for_a_full_cell_is_still_read():
    table = [threshold_rule(busy) for busy in range(20)]
    expected = score(by_occupancy, HIDDEN_LOAD).profit
    assert score(lambda seen: table[round(20 * seen[0])], HIDDEN_LOAD).profit == expected
    assert score_actions([*table, -1] * 3, HIDDEN_LOAD).profit == expected


def test_the_luck_of_a_phase_is_judged_by_earlier_ticks_alone():
    gaps = RegretGaps(scenario("hidden-load"), 21)
    steps = np.random.default_rng(0).integers([3, 21, 11], size=(30, 4, 3))  # by tick and copy
    tick_by_tick = DenoisedReward(gaps)
    expected = np.concatenate([tick_by_tick(*tick.T) for tick in steps])
    assert DenoisedReward(gaps)(*np.concatenate(steps).T, ticks=30) == approx(expected, rel=1e-12)
    assert expected[:4] == approx(gaps.optimum.average_reward - gaps.of_steps(*steps[0].T)[:, 0])


@pytest.mark.slow
@pytest.mark.usefixtures("short_probes")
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
    greedy = BatchPolicy(lambda seen: model.predict(seen, deterministic=True)[0])
    assert score(model, env).profit == score(greedy, env).profit
    assert simulate(model, env, 20_000, seed=0).compiled
