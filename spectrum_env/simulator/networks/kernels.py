"""A network's step rule, compiled. It never lists the states.

One uniform number decides a tick. Scaled by the tick rate, it falls in one of each type's three
stretches, or beyond them all, where nothing happens:

    | primary arrival | departure | secondary arrival |  ...for each type...  | nothing |
"""

import numpy as np
from numpy.typing import NDArray

from spectrum_env.arrays import Booleans, Floats, Integers, Records
from spectrum_env.network import Network
from spectrum_env.numerics.jit import compiled, inlined
from spectrum_env.simulator.copies import (
    BLOCKED,
    EVENTS,
    MOVES,
    SOLD,
    Streams,
    are_offered,
    count_step,
    draw_for_running,
)
from spectrum_env.simulator.protocols import NO_TYPE
from spectrum_env.simulator.streams import uniform

PRIMARY_RATE, PENALTY, SERVICE_RATE = range(3)  # the columns of `types`

Fractions = NDArray[np.float32]
# Plain tuples, since numba is slow to recognise a NamedTuple.
Rules = tuple[Floats, Integers, Integers, float, bool, Floats]  # see `rules_of`
Offers = tuple[Floats, Floats]  # prices and demands, by type and action
# By state and type: prices, demands, and the states with one call more and one fewer.
Tables = tuple[Floats, Floats, NDArray[np.int32], NDArray[np.int32]]


def rules_of(network: Network, expected_reward: bool = False) -> Rules:
    types = np.array([(c.primary_rate, c.penalty, c.service_rate) for c in network.calls])
    uses = np.array(network.uses, np.int64)
    capacities = np.array(network.capacities, np.int64)
    scales = 1 / np.array([*network.most_calls, *capacities])  # from counts and uses to fractions
    return types, uses, capacities, network.tick_rate, expected_reward, scales


@inlined
def _fits(
    uses: Integers, capacities: Integers, used: Integers, row: int, kind: int | np.uint64
) -> bool:
    excess = 0
    for resource in range(len(capacities)):
        excess = max(excess, used[row, resource] + uses[kind, resource] - capacities[resource])
    return excess == 0


@inlined
def network_tick(
    types: Floats,
    uses: Integers,
    capacities: Integers,
    tick_rate: float,
    expected_reward: bool,
    counts: Integers,
    used: Integers,
    prices: Floats,
    row: int,
    demands: Floats,
    chance: float,
) -> tuple[float, int, int]:
    """Step one row of `counts` and `used` in place. Returns the reward, the event and its type."""
    draw = chance * tick_rate
    passed = 0  # stretches that the draw lies beyond
    for kind in range(len(types)):
        primaries_end = types[kind, PRIMARY_RATE]
        departures_end = primaries_end + counts[row, kind] * types[kind, SERVICE_RATE]
        end = departures_end + demands[row, kind]
        passed += (draw >= primaries_end) + (draw >= departures_end) + (draw >= end)
        draw -= end

    mean = 0.0
    if expected_reward:
        for kind in range(len(types)):
            if _fits(uses, capacities, used, row, kind):
                mean += demands[row, kind] * prices[row, kind]
            else:
                mean -= types[kind, PRIMARY_RATE] * types[kind, PENALTY]

    # Looked up, not branched on, as in a cell's `tick`. Beyond every stretch, nothing moves.
    drawn = np.uint64(min(passed // 3, len(types) - 1))  # the type
    stretch = passed - 3 * np.int64(drawn)
    outcome = np.uint64(stretch + 4 * (1 - _fits(uses, capacities, used, row, drawn)))
    move = MOVES[outcome]
    counts[row, drawn] += move
    for resource in range(len(capacities)):
        used[row, resource] += move * uses[drawn, resource]
    reward = SOLD[outcome] * prices[row, drawn] - BLOCKED[outcome] * types[drawn, PENALTY]
    event = EVENTS[outcome]
    call_type = (np.int64(drawn) + 1) * (event != 0) - 1  # NO_TYPE if nothing happened
    return mean / tick_rate if expected_reward else reward, event, call_type


@inlined
def _write_fractions(
    scales: Floats, counts: Integers, used: Integers, fractions: Fractions
) -> None:
    """The observation "fraction", which is too small for NumPy to make quickly."""
    types = counts.shape[1]
    for kind in range(types):
        scale = scales[kind]
        for row in range(len(counts)):
            fractions[row, kind] = counts[row, kind] * scale
    for resource in range(used.shape[1]):
        column = np.uint64(types + resource)
        scale = scales[types + resource]
        for row in range(len(used)):
            fractions[row, column] = used[row, resource] * scale


@compiled
def step_networks(
    streams: Streams,
    elapsed: Integers,
    counts: Integers,
    used: Integers,
    prices: Floats,
    rules: Rules,
    offers: Offers,
    actions: Integers,
    time_limit: int,
    fractions: Fractions,
    rewards: Floats,
    events: NDArray[np.int8],
    call_types: NDArray[np.int16],
    truncated: Booleans,
) -> int:
    """Step the first five arrays in place, and fill the last five.

    Copies whose episode has ended stand still. Returns how many episodes ended, or -1, with nothing
    changed, if an action is out of range.
    """
    offered_prices, offered_demands = offers
    types, uses, capacities, tick_rate, expected, scales = rules
    if not are_offered(actions.ravel(), offered_prices.shape[1]):
        return -1

    # Several short passes, whose rows a processor can overlap, beat one long one.
    demands = np.empty(prices.shape)
    draws = rewards  # each is read before its reward takes its place
    draw_for_running(streams, elapsed, time_limit, draws)
    for row in range(np.uint64(len(elapsed))):
        if elapsed[row] < time_limit:
            for kind in range(len(types)):
                action = np.uint64(actions[row, kind])
                prices[row, kind] = offered_prices[kind, action]
                demands[row, kind] = offered_demands[kind, action]

    for row in range(np.uint64(len(elapsed))):
        reward = 0.0
        event = 0
        call_type = NO_TYPE
        if elapsed[row] < time_limit:
            reward, event, call_type = network_tick(
                types, uses, capacities, tick_rate, expected,
                counts, used, prices, row, demands, draws[row],
            )  # fmt: skip
        rewards[row] = reward
        events[row] = event
        call_types[row] = call_type
    _write_fractions(scales, counts, used, fractions)
    return count_step(elapsed, time_limit, truncated)


@compiled
def step_network(
    rules: Rules,
    offers: Offers,
    action: Integers,
    chance: float,
    own_counts: Integers,
    own_prices: Floats,
    fractions: Fractions,
) -> tuple[float, int, int]:
    """Step one copy, and fill in the last three arrays.

    Returns the reward, the event and its type. The event is -1 if the action is out of range.
    """
    types, uses, capacities, tick_rate, expected, scales = rules
    offered_prices, offered_demands = offers
    if not are_offered(action, offered_prices.shape[1]):
        return 0.0, -1, NO_TYPE
    counts = own_counts.reshape(1, -1)  # as a batch of one
    prices = own_prices.reshape(1, -1)
    demands = np.empty(prices.shape)
    used = np.zeros((1, len(capacities)), np.int64)
    for kind in range(len(types)):
        prices[0, kind] = offered_prices[kind, action[kind]]
        demands[0, kind] = offered_demands[kind, action[kind]]
        for resource in range(len(capacities)):
            used[0, resource] += counts[0, kind] * uses[kind, resource]
    outcome = network_tick(
        types, uses, capacities, tick_rate, expected, counts, used, prices, 0, demands, chance
    )
    _write_fractions(scales, counts, used, fractions.reshape(1, -1))
    return outcome


@compiled
def run_table(
    rules: Rules, tables: Tables, streams: Records, counts: Integers, row: Integers, steps: int
) -> float:
    """The total reward of so many steps.

    `counts` is a batch of one state, and `row` holds its place in the tables. Both move in place.
    """
    types, uses, capacities, tick_rate, expected, _scales = rules
    price_table, demand_table, up, down = tables
    used = (counts.T * uses).sum(axis=0).reshape(1, -1)
    prices = np.empty(counts.shape)
    demands = np.empty(counts.shape)
    before = counts.copy()
    state = row[0]
    total = 0.0
    for _ in range(steps):
        for kind in range(len(types)):
            prices[0, kind] = price_table[state, kind]
            demands[0, kind] = demand_table[state, kind]
            before[0, kind] = counts[0, kind]
        reward, _event, kind = network_tick(
            types, uses, capacities, tick_rate, expected,
            counts, used, prices, 0, demands, uniform(streams[0]),
        )  # fmt: skip
        total += reward
        if kind != NO_TYPE and counts[0, kind] != before[0, kind]:
            state = up[state, kind] if counts[0, kind] > before[0, kind] else down[state, kind]
    row[0] = state
    return total
