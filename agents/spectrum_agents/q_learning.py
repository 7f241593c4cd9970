"""Average-reward Q-learning, compiled. After a step (s, a, r, s'), with step size α,

    δ = r − ρ + max Q(s', ·) − Q(s, a),    Q(s, a) += α δ,    ρ += η α δ.

This is Differential Q-learning (Wan, Naik and Sutton, 2021). RVI Q-learning (Abounadi,
Bertsekas and Borkar, 2001) subtracts a function of Q in place of ρ. Ours is the mean of all
entries, and that mean moves by exactly α δ / entries: the same rule, with η = 1 / entries.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_env.checks import Floats, Integers
from spectrum_env.jit import compiled, inlined
from spectrum_env.kernels import tick
from spectrum_env.streams import uniform


class Tables(NamedTuple):
    values: Floats
    visits: Integers
    greedy: Integers  # the best action in each state, kept up to date
    reward_rate: Floats  # ρ, in an array so that it can change in place
    averaged_values: Floats
    averaged_visits: Integers


class Rule(NamedTuple):
    epsilon: float
    eta: float
    step_size_scale: float
    step_size_power: float


def new_tables(states: int, actions: int) -> Tables:
    values, visits = np.zeros((states, actions)), np.zeros((states, actions), np.int64)
    rejecting = np.full(states, actions - 1)
    return Tables(values, visits, rejecting, np.zeros(1), values.copy(), visits.copy())


@inlined
def update(
    tables: Tables, rule: Rule, state: int, action: int, reward: float, next_state: int
) -> None:
    """Learn from one transition. This is all that the learner sees of the cell."""
    values, greedy = tables.values, tables.greedy
    step_size = rule.step_size_scale / (rule.step_size_scale + tables.visits[state, action])
    if rule.step_size_power != 1.0:
        step_size **= rule.step_size_power
    target = reward - tables.reward_rate[0] + values[next_state, greedy[next_state]]
    change = step_size * (target - values[state, action])
    values[state, action] += change
    tables.reward_rate[0] += rule.eta * change
    tables.visits[state, action] += 1

    best = greedy[state]
    if action == best and change < 0:
        for other in range(values.shape[1]):
            if values[state, other] > values[state, best]:
                best = other
    elif values[state, action] > values[state, best]:
        best = action
    greedy[state] = best


@compiled
def learn(
    tables: Tables,
    rule: Rule,
    averaging: bool,
    steps: int,
    streams: NDArray[Any],
    loads: NDArray[Any],
    prices: Floats,
    demands: Floats,
    phase_stride: int,
    phase: int,
    occupancy: int,
    decisions: Integers,
) -> tuple[int, int]:
    """Act ε-greedily for some steps, tallying `decisions`; returns the last phase and occupancy."""
    for _ in range(steps):
        state = phase * phase_stride + occupancy
        draw = uniform(streams[0])
        action = tables.greedy[state]
        if draw < rule.epsilon:
            action = min(int(draw / rule.epsilon * len(prices)), len(prices) - 1)
        decisions[phase, occupancy, action] += 1
        phase, occupancy, reward, _event = tick(
            loads[phase], occupancy, prices[action], demands[phase, action], uniform(streams[1])
        )
        update(tables, rule, state, action, reward, phase * phase_stride + occupancy)
        if averaging:
            tables.averaged_visits[state, action] += 1
            difference = tables.values[state, action] - tables.averaged_values[state, action]
            tables.averaged_values[state, action] += (
                difference / tables.averaged_visits[state, action]
            )
    return phase, occupancy
