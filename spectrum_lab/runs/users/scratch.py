"""What a run's supervisor and its processes tell each other, through files in a scratch folder.

The `Order` goes in, and its answer comes out. Meanwhile every process appends its `Findings` to one
file, and adds its steps and regret to the `StepCounter`, which is a file in shared memory.
"""

import json
import math
import mmap
import os
import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from enum import StrEnum, auto
from pathlib import Path
from typing import Any

from spectrum_env.files.locks import locked
from spectrum_env.files.stored import write_whole
from spectrum_lab.runs.outcome import Failure, Outcome
from spectrum_lab.runs.record import RunSpec

ORDER_FILE = "order.pickle"
AGENT_FILE = "agent.pickle"  # apart, since it may be large and children seldom need it
ANSWER_FILE = "answer.pickle"
FINDINGS_FILE = "findings.jsonl"
MAX_PROCESSES = 65_536
SURVEY_PATIENCE_SECONDS = 1
COUNTER_FILE = "counter"
# The file is an array of floats: these five, and then a column of steps and a column of regret.
ROWS_IN_USE, IS_ENDED, WANTS_SURVEY, IS_EXITING, HAS_LOST_WRITES = range(5)
STEPS = 5
REGRET = STEPS + MAX_PROCESSES
LENGTH = REGRET + MAX_PROCESSES


@dataclass(frozen=True)
class Order:
    """One run for a fresh process to do.

    Attributes:
        settings: as they were given, whereas the spec's have been through JSON.
        default_env: the environment's arguments, for an agent that asks for nothing.
        is_function: False if the agent is a class.
        folder: the run's own, for the log and for whatever the agent saves.
        scratch: for the files that its processes share.
        optima: where `sharing_optima` keeps them.
    """

    spec: RunSpec
    settings: dict[str, Any]
    default_env: dict[str, Any]
    is_function: bool
    folder: Path
    scratch: Path
    optima: Path

    @property
    def step_limit(self) -> float:
        if not self.spec.budgeted:
            return math.inf
        return self.spec.steps + (self.spec.overrun if self.is_function else 0)

    def write(self) -> None:
        (self.scratch / ORDER_FILE).write_bytes(pickle.dumps(self))

    @classmethod
    def read(cls, scratch: Path) -> "Order":
        return pickle.loads((scratch / ORDER_FILE).read_bytes())

    def write_answer(self, answer: Outcome | Failure) -> None:
        write_whole(self.scratch / ANSWER_FILE, pickle.dumps(answer))

    def read_answer(self) -> Outcome | Failure | None:
        """None if the process died before it gave one."""
        path = self.scratch / ANSWER_FILE
        return pickle.loads(path.read_bytes()) if path.exists() else None


class Kind(StrEnum):
    """Each comment says what such a finding holds."""

    BUILT = auto()  # the `Form` of an environment that was made from the run's id
    STEPPED = auto()  # the `Form` of an environment in which the run's task was stepped
    OTHER_TASK = auto()  # nothing; steps were taken in a task that is not the run's
    UNKNOWN_REGRET = auto()  # nothing; some steps had decisions that could not be priced
    CHOSEN_START = auto()  # nothing; the agent put an environment in a state of its own choice
    WRAPPER = auto()  # the name of a wrapper that may change observations or actions
    FILE = auto()  # a path of the user's, and the file's digest when it was read, or `OWN_OUTPUT`
    PACKAGE = auto()  # the name of an installed package that was imported


class Findings:
    def __init__(self, scratch: Path, counter: "StepCounter") -> None:
        self._path = scratch / FINDINGS_FILE
        self._counter = counter
        self._added: set[tuple[object, ...]] = set()

    def add(self, kind: Kind, *values: str | int | None) -> None:
        finding = (kind, *values)
        if finding not in self._added:
            self._added.add(finding)
            # On Windows, two processes that append at once can write over each other.
            turn = locked(self._path.with_suffix(".lock")) if os.name == "nt" else nullcontext()
            with self._counter.noting_lost_writes(), turn, self._path.open("a") as file:
                file.write(json.dumps(finding) + "\n")

    def of(self, kind: Kind) -> list[tuple[Any, ...]]:
        """The values of each distinct finding of this kind, from all processes, oldest first."""
        if not self._path.exists():
            return []
        *whole_lines, _ = self._path.read_text().split("\n")
        findings = map(json.loads, whole_lines)
        return list(dict.fromkeys(tuple(values) for name, *values in findings if name == kind))


class StepCounter:
    """Each process adds only to a row of its own, so a step takes no lock that others could hold.

    What a process has added stays, even if it is killed.
    """

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        with (scratch / COUNTER_FILE).open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), 0)
        self._numbers = memoryview(self._memory).cast("d")
        self.leave_row()

    @classmethod
    def create(cls, scratch: Path) -> "StepCounter":
        (scratch / COUNTER_FILE).write_bytes(bytes(8 * LENGTH))
        return cls(scratch)

    def close(self) -> None:
        """Windows cannot remove the file before this."""
        self._numbers.release()
        self._memory.close()

    def leave_row(self) -> None:
        """A forked child must call this, or it would write to its parent's row."""
        self._row: int | None = None
        self._lock = threading.Lock()

    def add(self, steps: int = 0, regret: float = 0.0) -> None:
        with self._lock:
            if self._row is None:
                self._row = self._claim_row()
            self._numbers[STEPS + self._row] += steps
            self._numbers[REGRET + self._row] += regret

    def _claim_row(self) -> int:
        with locked(self._scratch / f"{COUNTER_FILE}.lock"):
            row = int(self._numbers[ROWS_IN_USE])
            if row == MAX_PROCESSES:
                raise RuntimeError(f"at most {MAX_PROCESSES:,} processes of a run can take steps")
            self._numbers[ROWS_IN_USE] = row + 1
        return row

    def _total(self, column: int) -> float:
        return sum(self._numbers[column : column + int(self._numbers[ROWS_IN_USE])])

    @property
    def steps(self) -> int:
        return int(self._total(STEPS))

    @property
    def regret(self) -> float:
        """The money lost so far, against the optimal policy."""
        return float(self._total(REGRET))

    @property
    def is_ended(self) -> bool:
        """Whether the run may take no more steps."""
        return bool(self._numbers[IS_ENDED])

    def end(self) -> None:
        self._numbers[IS_ENDED] = 1.0

    @property
    def is_exiting(self) -> bool:
        """Whether the run has given its last answer, and has only its exit handlers left."""
        return bool(self._numbers[IS_EXITING])

    def begin_exit(self) -> None:
        self._numbers[IS_EXITING] = 1.0

    @property
    def has_lost_writes(self) -> bool:
        """Whether a finding or an answer could not be written, as when the disk is full."""
        return bool(self._numbers[HAS_LOST_WRITES])

    @contextmanager
    def noting_lost_writes(self) -> Iterator[None]:
        """This memory needs no more room on the disk, so it can carry that news."""
        try:
            yield
        except OSError:
            self._numbers[HAS_LOST_WRITES] = 1.0

    def ask_for_survey(self, wait: bool) -> None:
        """Ask the run's main process to look for wrappers.

        Args:
            wait: True waits until it has looked, for at most `SURVEY_PATIENCE_SECONDS`.
        """
        self._numbers[WANTS_SURVEY] = 1.0
        if not wait:
            return
        deadline = time.monotonic() + SURVEY_PATIENCE_SECONDS
        while self.wants_survey and not self.is_ended and time.monotonic() < deadline:
            time.sleep(0.001)

    @property
    def wants_survey(self) -> bool:
        return bool(self._numbers[WANTS_SURVEY])

    def end_survey(self) -> None:
        self._numbers[WANTS_SURVEY] = 0.0
