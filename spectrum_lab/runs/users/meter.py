"""What the simulator reports to in each process of a run: it counts steps and their regret."""

import inspect
import json
import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spectrum_baselines.interop import TrainingWrappers
from spectrum_baselines.scoring.gaps import RegretGaps
from spectrum_baselines.solvers.shared_optima import sharing_optima
from spectrum_env.blocking_limits import has_limit
from spectrum_env.envs.metering import Decisions
from spectrum_env.envs.run_tasks import FORM_ARGUMENTS, changed_task, is_same_problem, refuse_change
from spectrum_env.envs.task import Task
from spectrum_env.files.stored import write_whole
from spectrum_lab.runs.provenance.file_watch import FileWatch
from spectrum_lab.runs.users.scratch import Findings, Kind, Order, StepCounter

FORM_FILE = "form.json"
DECISIONS_AT_ONCE = 8192  # whose regret is worked out together, since each call has a fixed cost
MOST_TASKS_REMEMBERED = 10_000
LOOK_GROWTH = 1.02  # wrappers are looked for whenever the calls of `count` grow by this factor
REFUSAL_SECONDS = 0.01  # so that a loop that ignores the refusal leaves time for the scorer


class BudgetSpent(BaseException):
    """Ends the training. It is no `Exception`, so that the user's own handlers let it pass."""


class Form(NamedTuple):
    """The arguments of an environment that decide what a policy sees and answers."""

    observation: str
    price_levels: int | None

    @classmethod
    def of(cls, task: Task) -> "Form":
        return cls(task.observation, task.price_levels)

    def __str__(self) -> str:
        return f"observation={self.observation!r}, price_levels={self.price_levels}"


class RunMeter:
    """A `metering.Meter`.

    Attributes:
        before_steps: called whenever this process is about to step an environment.
    """

    def __init__(self, scratch: Path) -> None:
        self._order = Order.read(scratch)
        self.counter = StepCounter(scratch)
        self.findings = Findings(scratch, self.counter)
        self._watch_files()
        self._step_limit = self._order.step_limit
        self.wrappers = TrainingWrappers(
            record=partial(self.findings.add, Kind.WRAPPER),
            recorded=lambda: [name for (name,) in self.findings.of(Kind.WRAPPER)],
        )
        self.task = self._order.spec.task()
        self._has_limit = has_limit(self.task.cell)
        self._known_tasks: dict[int, tuple[Task, bool]] = {}
        self._gaps: dict[int | None, RegretGaps] = {}
        self._start_as_child()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._start_as_child)

    def _watch_files(self) -> None:
        order = self._order
        watch = FileWatch(
            own_folders=[order.scratch, order.folder, order.optima],
            on_file=partial(self.findings.add, Kind.FILE),
            on_package=partial(self.findings.add, Kind.PACKAGE),
        )
        watch.start()

    def _start_as_child(self) -> None:
        """A child may be killed at any moment, so it keeps no decisions waiting."""
        self.is_main = False
        self.before_steps: Callable[[], None] | None = None
        self.counter.leave_row()
        self._lock = threading.Lock()
        self._waiting: dict[int | None, list[Decisions]] = defaultdict(list)
        self._waiting_steps = 0
        self._calls = 0  # of `count`
        self._next_look = 0.0

    # The run's id.

    def set_form(self, arguments: dict[str, Any]) -> None:
        """Choose what the run's id builds by default, in every process."""
        form = {name: arguments[name] for name in FORM_ARGUMENTS}
        write_whole(self._order.scratch / FORM_FILE, json.dumps(form).encode())

    def task_of_run(self, arguments: dict[str, Any]) -> Task:
        defaults = self.task.arguments()
        form_file = self._order.scratch / FORM_FILE
        if form_file.exists():
            defaults |= json.loads(form_file.read_bytes())
        task = changed_task(defaults, arguments)
        if self.is_of_run(task):
            self.findings.add(Kind.BUILT, *Form.of(task))
        elif self._order.is_function:
            refuse_change(arguments)
        return task

    def is_of_run(self, task: Task) -> bool:
        return is_same_problem(task, self.task)

    # Steps.

    def admit(self, steps: int) -> None:
        if self.counter.is_ended or self.counter.steps + steps > self._step_limit:
            self.counter.end()
            time.sleep(REFUSAL_SECONDS)
            raise BudgetSpent(f"this run is over, after {self.counter.steps:,} steps")
        if self.before_steps is not None:
            self.before_steps()

    def count(self, task: Task, steps: int, decisions: Decisions | None) -> None:
        if not steps:
            return
        self.counter.add(steps)
        self._calls += 1
        self._look_for_wrappers(task)
        # Under a limit on blocking, regret is no sum over steps, so processes cannot add it up.
        if not self._note_task(task) or decisions is None or self._has_limit:
            self.findings.add(Kind.UNKNOWN_REGRET)
            return
        with self._lock:
            self._waiting[task.price_levels].append(decisions)
            self._waiting_steps += steps
        if self._waiting_steps >= DECISIONS_AT_ONCE or not self.is_main:
            self._add_waiting_regret()

    def note_chosen_start(self) -> None:
        self.findings.add(Kind.CHOSEN_START)

    def note_other_task(self) -> None:
        self.findings.add(Kind.OTHER_TASK)

    def _look_for_wrappers(self, task: Task) -> None:
        """At each environment's first step, and at growing intervals, as one may be added later."""
        is_first_step = self._calls == 1
        is_due = self._calls >= self._next_look
        if is_due or id(task) not in self._known_tasks:
            self.wrappers.look(inspect.currentframe())
        if not is_due:
            return
        self._next_look = LOOK_GROWTH * self._calls
        # The wrappers of a batch of workers are on the stack of a thread that waits for this step.
        if not self.is_main or threading.current_thread() is not threading.main_thread():
            # Only the first survey is waited for, so that the later ones do not slow the training.
            self.counter.ask_for_survey(wait=is_first_step)

    def _note_task(self, task: Task) -> bool:
        """Whether a task that was stepped is the run's. Comparing cells is slow, so it is kept."""
        known = self._known_tasks.get(id(task))
        if known is not None:
            return known[1]
        is_of_run = self.is_of_run(task)
        if is_of_run:
            self.findings.add(Kind.STEPPED, *Form.of(task))
        else:
            self.note_other_task()
        if len(self._known_tasks) == MOST_TASKS_REMEMBERED:
            self._known_tasks.clear()
        self._known_tasks[id(task)] = (task, is_of_run)  # which keeps its id from being reused
        return is_of_run

    # Regret.

    def regret(self) -> float | None:
        """The money lost in all steps so far. It is None unless every one of them was priced."""
        self._add_waiting_regret()
        if self.findings.of(Kind.UNKNOWN_REGRET) or not self.counter.steps:
            return None
        return self.counter.regret

    def _add_waiting_regret(self) -> None:
        with self._lock:
            for price_levels, decisions in self._waiting.items():
                columns = [np.concatenate(column) for column in zip(*decisions, strict=True)]
                self.counter.add(regret=self.gaps(price_levels).of_steps(*columns).sum())
            self._waiting.clear()
            self._waiting_steps = 0

    def gaps(self, price_levels: int | None) -> RegretGaps:
        if price_levels not in self._gaps:
            with sharing_optima(self._order.optima):
                self._gaps[price_levels] = RegretGaps(self.task.cell, price_levels)
        return self._gaps[price_levels]
