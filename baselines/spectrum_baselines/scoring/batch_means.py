"""A long-run mean and its interval, by the method of batch means.

Rewards of nearby steps are correlated, for about as long as the chain takes to forget its state:
its relaxation time. After a warm-up, the run is cut into batches many times longer than that, whose
means are close to independent and normal, so Student's t gives the interval. The task never ends:
time limits are ignored, since each reset would pull the average towards the starting distribution.

A policy's own memory may take far longer to settle than the chain. So where asked, early batches
that stand apart from the later ones are left out as well.

For the relaxation time we take the longest mean call, or the time that the phases take to mix if
that is longer. The warm-up and the first batches are always run in full. Where phases are very
long, as in memory-4, those alone take a few minutes.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from spectrum_env import checks, status_line
from spectrum_env.arrays import Floats
from spectrum_env.envs.metering import count_compiled_steps
from spectrum_env.envs.task import Task
from spectrum_env.simulator.protocols import TotalReward
from spectrum_env.simulator.streams import new_streams

FEWEST_BATCHES = 5
MOST_ROUNDS = 64  # at first; a round is one batch of every copy
WARM_UP = 10  # relaxation times
SHORTEST_BATCH = 20  # relaxation times
DRIFT = 4  # standard errors
FEWEST_TO_STOP_ON = 20  # batches; with fewer, a narrow interval may be luck


class Run(Protocol):
    """A policy that goes on acting in one or more copies of an environment."""

    @property
    def copies(self) -> int: ...

    def mean_rewards(self, steps: int) -> Floats:
        """Each copy's mean reward over its next steps."""


def fewest_steps(relaxation: int, copies: int = 1) -> int:
    rounds = math.ceil(FEWEST_BATCHES / copies)
    return rounds * copies * SHORTEST_BATCH * relaxation


def _drifting(rounds: Floats) -> int:
    """How many rounds to skip, so that no early part of the rest differs from what follows it."""
    rounding = 1e-12 * np.abs(rounds).max()
    skipped = 0
    while count := _early_rounds_apart(rounds[skipped:], rounding):
        skipped += count
    return skipped


def _early_rounds_apart(rounds: Floats, rounding: float) -> int:
    """The length of the shortest opening part that differs from the rest; 0 if none does."""
    for count in sorted({1, len(rounds) // 8, len(rounds) // 4, len(rounds) // 2} - {0}):
        early = rounds[:count]
        late = rounds[count:]
        if late.size < FEWEST_TO_STOP_ON:
            break
        error = late.std(ddof=1) * np.sqrt(1 / early.size + 1 / late.size)
        if abs(early.mean() - late.mean()) > DRIFT * error + rounding:
            return count
    return 0


class BatchMeans:
    """Warms a run up and takes its first `steps`. The mean and the error are per step."""

    def __init__(
        self,
        run: Run,
        relaxation: int,
        steps: int | None,
        default_steps: int,
        may_drift: bool = False,
    ) -> None:
        least = fewest_steps(relaxation, run.copies)
        if steps is None:
            steps = max(least, default_steps)
        steps = checks.integer("to give a reliable interval in this cell, steps", steps, least)
        rounds = min(steps // (run.copies * SHORTEST_BATCH * relaxation), MOST_ROUNDS)
        self._run = run
        self._batch_length = steps // (rounds * run.copies)
        self._may_drift = may_drift
        run.mean_rewards(WARM_UP * relaxation)
        numbers = status_line.counted(range(rounds), "batch")
        self._keep([run.mean_rewards(self._batch_length) for _ in numbers])

    def _keep(self, rounds: list[Floats]) -> None:
        self._rounds = rounds
        self._skipped = _drifting(np.array(rounds)) if self._may_drift else 0
        self._means = np.concatenate(rounds[self._skipped :])

    @property
    def is_settled(self) -> bool:
        return self._skipped <= len(self._rounds) / 2

    def narrow_to(self, half_width: float, confidence: float, most_steps: int) -> None:
        """Run on until it has settled to within ± `half_width`, if the steps allow."""
        while self.steps + self._run.copies * self._batch_length <= most_steps:
            status_line.note(f"{self.steps:,} of at most {most_steps:,} steps")
            is_wide = self.error * self.quantile(confidence) > half_width
            if not is_wide and len(self._means) >= FEWEST_TO_STOP_ON and self.is_settled:
                return
            self._keep([*self._rounds, self._run.mean_rewards(self._batch_length)])

    @property
    def count(self) -> int:
        """How many batches the mean is over. They are the latest ones."""
        return len(self._means)

    @property
    def steps(self) -> int:
        return len(self._rounds) * self._run.copies * self._batch_length

    @property
    def mean(self) -> float:
        return float(self._means.mean())

    @property
    def error(self) -> float:
        return float(self._means.std(ddof=1) / np.sqrt(len(self._means)))

    def quantile(self, confidence: float) -> float:
        """How many standard errors the interval reaches each way."""
        from scipy.special import stdtrit

        return float(stdtrit(len(self._means) - 1, (1 + confidence) / 2))


class CompiledRun:
    """A `Run` of one copy, around a compiled function that keeps its own state."""

    copies = 1

    def __init__(self, total_reward: TotalReward) -> None:
        self._total_reward = total_reward

    def mean_rewards(self, steps: int) -> Floats:
        return np.array([self._total_reward(steps) / steps])


def table_run(
    task: Task, prices: Floats, demands: Floats, seed: int | Sequence[int] | None
) -> CompiledRun:
    """A stochastic policy runs on its mean demand and mean price paid: the same chain and mean."""
    start_seed, stream_seed = np.random.SeedSequence(seed).spawn(2)
    start = np.random.default_rng(start_seed).random()
    total_reward = task.simulator.table_run(prices, demands, start, new_streams(stream_seed))

    def counted_total_reward(steps: int) -> float:
        count_compiled_steps(task, steps)
        return total_reward(steps)

    return CompiledRun(counted_total_reward)
