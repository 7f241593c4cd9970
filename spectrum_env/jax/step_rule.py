"""The step rule in JAX, for cells and networks alike. The tests tie it to those in `simulator/`.

One random integer below GRAINS decides a tick. It falls in one of these stretches:

    | primary arrival | departure | secondary arrival |  ...for each type...  | nothing | switch |

A uniform float32 takes only 2²³ values, which would distort the chance of a rare change of phase.
With integers, each stretch is right to half a grain, or to the seven digits of its own length.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from spectrum_env.jax.tables import Tables
from spectrum_env.simulator.dynamics import Event
from spectrum_env.simulator.protocols import NO_TYPE

GRAINS = 2**31  # half the range of a uint32, so that no sum of rounded stretches overflows


class Offer(NamedTuple):
    """What an action posts. Each array has an entry for each type of call."""

    prices: Array
    secondary_chances: Array


class Outcome(NamedTuple):
    phase: Array
    counts: Array
    reward: Array
    event: Array
    call_type: Array


def units_in_use(tables: Tables, counts: Array) -> Array:
    return (counts[:, None] * tables.uses).sum(axis=0, dtype=jnp.int32)


def tick(
    tables: Tables, phase: Array, counts: Array, offer: Offer, draw: Array, expected_reward: bool
) -> Outcome:
    """One step from `counts`, which holds the number of calls of each type."""
    switch_edges = _grains(tables.switch_chances)[phase].cumsum(dtype=jnp.uint32)
    from_the_end = jnp.uint32(GRAINS - 1) - draw
    switches = from_the_end < switch_edges[-1]
    next_phase = jnp.where(switches, (switch_edges <= from_the_end).sum(dtype=jnp.int32), phase)

    primary_chances = tables.primary_chances[phase]
    primaries = _grains(primary_chances)
    departures = _grains(counts * tables.departure_chances)
    secondaries = _grains(offer.secondary_chances)
    ends = (primaries + departures + secondaries).cumsum(dtype=jnp.uint32)
    departures_end = ends - secondaries
    primaries_end = departures_end - departures
    starts = primaries_end - primaries

    def falls_between(low: Array, high: Array) -> Array:
        return (low <= draw) & (draw < high) & ~switches  # rounding may make the last two overlap

    # Each of these has an entry for each type, and at most one of all those entries is True.
    fits = (units_in_use(tables, counts) + tables.uses <= tables.capacities).all(axis=1)
    admitted = falls_between(starts, primaries_end) & fits
    blocked = falls_between(starts, primaries_end) & ~fits
    departed = falls_between(primaries_end, departures_end)
    sold = falls_between(departures_end, ends) & fits

    penalties = tables.penalties[phase]
    if expected_reward:
        revenues = offer.secondary_chances * offer.prices
        rewards = jnp.where(fits, revenues, -primary_chances * penalties)
    else:
        rewards = sold * offer.prices - blocked * penalties

    events = (
        admitted * Event.PRIMARY_ADMITTED.value
        + blocked * Event.PRIMARY_BLOCKED.value
        + sold * Event.SECONDARY_ADMITTED.value
        + departed * Event.DEPARTURE.value
    )
    event = jnp.where(switches, Event.PHASE_CHANGE.value, events.sum(dtype=jnp.int32))
    call_types = jnp.where(events > 0, jnp.arange(len(counts), dtype=jnp.int32), NO_TYPE)
    return Outcome(
        phase=next_phase,
        counts=counts + admitted + sold - departed,
        reward=rewards.sum() + tables.reward_offset,
        event=event,
        call_type=call_types.max(),
    )


def _grains(chances: Array) -> Array:
    return jnp.rint(chances * float(GRAINS)).astype(jnp.uint32)
