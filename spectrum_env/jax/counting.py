"""Reporting each step to the run's meter, from within a compiled program.

A tally in the state would be cheaper, but it would lose steps whenever a trainer dropped a state,
or stepped from the same one twice. So each step calls back, once for all the copies under `vmap`.
Outside a run, a program has no callback at all.
"""

from importlib.util import find_spec
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spectrum_env.envs import metering
from spectrum_env.envs.task import Task


class StepFacts(NamedTuple):
    """What the meter is told of a step, beside its prices."""

    draw: Array
    is_allowed: Array  # False if the action is NaN, or is no price level
    is_in_task: Array  # False if the step is taken with the params of another model
    phase: Array
    occupancy: Array  # of the first type of call


# A step travels as one int32 record, since each further array would slow the callback. It holds the
# facts, and then the bits of the prices.
FIRST_PRICE = len(StepFacts._fields)


def counted(task: Task, facts: StepFacts, prices: Array) -> tuple[Array, Array]:
    """Returns the draw and the prices, so that no outcome can be computed without being counted."""
    if not metering.IS_IN_RUN:
        return facts.draw, prices
    record = jnp.concatenate([jnp.array(facts, jnp.int32), prices.view(jnp.int32)])
    record = _reported(task, record)
    facts = StepFacts(*record[:FIRST_PRICE])
    return facts.draw.astype(jnp.uint32), record[FIRST_PRICE:].view(jnp.float32)


def _reported(task: Task, record: Array) -> Array:
    result = jax.ShapeDtypeStruct(record.shape, record.dtype)
    if _can_read_buffers():
        from jax.experimental.buffer_callback import buffer_callback

        def in_place(context: object, output: Array, records: Array) -> None:
            _report(task, records)

        call = buffer_callback(
            in_place, result, vmap_method="expand_dims", input_output_aliases={0: 0}
        )
        return call(record)

    def on_a_copy(records: Array) -> Array:
        _report(task, records)
        return records

    return jax.pure_callback(on_a_copy, result, record, vmap_method="expand_dims")


def _can_read_buffers() -> bool:
    """That is some thirty times as fast as `pure_callback`, but JAX may one day withdraw it."""
    is_offered = find_spec("jax.experimental.buffer_callback") is not None
    return is_offered and jax.default_backend() == "cpu"


def _report(task: Task, records: Array) -> None:
    """Under `vmap`, the records have the batch's axes in front."""
    meter = metering.current_meter()
    if meter is None:
        return
    rows = np.asarray(records)
    columns = rows.reshape(-1, rows.shape[-1]).T.copy()  # the program will reuse its buffer
    steps = columns.shape[1]
    facts = StepFacts(*columns[:FIRST_PRICE])
    if np.count_nonzero(facts.is_allowed) < steps:
        raise ValueError("an action is NaN, or is a price level outside the action space")
    meter.admit(steps)
    decisions = None
    if np.count_nonzero(facts.is_in_task) < steps:
        meter.note_other_task()
    elif not task.is_network:  # where working out the regret can take as long as the training
        prices = columns[FIRST_PRICE].view(np.float32)
        decisions = metering.Decisions(facts.phase, facts.occupancy, prices)
    meter.count(task, steps, decisions)
