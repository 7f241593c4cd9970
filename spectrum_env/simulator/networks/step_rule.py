"""A network's step rule, written once, for any number of copies. It never lists the states.

One uniform number decides a tick. Scaled by the tick rate, it falls in one of each type's three
stretches, or beyond them all, where nothing happens:

    | primary arrival | departure | secondary arrival |  ...for each type...  | nothing |

Arrays have a column for each copy, and the copies are the inner loop, since a loop over a few types
is too short for vector instructions. A look-up cannot use those, so it gets a loop of its own. The
number of copies is given as `size`, so that the compiler can drop the loops where it is 1. Unsigned
indices spare numba's test for negative ones.
"""

import numpy as np
from numpy.typing import NDArray

from spectrum_env.arrays import Floats, Integers
from spectrum_env.numerics.jit import borrowing
from spectrum_env.simulator.copies import BLOCKED, EVENTS, MOVES, SOLD
from spectrum_env.simulator.networks.rules import (
    GUARDED_CAPACITIES,
    GUARDS,
    PENALTY,
    PRIMARY_RATE,
    SERVICE_RATE,
    USES,
    Rules,
)
from spectrum_env.simulator.protocols import NO_TYPE

PRICE, DEMAND = range(2)
# The rows of `work`: the type drawn, the outcome (see `dynamics`), the change in that type's count,
# and whether its call finds no room. From NEEDS on, there is a row for each word of its units.
DRAWN, OUTCOME, MOVE, NO_ROOM, NEEDS = range(5)


@borrowing
def network_tick(
    rules: Rules,
    counts: Integers,
    used: Integers,
    posted: Floats,
    work: Integers,
    draws: Floats,
    events: NDArray[np.int8],
    call_types: NDArray[np.int16],
    size: int,
) -> None:
    """Step `counts` and `used` in place, and fill `events` and `call_types`.

    Args:
        counts: a row for each type.
        used: a row for each word of packed units.
        posted: indexed [PRICE or DEMAND, type, copy].
        draws: each copy's uniform number, whose place its reward then takes.
    """
    types, _resources, words, tick_rate, expected_reward = rules
    _find_stretches(types, tick_rate, counts, posted, draws, work, size)
    _find_room(words, used, work, size)
    rewards = draws
    if expected_reward:
        _expect_rewards(types, words, tick_rate, used, posted, work, rewards, size)

    # Looked up, not branched on, as in a cell's `tick`.
    for copy in range(size):
        kind = np.uint64(work[DRAWN, copy])
        outcome = np.uint64(work[OUTCOME, copy])
        events[copy] = EVENTS[outcome]
        work[MOVE, copy] = MOVES[outcome]
        counts[kind, copy] += MOVES[outcome]
        if not expected_reward:
            price = posted[PRICE, kind, copy]
            rewards[copy] = SOLD[outcome] * price - BLOCKED[outcome] * types[kind, PENALTY]
    for copy in range(size):
        call_types[copy] = work[DRAWN, copy] if events[copy] else NO_TYPE
    for word in range(len(words)):
        for copy in range(size):
            used[word, copy] += work[MOVE, copy] * work[NEEDS + word, copy]


@borrowing
def overflows(units: int, guarded_capacities: int, guards: int) -> bool:
    """Whether any field of a word is above its capacity. None may be above twice that."""
    return (guarded_capacities - units) & guards != guards


@borrowing
def _find_stretches(
    types: Floats,
    tick_rate: float,
    counts: Integers,
    posted: Floats,
    draws: Floats,
    work: Integers,
    size: int,
) -> None:
    """Fill in DRAWN, and the OUTCOME if there is room. The draws are used up."""
    passed = work[OUTCOME]  # stretches that the draw lies beyond
    for copy in range(size):
        draws[copy] *= tick_rate
        passed[copy] = 0
    for kind in range(len(types)):
        primaries_end = types[kind, PRIMARY_RATE]
        service_rate = types[kind, SERVICE_RATE]
        for copy in range(size):
            draw = draws[copy]
            departures_end = primaries_end + counts[kind, copy] * service_rate
            end = departures_end + posted[DEMAND, kind, copy]
            passed[copy] += (draw >= primaries_end) + (draw >= departures_end) + (draw >= end)
            draws[copy] = draw - end
    for copy in range(size):
        whole_types = np.int64(np.uint32(passed[copy]) // np.uint32(3))  # quickest in 32 bits
        # A draw beyond them all gets the last type's fourth outcome, in which nothing happens.
        drawn = min(whole_types, np.int64(len(types) - 1))
        work[DRAWN, copy] = drawn
        work[OUTCOME, copy] = passed[copy] - 3 * drawn


@borrowing
def _find_room(words: Integers, used: Integers, work: Integers, size: int) -> None:
    """Fill in NEEDS, and correct the OUTCOME where a call of the drawn type does not fit."""
    for word in range(len(words)):
        guards = words[word, GUARDS]
        capacities = words[word, GUARDED_CAPACITIES]
        uses = words[word, USES:]
        needs = work[NEEDS + word]
        for copy in range(size):
            needs[copy] = uses[np.uint64(work[DRAWN, copy])]
        for copy in range(size):
            work[OUTCOME, copy] |= 4 * overflows(used[word, copy] + needs[copy], capacities, guards)


@borrowing
def _expect_rewards(
    types: Floats,
    words: Integers,
    tick_rate: float,
    used: Integers,
    posted: Floats,
    work: Integers,
    rewards: Floats,
    size: int,
) -> None:
    for copy in range(size):
        rewards[copy] = 0.0
    for kind in range(len(types)):
        for copy in range(size):
            work[NO_ROOM, copy] = 0
        for word in range(len(words)):
            guards = words[word, GUARDS]
            capacities = words[word, GUARDED_CAPACITIES]
            uses = words[word, USES + kind]
            for copy in range(size):
                work[NO_ROOM, copy] |= overflows(used[word, copy] + uses, capacities, guards)
        loss = types[kind, PRIMARY_RATE] * types[kind, PENALTY]
        for copy in range(size):
            revenue = posted[DEMAND, kind, copy] * posted[PRICE, kind, copy]
            rewards[copy] += -loss if work[NO_ROOM, copy] else revenue
    for copy in range(size):
        rewards[copy] /= tick_rate
