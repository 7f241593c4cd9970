"""A model as arrays. Their shapes do not depend on its capacities, so cells can be stacked.

Every model is a network with phases here. A cell has one type of call and one resource, and a
network has one phase. Each rate is divided by the tick rate, which makes it a chance per step.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.task import Task
from spectrum_env.network import Network, most_calls
from spectrum_env.sizes import LARGEST_JAX_OFFSET, SMALLEST_JAX_CHANCE

CONTINUOUS_LEVELS = 20_001  # between which continuous prices are interpolated
DEMAND_TOLERANCE = 1e-3  # of that interpolation, as a share of the highest demand
STARTS = 2**14
STARTS_WORK = 2**20  # at most starts × types × resources, so that a large network is built soon


class Tables(NamedTuple):
    """Each comment gives the axes of an array."""

    uses: Array  # type, resource
    capacities: Array  # resource
    most_calls: Array  # type
    primary_chances: Array  # phase, type
    departure_chances: Array  # type; each is that of a single call
    secondary_chances: Array  # phase, type, level
    switch_chances: Array  # phase, next phase
    prices: Array  # type, level
    penalties: Array  # phase, type
    reward_offset: Array
    start_phases: Array  # start
    start_counts: Array  # start, type


def tables_of(task: Task) -> Tables:
    model = task.cell
    if isinstance(model, Network):
        uses = model.uses
        capacities = model.capacities
        primary_rates = [[call.primary_rate for call in model.calls]]
        penalties = [[call.penalty for call in model.calls]]
        service_rates = [call.service_rate for call in model.calls]
        switch_rates = np.zeros((1, 1))
    else:
        uses = ((1,),)
        capacities = [model.channels]
        primary_rates = [[phase.primary_rate] for phase in model.phases]
        penalties = [[phase.penalty] for phase in model.phases]
        service_rates = [model.service_rate]
        switch_rates = np.array(model.switch_rates)

    prices, demands = _offers(task)
    demands = demands.reshape(len(switch_rates), len(uses), -1)
    tick_rate = model.tick_rate
    rates = {
        "primary_rate": np.array(primary_rates),
        "service_rate": np.array(service_rates),
        "demand": demands[..., 0],
        "switch rate": switch_rates,
    }
    _refuse_rare_events(rates, tick_rate)
    sale_rewards = prices * demands / tick_rate if task.reward == "expected" else prices
    _refuse_large_offset(model.reward_offset, sale_rewards.max())
    start_phases, start_counts = _starts(task, min(STARTS, STARTS_WORK // np.size(uses)))
    return Tables(
        uses=jnp.array(uses, jnp.int32),
        capacities=jnp.array(capacities, jnp.int32),
        most_calls=jnp.array(most_calls(capacities, uses), jnp.int32),
        primary_chances=jnp.array(np.divide(primary_rates, tick_rate), jnp.float32),
        departure_chances=jnp.array(np.divide(service_rates, tick_rate), jnp.float32),
        secondary_chances=jnp.array(demands / tick_rate, jnp.float32),
        switch_chances=jnp.array(switch_rates / tick_rate, jnp.float32),
        prices=jnp.array(np.atleast_2d(prices), jnp.float32),
        penalties=jnp.array(penalties, jnp.float32),
        reward_offset=jnp.array(model.reward_offset, jnp.float32),
        start_phases=jnp.array(start_phases, jnp.int32),
        start_counts=jnp.array(start_counts, jnp.int32),
    )


def _offers(task: Task) -> tuple[Floats, Floats]:
    """Prices and the demands at them. A fine grid stands for continuous prices."""
    if task.prices is not None:
        return task.prices, task.demands(task.prices)
    finer = replace(task, price_levels=2 * CONTINUOUS_LEVELS - 1).price_range.grid()
    all_demands = task.demands(finer)
    demands = all_demands[:, ::2]
    errors = np.abs((demands[:, :-1] + demands[:, 1:]) / 2 - all_demands[:, 1::2])
    if (errors > DEMAND_TOLERANCE * demands[:, :1]).any():
        raise ValueError(
            "this demand falls too abruptly for continuous prices in JAX, which are interpolated "
            f"between {CONTINUOUS_LEVELS:,} points; set price_levels, or use gymnasium.make"
        )
    return finer[..., ::2], demands


def _refuse_rare_events(rates: dict[str, Floats], tick_rate: float) -> None:
    for name, values in rates.items():
        least = values[values > 0].min(initial=np.inf)
        if least < SMALLEST_JAX_CHANCE * tick_rate:
            raise ValueError(
                f"a {name} of {least:g} is too rare an event for JAX's 32-bit numbers, beside a "
                f"tick rate of {tick_rate:g}; use gymnasium.make"
            )


def _refuse_large_offset(offset: float, sale_reward: float) -> None:
    if abs(offset) > LARGEST_JAX_OFFSET * sale_reward:
        raise ValueError(
            f"a reward_offset of {offset:g} is too large for JAX's 32-bit numbers, beside a reward "
            f"of at most {sale_reward:g} for a sale; use gymnasium.make"
        )


def _starts(task: Task, count: int) -> tuple[Integers, Integers]:
    """A stratified sample of starting states, since their whole distribution has no fixed shape."""
    uniforms = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    phases, counts = task.simulator.starts().draw(uniforms, {})
    return np.broadcast_to(phases, count), np.reshape(counts, (count, -1))
