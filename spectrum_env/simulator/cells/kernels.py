"""A cell's step rule, compiled: over a batch of copies, and along one long run."""

import numpy as np
from numpy.typing import NDArray

from spectrum_env.arrays import Booleans, Floats, Integers, Records
from spectrum_env.numerics.jit import compiled, inlined
from spectrum_env.simulator.cells import step_rule
from spectrum_env.simulator.copies import are_offered
from spectrum_env.simulator.streams import uniform

tick = inlined(step_rule.tick)


@compiled
def step_copies(
    copies: Records,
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
    """Fill the last four arrays; copies whose episode has ended stand still.

    `demands` is indexed [phase, action]. The arrays come one by one, since numba takes longer to
    recognise a tuple of them, and about 2 µs to recognise a NamedTuple.

    Returns how many episodes ended, or -1, with nothing changed, if an action is out of range.
    """
    if not are_offered(actions, len(prices)):
        return -1

    # A pass of their own for the draws: two short chains of operations overlap better than one.
    draws = rewards  # each is read before its reward takes its place
    for index in range(len(copies)):
        if copies[index].elapsed < time_limit:
            draws[index] = uniform(copies[index])

    truncations = 0
    for index in range(len(copies)):
        copy = copies[index]
        reward = 0.0
        event = 0
        at_limit = False
        if copy.elapsed < time_limit:
            # Unsigned indices spare numba's test for negative ones.
            phase = np.uint64(copy.phase)
            action = np.uint64(actions[index])
            copy.price = prices[action]
            copy.phase, copy.occupancy, reward, event = tick(
                loads[phase], copy.occupancy, copy.price, demands[phase, action], draws[index]
            )
            copy.elapsed += 1
            at_limit = copy.elapsed == time_limit
        states[index] = copy.phase * phase_stride + copy.occupancy
        rewards[index] = reward
        events[index] = event
        truncated[index] = at_limit
        truncations += at_limit
    return truncations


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
