"""A long-run mean and its interval, by the method of batch means.

Rewards of nearby steps are correlated, for about as long as the chain takes to forget its
state. After a warm-up, the run is cut into batches many times longer than that, whose means are
close to independent and normal, so Student's t gives the interval. The task never ends: time
limits are ignored, since each reset would pull the average towards the starting law.

A policy's own memory may take far longer to settle than the chain. So where asked, early batches
that stand apart from the later ones are left out as well.
"""

from typing import Any

import numpy as np

from spectrum_env import checks
from spectrum_env.arrays import Floats

FEWEST_BATCHES, MOST_BATCHES = 5, 64
WARM_UP, SHORTEST_BATCH = 10, 20  # in relaxation times
DRIFT = 4  # standard errors
FEWEST_TO_STOP_ON = 20  # batches; with fewer, a narrow interval may be luck


def fewest_steps(relaxation: int, copies: int = 1) -> int:
    return -(-FEWEST_BATCHES // copies) * copies * SHORTEST_BATCH * relaxation


def _drifting(rounds: Floats) -> int:
    """How many rounds to skip, so that no early part of the rest differs from what follows it."""
    start = 0
    while True:
        left = len(rounds) - start
        for count in sorted({1, left // 8, left // 4, left // 2} - {0}):
            early, late = rounds[start : start + count], rounds[start + count :]
            if late.size < FEWEST_TO_STOP_ON:
                return start
            error = late.std(ddof=1) * np.sqrt(1 / early.size + 1 / late.size)
            if abs(early.mean() - late.mean()) > DRIFT * error + 1e-12 * np.abs(rounds).max():
                start += count
                break
        else:
            return start


class Batches:
    """Of a `run`, which has `copies` and gives each one's `mean_rewards(steps)`."""

    def __init__(
        self,
        run: Any,
        relaxation: int,
        steps: int | None,
        default_steps: int,
        may_drift: bool = False,
    ) -> None:
        least = fewest_steps(relaxation, run.copies)
        if steps is None:
            steps = max(least, default_steps)
        steps = checks.integer("for an interval to hold in this cell, steps", steps, least)
        rounds = min(steps // (run.copies * SHORTEST_BATCH * relaxation), MOST_BATCHES)
        self.run, self._length = run, steps // (rounds * run.copies)
        run.mean_rewards(WARM_UP * relaxation)
        self._may_drift = may_drift
        self._keep([run.mean_rewards(self._length) for _ in range(rounds)])

    def _keep(self, rounds: list[Floats]) -> None:
        self._rounds, self._skipped = rounds, _drifting(np.array(rounds)) if self._may_drift else 0
        self._means = np.concatenate(rounds[self._skipped :])

    @property
    def is_settled(self) -> bool:
        return self._skipped <= len(self._rounds) / 2

    def narrow_to(self, reach: float, confidence: float, most_steps: int) -> None:
        """Run on until it has settled to within ± `reach`, if the steps allow."""
        while (len(self._rounds) + 1) * self.run.copies * self._length <= most_steps and (
            self.error * self.quantile(confidence) > reach
            or len(self._means) < FEWEST_TO_STOP_ON
            or not self.is_settled
        ):
            self._keep([*self._rounds, self.run.mean_rewards(self._length)])

    @property
    def steps(self) -> int:
        return len(self._rounds) * self.run.copies * self._length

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
