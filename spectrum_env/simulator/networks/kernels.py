"""A network's step rule at work: over a batch of copies, in one copy, and along one long run."""

import numpy as np
from numpy.typing import NDArray

from spectrum_env.arrays import Booleans, Floats, Integers, Records
from spectrum_env.numerics.jit import borrowing, compiled, compiled_borrowing, inlined
from spectrum_env.simulator.copies import Streams, are_offered, count_step, draw_for_running
from spectrum_env.simulator.networks.rules import (
    CAPACITY,
    GUARDED_CAPACITIES,
    GUARDS,
    MASK,
    MOST_CALLS,
    SHIFT,
    USES,
    WORD,
    Rules,
)
from spectrum_env.simulator.networks.step_rule import (
    DEMAND,
    MOVE,
    NEEDS,
    PRICE,
    network_tick,
    overflows,
)
from spectrum_env.simulator.protocols import NO_TYPE
from spectrum_env.simulator.streams import uniform

BAD_ACTION, BAD_COUNTS = -1, -2  # given in place of a result

Fractions = NDArray[np.float32]
# By state and type: prices, demands, and the states with one call more and one fewer.
Tables = tuple[Floats, Floats, NDArray[np.int32], NDArray[np.int32]]


@borrowing
def _post(offers: Floats, kind: int, action: int, posted: Floats, copy: int) -> None:
    posted[PRICE, kind, copy] = offers[PRICE, kind, np.uint64(action)]
    posted[DEMAND, kind, copy] = offers[DEMAND, kind, np.uint64(action)]


@borrowing
def _write_fractions(
    rules: Rules, counts: Integers, used: Integers, units: Integers, fractions: Fractions, size: int
) -> None:
    """The observation "fraction", which is too small for NumPy to make quickly.

    `units` is room for a number for each copy.
    """
    types, resources, _words, _tick_rate, _expected_reward = rules
    for kind in range(len(types)):
        scale = 1 / types[kind, MOST_CALLS]
        for copy in range(size):
            fractions[copy, kind] = counts[kind, copy] * scale
    for resource in range(len(resources)):
        word = np.uint64(resources[resource, WORD])
        shift = resources[resource, SHIFT]
        mask = resources[resource, MASK]
        for copy in range(size):
            units[copy] = (used[word, copy] >> shift) & mask
        column = np.uint64(len(types) + resource)
        scale = 1 / resources[resource, CAPACITY]
        for copy in range(size):
            fractions[copy, column] = units[copy] * scale


@compiled_borrowing
def step_networks(
    streams: Streams,
    elapsed: Integers,
    counts: Integers,
    used: Integers,
    posted: Floats,
    work: Integers,
    types: Floats,
    resources: Integers,
    words: Integers,
    tick_rate: float,
    expected_reward: bool,
    offers: Floats,
    actions: Integers,
    time_limit: int,
    fractions: Fractions,
    rewards: Floats,
    events: NDArray[np.int8],
    call_types: NDArray[np.int16],
    truncated: Booleans,
) -> int:
    """Step the first six arrays in place, and fill the last five.

    Copies whose episode has ended stand still. `offers` is indexed [PRICE or DEMAND, type, action].
    The `Rules` come one by one, since numba takes longer to recognise a tuple.

    Returns how many episodes ended, or BAD_ACTION, with nothing changed.
    """
    if not are_offered(actions, offers.shape[2]):
        return BAD_ACTION
    size = len(elapsed)
    draws = rewards  # each is read before its reward takes its place
    draw_for_running(streams, elapsed, time_limit, draws)
    all_running = True
    for copy in range(size):
        if elapsed[copy] >= time_limit:
            draws[copy] = np.inf  # beyond every stretch
            all_running = False
    for kind in range(len(types)):
        for copy in range(size):
            if all_running or elapsed[copy] < time_limit:
                _post(offers, kind, actions[copy, kind], posted, copy)

    rules = (types, resources, words, tick_rate, expected_reward)
    network_tick(rules, counts, used, posted, work, draws, events, call_types, size)
    for copy in range(size):
        if elapsed[copy] >= time_limit:
            rewards[copy] = 0.0
    _write_fractions(rules, counts, used, work[0], fractions, size)
    return count_step(elapsed, time_limit, truncated)


@borrowing
def _book(rules: Rules, counts: Integers, used: Integers) -> bool:
    """Add the units of one copy's calls to `used`. Returns whether they fit together."""
    types, _resources, words, _tick_rate, _expected_reward = rules
    for kind in range(len(types)):
        if not 0 <= counts[kind, 0] <= types[kind, MOST_CALLS]:
            return False
        for word in range(len(words)):
            used[word, 0] += counts[kind, 0] * words[word, USES + kind]
            if overflows(used[word, 0], words[word, GUARDED_CAPACITIES], words[word, GUARDS]):
                return False
    return True


@inlined
def _batch_of_one(
    rules: Rules,
) -> tuple[Integers, Floats, Integers, Floats, NDArray[np.int8], NDArray[np.int16]]:
    """The arrays that `network_tick` takes after `counts`."""
    types, _resources, words, _tick_rate, _expected_reward = rules
    used = np.zeros((len(words), 1), np.int64)
    posted = np.empty((2, len(types), 1))
    work = np.empty((NEEDS + len(words), 1), np.int64)
    return used, posted, work, np.empty(1), np.empty(1, np.int8), np.empty(1, np.int16)


@compiled
def step_network(
    rules: Rules,
    offers: Floats,
    action: Integers,
    chance: float,
    own_counts: Integers,
    prices: Floats,
    fractions: Fractions,
) -> tuple[float, int, int]:
    """Step one copy's counts in place, and fill the last two arrays.

    Returns the reward, the event and its type. The event may be BAD_ACTION or BAD_COUNTS.
    """
    if not are_offered(action, offers.shape[2]):
        return 0.0, BAD_ACTION, NO_TYPE
    counts = own_counts.reshape(-1, 1)
    used, posted, work, rewards, events, call_types = _batch_of_one(rules)
    if not _book(rules, counts, used):
        return 0.0, BAD_COUNTS, NO_TYPE
    for kind in range(len(counts)):
        _post(offers, kind, action[kind], posted, 0)
        prices[kind] = posted[PRICE, kind, 0]
    rewards[0] = chance
    network_tick(rules, counts, used, posted, work, rewards, events, call_types, 1)
    _write_fractions(rules, counts, used, work[0], fractions.reshape(1, -1), 1)
    return rewards[0], events[0], call_types[0]


@compiled
def run_table(
    rules: Rules, tables: Tables, streams: Records, own_counts: Integers, row: Integers, steps: int
) -> float:
    """The total reward of so many steps.

    `own_counts` is a state, and `row` holds its place in the tables. Both move in place.
    """
    price_table, demand_table, up, down = tables
    counts = own_counts.reshape(-1, 1)
    used, posted, work, rewards, events, call_types = _batch_of_one(rules)
    _book(rules, counts, used)
    state = row[0]
    total = 0.0
    for _ in range(steps):
        for kind in range(len(counts)):
            posted[PRICE, kind, 0] = price_table[state, kind]
            posted[DEMAND, kind, 0] = demand_table[state, kind]
        rewards[0] = uniform(streams[0])
        network_tick(rules, counts, used, posted, work, rewards, events, call_types, 1)
        total += rewards[0]
        if work[MOVE, 0]:
            kind = call_types[0]
            state = up[state, kind] if work[MOVE, 0] > 0 else down[state, kind]
    row[0] = state
    return total
