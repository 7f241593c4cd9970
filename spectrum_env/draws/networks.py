"""Drawing a network, in which several types of call share one resource.

Each type's penalty is in proportion to the capacity that one of its calls takes up, which is its
units times its length. Let U(C) be the mean of the units that primary calls alone hold, out of C.
A sale of u units then costs (U(C) − U(C − u)) / μ of those penalties on average, by Kelly's
"Routing in Circuit-Switched Networks: Optimization, Shadow Prices and Decentralization". Each
demand's knee is put above that cost, so the optimal profit is positive.
"""

import math

from spectrum_env.draws.demands import Shape
from spectrum_env.draws.dice import Dice, rounded
from spectrum_env.network import CallType, Network

MOST_STATES = {2: 300, 3: 3_000, 4: 30_000, 6: 300_000}  # by the number of types
MOST_UNITS = 4  # that one call holds
MOST_CAPACITY = 200  # far more than those numbers of states allow


def shared_link(dice: Dice, types: float) -> Network:
    load = dice.uniform(0.55, 0.8)  # what the primary calls offer, as a share of the capacity
    demand_size = dice.log_uniform(0.2, 0.8)  # likewise for the secondary calls, at the price 0
    unit_penalty = dice.log_uniform(10, 10_000)
    units = [1] + [dice.integer(1, MOST_UNITS) for _ in range(int(types) - 1)]
    capacity = _largest_capacity(units, MOST_STATES[int(types)])
    weights = [dice.uniform(1, 3) for _ in units]
    # Each type's calls in progress, if together they held the whole capacity.
    filling = [
        capacity * weight / math.fsum(weights) / use
        for weight, use in zip(weights, units, strict=True)
    ]
    held = _mean_units_held(units, [load * calls for calls in filling], capacity)

    calls = []
    for use, calls_to_fill in zip(units, filling, strict=True):
        service_rate = dice.log_uniform(0.5, 2)
        mean_cost = unit_penalty * (held[capacity] - held[capacity - use]) / service_rate
        shape = Shape.drawn(dice)
        choke_price = rounded(mean_cost * dice.log_uniform(1.1, 3) / shape.knee)
        call = CallType(
            uses=[use],
            primary_rate=rounded(load * calls_to_fill * service_rate),
            penalty=rounded(unit_penalty * use / service_rate),
            demand=shape.demand(choke_price, demand_size * calls_to_fill * service_rate),
            service_rate=service_rate,
        )
        calls.append(call)
    return Network([capacity], calls)


def _largest_capacity(units: list[int], most_states: int) -> int:
    """It counts the states that hold each number of units, as ways to give change are counted."""
    ways = [1] + [0] * MOST_CAPACITY
    for use in units:
        for held in range(use, len(ways)):
            ways[held] += ways[held - use]
    return max(held for held in range(len(ways)) if sum(ways[: held + 1]) <= most_states)


def _mean_units_held(units: list[int], erlangs: list[float], capacity: int) -> list[float]:
    """U at each capacity from 0, by the recursion of Kaufman and Roberts."""
    weights = [1.0]
    for held in range(1, capacity + 1):
        pairs = zip(units, erlangs, strict=True)
        arrivals = [use * load * weights[held - use] for use, load in pairs if use <= held]
        weights.append(math.fsum(arrivals) / held)
    held_weights = [held * weight for held, weight in enumerate(weights)]
    ends = range(1, capacity + 2)
    return [math.fsum(held_weights[:end]) / math.fsum(weights[:end]) for end in ends]
