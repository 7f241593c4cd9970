"""Where the simulator reports its steps while a user's code is being benchmarked.

The runner puts the path of a pickled function in an environment variable, which child processes
inherit. In each process, that function makes the `Meter`. So every environment there is counted,
however it was built or copied. Outside a run there is no meter, and a step costs nothing more.
"""

import os
import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from spectrum_env.envs.run_tasks import task_of_scenario
from spectrum_env.envs.task import Task
from spectrum_env.registration import METER_VARIABLE
from spectrum_env.simulator.protocols import EnvState, Observation, ResetOptions, Stepper

IS_IN_RUN = METER_VARIABLE in os.environ


class Decisions(NamedTuple):
    """The states of some steps, and the prices that were posted there, with a row for each step."""

    phases: ArrayLike
    occupancies: ArrayLike
    prices: ArrayLike


class Meter(Protocol):
    def task_of_run(self, arguments: dict[str, object]) -> Task:
        """The run's task, with the changes that were passed to `gymnasium.make`."""

    def admit(self, steps: int) -> None:
        """Called before steps are taken. It raises if they would go over the budget."""

    def count(self, task: Task, steps: int, decisions: Decisions | None) -> None:
        """Called afterwards. The decisions are None if they are not known."""

    def note_chosen_start(self) -> None:
        """Called when the agent, and not the model, has decided an environment's state."""

    def note_other_task(self) -> None:
        """Called when steps are taken in another model than the task that they are counted in."""


class _ThisThread(threading.local):
    is_paused = False


_this_thread = _ThisThread()


@cache
def meter_of_process() -> Meter:
    if not IS_IN_RUN:
        raise ValueError(
            "run.env_id works only during its run, in the script's process and its children; "
            "elsewhere, use an id such as SpectrumPricingBox-v0"
        )
    make_meter = pickle.loads(Path(os.environ[METER_VARIABLE]).read_bytes())
    return make_meter()


def task_to_build(of_run: bool | dict[str, object] = False, **arguments: Any) -> Task:
    """The task for an environment's keyword arguments.

    A run's id sets `of_run` to True, and its stand-in in a debugger sets it to the arguments
    that choose a scenario.
    """
    if isinstance(of_run, dict):
        return task_of_scenario(of_run, arguments)
    if of_run:
        return meter_of_process().task_of_run(arguments)
    return Task.from_arguments(**arguments)


def current_meter() -> Meter | None:
    return meter_of_process() if IS_IN_RUN and not _this_thread.is_paused else None


@contextmanager
def paused() -> Iterator[None]:
    """Steps that this thread takes meanwhile are the scorer's, and do not count."""
    was_paused = _this_thread.is_paused
    _this_thread.is_paused = True
    try:
        yield
    finally:
        _this_thread.is_paused = was_paused


def count_compiled_steps(task: Task, steps: int) -> None:
    """For a compiled loop that is about to step a model with no environment around it."""
    meter = current_meter()
    if meter is not None:
        meter.admit(steps)
        meter.count(task, steps, None)


def report_reset(fixed: ResetOptions) -> None:
    """`fixed` are the parts of the first state that the caller of `reset` chose."""
    if fixed and (meter := current_meter()):
        meter.note_chosen_start()


def metered(task: Task, stepper: Stepper) -> Stepper:
    """Outside a run it is the stepper itself."""
    if IS_IN_RUN and not isinstance(stepper, MeteredStepper):
        return MeteredStepper(task, stepper)
    return stepper


class MeteredStepper:
    """A `Stepper` that reports each step of another."""

    def __init__(self, task: Task, stepper: Stepper) -> None:
        self._task = task
        self._stepper = stepper
        self._left_in: tuple[int, bytes] | None = None  # by the last reset or step

    def clear(self, env: EnvState) -> None:
        self._stepper.clear(env)

    def observe(self, env: EnvState) -> Observation:
        if current_meter() is not None:  # so this is the end of a reset, and not the scorer's call
            self._left_in = _state_of(env)
        return self._stepper.observe(env)

    def step(
        self, env: EnvState, action: ArrayLike, uniforms: list[float]
    ) -> tuple[Observation, float, int, int]:
        meter = current_meter()
        if meter is None:
            return self._stepper.step(env, action, uniforms)
        meter.admit(1)
        if self._left_in not in (None, _state_of(env)):
            meter.note_chosen_start()
        phase = env.phase
        occupancy = env.occupancy
        outcome = self._stepper.step(env, action, uniforms)
        self._left_in = _state_of(env)
        meter.count(self._task, 1, Decisions([phase], [occupancy], [env.price]))
        return outcome


def _state_of(env: EnvState) -> tuple[int, bytes]:
    return env.phase, np.asarray(env.occupancy, np.int64).tobytes()
