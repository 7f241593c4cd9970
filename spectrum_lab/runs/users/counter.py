"""A run's steps and regret, in memory that all its processes share."""

import mmap
import os
import threading
import time
from pathlib import Path

import filelock

MAX_PROCESSES = 65_536
SURVEY_PATIENCE_SECONDS = 1
COUNTER_FILE = "counter"
# The file is an array of floats: these three, and then a column of steps and a column of regret.
ROWS_IN_USE, IS_ENDED, WANTS_SURVEY = range(3)
STEPS = 3
REGRET = STEPS + MAX_PROCESSES
LENGTH = REGRET + MAX_PROCESSES


class StepCounter:
    """Each process adds only to a row of its own, so a step takes no lock that others could hold.

    What a process has added stays, even if it is killed.
    """

    def __init__(self, scratch: Path) -> None:
        self._path = scratch / COUNTER_FILE
        with self._path.open("r+b") as file:
            self._numbers = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")
        self.leave_row()

    @classmethod
    def create(cls, scratch: Path) -> "StepCounter":
        (scratch / COUNTER_FILE).write_bytes(bytes(8 * LENGTH))
        return cls(scratch)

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
        with filelock.FileLock(f"{os.fspath(self._path)}.lock"):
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

    def ask_for_survey(self) -> None:
        """Wait until the run's main process has looked for wrappers, unless it is too busy."""
        self._numbers[WANTS_SURVEY] = 1.0
        deadline = time.monotonic() + SURVEY_PATIENCE_SECONDS
        while self.wants_survey and not self.is_ended and time.monotonic() < deadline:
            time.sleep(0.001)

    @property
    def wants_survey(self) -> bool:
        return bool(self._numbers[WANTS_SURVEY])

    def end_survey(self) -> None:
        self._numbers[WANTS_SURVEY] = 0.0
