"""When a learning curve takes its points."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from spectrum_env import checks
from spectrum_env.envs.task import Task
from spectrum_env.sizes import MAX_CHECKPOINTS

FEWEST_CHECKPOINTS = 4
MOST_CHECKPOINTS = 80


def checkpoint_steps(steps: int, count: int = MOST_CHECKPOINTS) -> list[int]:
    """Where a run is measured: evenly spaced, on both a linear and a logarithmic axis."""
    logarithmic_count = round((count + 1) * 31 / 81)  # 31 of the default 80
    logarithmic = np.geomspace(steps, steps / 1000, logarithmic_count)
    linear = np.linspace(0, steps, count + 2 - logarithmic_count)[1:]
    marks = np.maximum(np.rint(np.concatenate([logarithmic, linear])), 1)
    return np.unique(marks).astype(int).tolist()


def checked_checkpoints(count: int | None, task: Task) -> int:
    """The default keeps the states that a curve reads near a million, and so its cost."""
    states = task.simulator.count_states()  # refuses a network that has no exact curve
    if count is not None:
        return checks.integer("checkpoints", count, 1, MAX_CHECKPOINTS)
    return min(max(1_000_000 // states, FEWEST_CHECKPOINTS), MOST_CHECKPOINTS)


class CheckpointSchedule:
    """The step counts, in rising order, at which a run has yet to be measured."""

    def __init__(self, marks: Iterable[int]) -> None:
        self._marks = deque(marks)

    @property
    def next_mark(self) -> int | None:
        return self._marks[0] if self._marks else None

    def advance_to(self, steps: int) -> bool:
        """Drop the marks that `steps` has reached. Returns whether there was one."""
        is_due = False
        while self._marks and self._marks[0] <= steps:
            self._marks.popleft()
            is_due = True
        return is_due
