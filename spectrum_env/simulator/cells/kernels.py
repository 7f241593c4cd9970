"""A cell's step rule, compiled: over a batch of copies, and along one long run."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_env.arrays import Booleans, Floats, Integers, Records
from spectrum_env.numerics.jit import compiled, inlined
from spectrum_env.simulator.cells import step_rule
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
from spectrum_env.simulator.streams import uniform

tick = inlined(step_rule.tick)

PHASE, OCCUPANCY, ELAPSED = range(3)  # the rows of `counters`


class _SteadyLoad(NamedTuple):
    """The `Load` of a cell with one phase, held by value.

    The compiler then sees that no step changes it or the phase, and can use vector instructions.
    """

    phase: int
    channels: int
    expected_reward: bool
    tick_rate: float
    service_rate: float
    primary_rate: float
    penalty: float
    reward_offset: float
    leaving_rate: float
    switch_edges: Floats
    events: Integers
    moves: Integers
    sold: Floats
    blocked: Floats


@inlined
def _steady(load: Any) -> Any:
    return _SteadyLoad(
        phase=0,
        channels=load.channels,
        expected_reward=load.expected_reward,
        tick_rate=load.tick_rate,
        service_rate=load.service_rate,
        primary_rate=load.primary_rate,
        penalty=load.penalty,
        reward_offset=load.reward_offset,
        leaving_rate=0.0,
        switch_edges=load.switch_edges,
        events=EVENTS,
        moves=MOVES,
        sold=SOLD,
        blocked=BLOCKED,
    )


@compiled
def step_copies(
    streams: Streams,
    counters: Integers,
    posted: Floats,
    loads: Records,
    prices: Floats,
    demands: Floats,
    actions: Integers,
    phase_stride: int,
    time_limit: int,
    states: Integers,
    rewards: Floats,
    events: NDArray[np.int8],
    truncated: Booleans,
) -> int:
    """Step the first three arrays in place, and fill the last four.

    Copies whose episode has ended stand still. `demands` is indexed [phase, action]. The arrays
    come one by one, since numba takes longer to recognise a tuple of them, and about 2 µs to
    recognise a NamedTuple.

    Returns how many episodes ended, or -1, with nothing changed, if an action is out of range.
    """
    if not are_offered(actions, len(prices)):
        return -1
    phases = counters[PHASE]
    occupancies = counters[OCCUPANCY]
    elapsed = counters[ELAPSED]
    size = len(actions)

    # Each pass is short, and all but the look-ups can use vector instructions.
    draws = rewards  # each is read before its reward takes its place
    draw_for_running(streams, elapsed, time_limit, draws)
    demanded = np.empty(size)
    running = 0
    for copy in range(size):
        if elapsed[copy] < time_limit:
            # Unsigned indices spare numba's test for negative ones.
            action = np.uint64(actions[copy])
            posted[copy] = prices[action]
            demanded[copy] = demands[np.uint64(phases[copy]), action]
            running += 1

    if len(loads) == 1 and running == size:
        steady = _steady(loads[0])
        for copy in range(size):
            _, occupancies[copy], rewards[copy], events[copy] = tick(
                steady, occupancies[copy], posted[copy], demanded[copy], draws[copy]
            )
    else:
        for copy in range(size):
            if elapsed[copy] < time_limit:
                load = loads[np.uint64(phases[copy])]
                phases[copy], occupancies[copy], rewards[copy], events[copy] = tick(
                    load, occupancies[copy], posted[copy], demanded[copy], draws[copy]
                )
            else:
                rewards[copy] = 0.0
                events[copy] = 0

    for copy in range(size):
        states[copy] = phases[copy] * phase_stride + occupancies[copy]
    return count_step(elapsed, time_limit, truncated)


@compiled
def run_table(
    loads: Records, prices: Floats, demands: Floats, streams: Records, state: Integers, steps: int
) -> float:
    """The total reward of so many steps. `state` is the phase and occupancy, moved in place."""
    phase, occupancy = state
    total = 0.0
    for _ in range(steps):
        row = np.uint64(phase)
        column = np.uint64(occupancy)
        phase, occupancy, reward, _event = tick(
            loads[row], occupancy, prices[row, column], demands[row, column], uniform(streams[0])
        )
        total += reward
    state[0] = phase
    state[1] = occupancy
    return total
