"""Reporting each step to the run's meter, from within a compiled program.

A tally in the state would be cheaper, but it would lose steps whenever a trainer dropped a state,
or stepped from the same one twice. So each step calls back, once for all the copies under `vmap`.
Outside a run, a program has no callback at all.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from spectrum_env.envs import metering
from spectrum_env.envs.task import Task


class Step(NamedTuple):
    """One that is about to be taken. Under `vmap`, each array has the batch's axes in front."""

    draw: Array
    prices: Array
    phase: Array
    counts: Array
    is_in_task: Array  # False if its parameters are those of another model


def counted(task: Task, step: Step) -> tuple[Array, Array]:
    """Returns the draw and the prices, so that no outcome can be computed without being counted."""
    if not metering.IS_IN_RUN:
        return step.draw, step.prices
    shapes = tuple(jax.ShapeDtypeStruct(each.shape, each.dtype) for each in step[:2])
    return _callback(partial(_report, task), shapes)(*step)


def _callback(
    report: Callable[[Step], None], shapes: tuple[jax.ShapeDtypeStruct, ...]
) -> Callable[..., tuple[Array, Array]]:
    if _can_read_buffers():
        from jax.experimental.buffer_callback import buffer_callback

        def in_place(context: object, results: object, *buffers: Array) -> None:
            report(Step(*buffers))

        unchanged = {0: 0, 1: 1}
        return buffer_callback(
            in_place, shapes, vmap_method="broadcast_all", input_output_aliases=unchanged
        )

    def on_copies(*arrays: Array) -> tuple[Array, ...]:
        report(Step(*arrays))
        return arrays[:2]

    return partial(jax.pure_callback, on_copies, shapes, vmap_method="broadcast_all")


def _can_read_buffers() -> bool:
    """That is some thirty times as fast as `pure_callback`, but JAX may one day withdraw it."""
    is_offered = find_spec("jax.experimental.buffer_callback") is not None
    return is_offered and jax.default_backend() == "cpu"


def _report(task: Task, step: Step) -> None:
    meter = metering.current_meter()
    if meter is None:
        return
    is_in_task = np.asarray(step.is_in_task)
    steps = is_in_task.size
    meter.admit(steps)
    decisions = None
    if np.count_nonzero(is_in_task) < steps:
        meter.note_other_task()
    elif not task.is_network:  # where working out the regret can take as long as the training
        # Copies, since the meter keeps them for a while, and the program will reuse its buffers.
        decisions = metering.Decisions(
            phases=np.asarray(step.phase).flatten(),
            occupancies=np.asarray(step.counts).flatten(),
            prices=np.asarray(step.prices).ravel().astype(np.float64),
        )
    meter.count(task, steps, decisions)
