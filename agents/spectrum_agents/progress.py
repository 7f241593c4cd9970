"""One call of `Agent.learn`: its count of steps, and all that it reports to a learning curve."""

from typing import Protocol

from numpy.typing import ArrayLike

from spectrum_baselines import LearningCurve
from spectrum_baselines.scoring.checkpoints import CheckpointSchedule
from spectrum_env import status_line

LONGEST_STRETCH = 20_000_000  # steps; compiled code shows no progress, and ignores Ctrl-C


class Learner(Protocol):
    """The agent, which the curve scores as a policy."""

    steps: int


class Progress:
    """Counts an agent's steps, and has the curve score the agent when a checkpoint is due.

    An agent takes some steps, updates its policy, and calls `advance`. If it can choose where to
    pause, it pauses at `next_stop`. It does the same whether or not there is a curve.

    Attributes:
        total: the steps that this call of `learn` takes.
        done: how many of them are counted so far.
        earlier_steps: those that the agent had learned from before this call.
    """

    def __init__(self, agent: Learner, total: int, curve: LearningCurve | None = None) -> None:
        self._agent = agent
        self.earlier_steps = agent.steps
        self._curve = curve
        self.done = 0
        self._plan(total)

    def _plan(self, total: int) -> None:
        self.total = total
        self._schedule = CheckpointSchedule([] if self._curve is None else self._curve.marks(total))

    def round_to_multiple_of(self, batch: int) -> None:
        """Before the first step, round `total` down to whole batches, but to one at least."""
        self._plan(max(self.total // batch, 1) * batch)

    def take_no_steps(self) -> None:
        self.total = 0

    @property
    def remaining(self) -> int:
        return self.total - self.done

    @property
    def next_stop(self) -> int:
        """The value of `done` at the next checkpoint or at the end, unless that is far off."""
        return min(self._schedule.next_mark or self.total, self.done + LONGEST_STRETCH)

    @property
    def has_curve(self) -> bool:
        """If False, nobody reads the decisions, so the work of collecting them can be saved."""
        return self._curve is not None

    def report_decisions(
        self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike, times: ArrayLike = 1
    ) -> None:
        """Add to the curve's cumulative regret: these prices were posted in these states."""
        if self._curve is not None:
            self._curve.count(phases, occupancies, prices, times)

    def advance(self, steps: int) -> None:
        """Count steps that the agent has taken and learned from."""
        self.done += steps
        self._agent.steps += steps
        self.checkpoint_if_due(self.done)

    def checkpoint_if_due(self, done: int) -> None:
        """Score the agent if a checkpoint lies within the first `done` steps and is not taken."""
        status_line.note(f"{done:,} of {self.total:,} steps")
        if self._curve is not None and self._schedule.advance_to(done):
            self._curve.checkpoint(self._agent, self.earlier_steps + done)
