import numpy as np
from helpers import make
from pytest import approx

from spectrum_agents import make_agent
from spectrum_agents.tabular import update_rule
from spectrum_env.simulator.cells.observer import CellObserver


def test_the_update_rule_on_a_trajectory_worked_by_hand():
    # α = 0.5 × 1 / (1 + visits) × (1 − 0.5) and η = 2.
    #   (0, 1, 8, 1):   δ = 8 − 0 + 0 − 0 = 8        α = 1/4  Q(0,1) = 2     ρ = 4
    #   (1, 0, 10, 0):  δ = 10 − 4 + 2 − 0 = 8       α = 1/4  Q(1,0) = 2     ρ = 8
    #   (0, 1, −24, 1): δ = −24 − 8 + 2 − 2 = −32    α = 1/8  Q(0,1) = −2    ρ = 0
    #   (1, 1, 4, 0):   δ = 4 − 0 + 0 − 0 = 4        α = 1/4  Q(1,1) = 1     ρ = 2
    tables = update_rule.new_tables(CellObserver("occupancy", 2), 2)
    rule = update_rule.Rule(2.0, 0.5, 1.0, 0.0, 1.0, 0)
    for transition in [(0, 1, 8.0, 1), (1, 0, 10.0, 0), (0, 1, -24.0, 1), (1, 1, 4.0, 0)]:
        update_rule.update(tables, rule, 0.5, *transition)
    assert tables.values[:2].tolist() == [[0, -2], [2, 1]]
    assert tables.reward_rate[0] == 2
    assert tables.advantages[:2].tolist() == [[0, (8 - 32) / 2], [8, 2]]


def test_rvi_q_subtracts_the_mean_of_its_table():
    agent = make_agent("rvi-q", step_size=1.0).learn(make(channels=2, price_levels=3), 1)
    tables = agent._tables
    rule = agent._rule()
    values = tables.values.copy()
    visits = tables.visits.copy()
    random = np.random.default_rng(0)
    for _ in range(200):
        state, after, action = random.integers(3, size=3).tolist()
        if state == 2:  # a full cell has one action
            action = 2
        reward = random.normal()
        offset = values[np.isfinite(values)].mean()
        step = 0.75 * rule.step_size_scale / (rule.step_size_scale + visits[state, action])
        values[state, action] += step * (
            reward - offset + values[after].max() - values[state, action]
        )
        visits[state, action] += 1
        update_rule.update(tables, rule, 0.25, state, action, reward, after)
    assert tables.values == approx(values)
