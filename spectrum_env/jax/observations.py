"""The state of one copy, and what it shows. `SpectrumPricingEnv` describes the forms."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from spectrum_env.jax.params import EnvParams
from spectrum_env.jax.step_rule import units_in_use
from spectrum_env.simulator.cells.observer import SEEN_EVENTS


class EnvState(NamedTuple):
    """The true state of one copy. A learner must use the observation, since a phase may be hidden.

    Attributes:
        time: the steps since the last reset.
        phase: the phase of the load, which is 0 if it never changes.
        occupancy: the busy channels; in a network, an array of each type's calls.
    """

    time: Array
    phase: Array
    occupancy: Array


class Moment(NamedTuple):
    """All that an observation can show. After a reset, it has NO_EVENT and the lowest prices."""

    state: EnvState
    last_event: Array
    last_prices: Array


def observation_of(moment: Moment, params: EnvParams) -> Array:
    form = params._form
    tables = params._tables
    _, phase, occupancy = moment.state
    shows_phase = form.shown_phases > 1
    if form.observation == "occupancy":
        return phase * (tables.capacities[0] + 1) + occupancy if shows_phase else occupancy

    levels = jnp.atleast_1d(occupancy)
    highest = tables.most_calls
    if form.is_network:
        levels = jnp.concatenate([levels, units_in_use(tables, levels)])
        highest = jnp.concatenate([highest, tables.capacities])
    if form.observation == "fraction":
        # The maximum is always `highest`. But the compiler would replace a division by that alone
        # with a product, whose last digit can differ from what the scorer shows a policy.
        parts = [levels / jnp.maximum(highest, levels)]
    else:
        lengths = form.thermometer_lengths
        parts = [np.arange(length) < level for length, level in zip(lengths, levels, strict=True)]

    if shows_phase:
        parts.append(jnp.arange(form.phases) == phase)
    if form.hidden:
        lowest = tables.prices[:, 0]
        share = (moment.last_prices - lowest) / (tables.prices[:, -1] - lowest)
        parts.append(jnp.arange(SEEN_EVENTS) == moment.last_event)
        parts.append(share.clip(0, 1))
    return jnp.concatenate(parts, dtype=jnp.float32)
