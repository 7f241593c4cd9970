"""Average-reward Q-learning, compiled. After a step (s, a, r, s'), with step size α,

    δ = r − ρ + max Q(s', ·) − Q(s, a),    Q(s, a) += α δ,    ρ += η α δ.

This is Differential Q-learning (Wan, Naik and Sutton, 2021). RVI Q-learning (Abounadi,
Bertsekas and Borkar, 2001) subtracts a function of Q in place of ρ. Ours is the mean of all
entries, and that mean moves by exactly α δ / entries: the same rule, with η = 1 / entries.

Neighbouring prices differ by far less than the noise in Q. So the policy is read from each
pair's mean advantage, r − ρ + max Q(s', ·) − max Q(s, ·), over the whole run, with late steps
weighing most. That mean steers exploration too, but never enters the update.
"""

from typing import NamedTuple

import numpy as np

from spectrum_env.arrays import Floats, Integers, Records
from spectrum_env.numerics.jit import compiled, inlined
from spectrum_env.simulator.cells.kernels import tick
from spectrum_env.simulator.cells.observer import CellObserver
from spectrum_env.simulator.streams import uniform

LEADER_REFRESH = 64  # steps between looks for a state's best mean advantage


class Tables(NamedTuple):
    """What is learned, by state and action. The names are those in the agent's file."""

    values: Floats
    visits: Integers
    greedy: Integers  # the action of highest value in each state
    reward_rate: Floats  # ρ, in an array so that it can change in place
    advantages: Floats
    weights: Floats  # the total weight behind each mean advantage
    leaders: Integers  # the action of highest mean advantage, when last looked for


class Rule(NamedTuple):
    eta: float
    step_size: float
    step_size_scale: float
    warm_up: float
    epsilon: float
    reach: int  # in price levels


class Stretch(NamedTuple):
    """The steps from `start` up to `stop`, in a run of `total` steps."""

    start: int
    stop: int
    total: int


class Simulator(NamedTuple):
    """What steps the cell. `update` never sees it."""

    streams: Records  # for exploring, and for the cell
    loads: Records
    prices: Floats
    demands: Floats
    phase_stride: int


def new_tables(observer: CellObserver, actions: int) -> Tables:
    values = np.zeros((observer.states, actions))
    # A full cell has one action. A maximum over many noisy equals would flatter the worst state.
    values[observer.channels :: observer.channels + 1, :-1] = -np.inf
    rejecting = np.full(observer.states, actions - 1)
    return Tables(
        values=values,
        visits=np.zeros(values.shape, np.int64),
        greedy=rejecting,
        reward_rate=np.zeros(1),
        advantages=np.zeros(values.shape),
        weights=np.zeros(values.shape),
        leaders=rejecting.copy(),
    )


@inlined
def update(
    tables: Tables,
    rule: Rule,
    progress: float,
    state: int,
    action: int,
    reward: float,
    next_state: int,
) -> None:
    """Learn from one transition, at a share `progress` of the run. The learner sees no more."""
    values = tables.values
    greedy = tables.greedy
    best = greedy[state]
    target = reward - tables.reward_rate[0] + values[next_state, greedy[next_state]]

    weight = progress**2
    tables.weights[state, action] += weight
    surprise = target - values[state, best] - tables.advantages[state, action]
    tables.advantages[state, action] += surprise * weight / tables.weights[state, action]

    decay = rule.step_size_scale / (rule.step_size_scale + tables.visits[state, action])
    change = rule.step_size * decay * (1 - progress) * (target - values[state, action])
    values[state, action] += change
    tables.reward_rate[0] += rule.eta * change
    tables.visits[state, action] += 1

    if action == best and change < 0:
        for other in range(values.shape[1]):
            if values[state, other] > values[state, best]:
                best = other
    elif values[state, action] > values[state, best]:
        best = action
    greedy[state] = best


@inlined
def _explore(rule: Rule, progress: float, leader: int, actions: int, draw: float) -> int:
    """Any price during the warm-up or with chance ε; otherwise one within reach of the leader."""
    epsilon = 1.0 if progress < rule.warm_up else rule.epsilon
    if draw < epsilon:
        return min(int(draw / epsilon * actions), actions - 1)
    width = min(2 * rule.reach + 1, actions)
    first = min(max(leader - rule.reach, 0), actions - width)
    return first + min(int((draw - epsilon) / (1 - epsilon) * width), width - 1)


@compiled
def learn(
    tables: Tables,
    rule: Rule,
    simulator: Simulator,
    stretch: Stretch,
    start: tuple[int, int],
    counts: Integers,
) -> tuple[int, int]:
    """Run one stretch from a phase and an occupancy, and return the last ones.

    It counts its decisions in `counts`, by phase, occupancy and action.
    """
    streams, loads, prices, demands, phase_stride = simulator
    phase, occupancy = start
    for step in range(stretch.start, stretch.stop):
        progress = (step + 0.5) / stretch.total
        state = phase * phase_stride + occupancy
        if step % LEADER_REFRESH == 0:
            tables.leaders[state] = tables.advantages[state].argmax()
        action = _explore(rule, progress, tables.leaders[state], len(prices), uniform(streams[0]))
        if tables.values[state, action] == -np.inf:
            action = len(prices) - 1
        counts[phase, occupancy, action] += 1
        phase, occupancy, reward, _event = tick(
            loads[phase], occupancy, prices[action], demands[phase, action], uniform(streams[1])
        )
        update(tables, rule, progress, state, action, reward, phase * phase_stride + occupancy)
    return phase, occupancy
