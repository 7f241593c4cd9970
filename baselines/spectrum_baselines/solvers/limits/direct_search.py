"""The most profitable policy of a simple kind that keeps the limits, by trying its own settings.

A policy has a *setting* for each stream, such as the numbers of its price and of its reserve. If
there are few policies, all are tried. Otherwise the search is local.

At a limit, one stream must often sell less for another to sell more, so no change to one stream
helps. Each step therefore tries other settings for a few streams, one stream at a time, and adds
up their effects to predict every combination of them. It then tries the most promising
combinations. The predictions only choose what to try: every figure that is compared is exact.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from spectrum_baselines.solvers.chain import Chain
from spectrum_env import Network, status_line
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import BlockingLimits
from spectrum_env.numerics.banded import NEGLIGIBLE

FEW_POLICIES = 3_000
MOST_WORK = 10_000_000  # of all trials together, in the units of `work_to_evaluate`
LEAST_TRIALS = 200
MOST_TRIALS = 12_000
LEAST_STEPS = 8  # for each stream; where trials are scarce, each step tries fewer settings
STREAMS_IN_A_STEP = 3
LEAST_SETTINGS = 8  # that a step tries for each of those streams
MOST_SETTINGS = 40
COMBINATIONS_IN_A_STEP = 10
PATIENCE = 5  # steps without a gain, for each stream, after which a climb ends
WORTHWHILE = 1e-4  # the least gain that counts for that, as a share
ON_THE_LIMIT = 1e-12  # an overshoot that is only rounding, as round numbers often meet a limit

Setting = tuple[int, ...]
Settings = tuple[Setting, ...]


class Outcome(NamedTuple):
    profit: float
    blocking: Floats  # by stream


class _Trial(NamedTuple):
    """Of two trials the greater is the better, so the limits come before profit."""

    compliance: float  # minus the sum of the positive overshoots, so 0 within the limits
    profit: float
    settings: Settings
    overshoots: tuple[float, ...]  # log(blocking / limit), for each limit

    @property
    def figures(self) -> Floats:
        return np.array([self.profit, *self.overshoots])

    def is_well_above(self, other: Self) -> bool:
        if other.compliance < 0:
            return self.compliance > (1 - WORTHWHILE) * other.compliance
        return self.profit > other.profit + WORTHWHILE * abs(other.profit)


class _OutOfTrialsError(Exception):
    pass


def work_to_evaluate(chain: Chain) -> int:
    """Roughly what a stationary distribution costs, where one state of a cell costs 1."""
    if isinstance(chain.cell, Network):
        return 10 * chain.shape[0]
    return math.prod(chain.shape)


class DirectSearch:
    """Its draws have a fixed seed, so a model always gets the same answer.

    Args:
        outcome_of: evaluates a policy exactly.
        shapes: for each stream, how many values each part of its setting can take.
        limits: the model's.
        work: what one call of `outcome_of` costs, in the units of `work_to_evaluate`.
    """

    def __init__(
        self,
        outcome_of: Callable[[Settings], Outcome],
        shapes: Sequence[tuple[int, ...]],
        limits: BlockingLimits,
        work: float,
    ) -> None:
        self._outcome_of = outcome_of
        self._shapes = shapes
        self._limits = limits
        self._most_trials = int(np.clip(MOST_WORK / work, LEAST_TRIALS, MOST_TRIALS))
        affordable = self._most_trials // (LEAST_STEPS * len(shapes))
        self._most_settings = int(np.clip(affordable, LEAST_SETTINGS, MOST_SETTINGS))
        self._trials: dict[Settings, _Trial] = {}
        self._random = np.random.default_rng(0)

    def run(self, starts: Iterable[Settings]) -> Settings:
        """The best policy found. If none keeps the limits, it is the one that comes nearest."""
        count = math.prod(map(math.prod, self._shapes))
        if count <= min(FEW_POLICIES, self._most_trials):
            every_policy = product(*map(np.ndindex, self._shapes))
            return max(map(self._try, every_policy)).settings
        with suppress(_OutOfTrialsError):
            for start in sorted(set(map(self._try, starts)), reverse=True):
                self._climb(start)
        return max(self._trials.values()).settings

    def _climb(self, now: _Trial) -> None:
        streams = [stream for stream, shape in enumerate(self._shapes) if math.prod(shape) > 1]
        idle_steps = 0
        while idle_steps < PATIENCE * len(streams):
            status_line.note(f"trial {len(self._trials):,}, profit {now.profit:.6g}")
            changing = self._random.permutation(streams)[:STREAMS_IN_A_STEP].tolist()
            before = now
            now = self._step(now, changing)
            idle_steps = 0 if now.is_well_above(before) else idle_steps + 1

    def _step(self, now: _Trial, streams: list[int]) -> _Trial:
        alone = [self._try_alone(now, stream) for stream in streams]
        counts = [len(trials) for trials in alone]
        best = max(map(max, alone))
        predicted = _predicted_figures(now, alone)
        for _ in range(min(COMBINATIONS_IN_A_STEP, math.prod(counts))):
            combination = _most_promising(predicted)
            choices = np.unravel_index(combination, counts)
            settings = list(now.settings)
            for stream, trials, choice in zip(streams, alone, choices, strict=True):
                settings[stream] = trials[choice].settings[stream]
            trial = self._try(tuple(settings))
            best = max(best, trial)
            # The next most promising ones are much like this one, and so are their errors.
            error = trial.figures - predicted[:, combination]
            predicted += error[:, np.newaxis]
            predicted[1:, combination] = np.inf  # so that it is not chosen again
        return best

    def _try_alone(self, now: _Trial, stream: int) -> list[_Trial]:
        """The present policy, and others that differ from it only in this stream."""
        earlier = now.settings[:stream]
        later = now.settings[stream + 1 :]
        settings = self._settings_around(now.settings[stream], self._shapes[stream])
        trials = [self._try((*earlier, setting, *later)) for setting in settings]
        # Settings that act alike would use up a step's combinations on one policy.
        distinct = {(trial.profit, trial.overshoots): trial for trial in trials}
        return list(distinct.values())

    def _settings_around(self, setting: Setting, shape: tuple[int, ...]) -> list[Setting]:
        """Moves of every length, since streams can trade their sales at very unequal rates."""
        if math.prod(shape) <= self._most_settings:
            return list(np.ndindex(shape))
        size = (4 * self._most_settings, len(shape))  # more than enough, since many repeat
        exponents = np.sqrt(self._random.random(size))  # the root favours the longer moves
        lengths = np.power(shape, exponents).astype(int)
        signs = self._random.choice([-1, 0, 1], size, p=[3 / 8, 1 / 4, 3 / 8])
        moved = np.clip(signs * lengths + setting, 0, np.subtract(shape, 1))
        distinct = dict.fromkeys([setting, *map(tuple, moved.tolist())])
        return list(distinct)[: self._most_settings]

    def _try(self, settings: Settings) -> _Trial:
        if settings not in self._trials:
            if len(self._trials) == self._most_trials:
                raise _OutOfTrialsError
            profit, blocking = self._outcome_of(settings)
            ratios = np.maximum(blocking, NEGLIGIBLE) / self._limits.max_blocking
            overshoots = (np.log(ratios[self._limits.is_limited]) - ON_THE_LIMIT).tolist()
            compliance = -sum(max(overshoot, 0.0) for overshoot in overshoots)
            self._trials[settings] = _Trial(compliance, profit, settings, tuple(overshoots))
        return self._trials[settings]


def _predicted_figures(now: _Trial, alone: list[list[_Trial]]) -> Floats:
    """By figure and by combination of one trial from each list, if their effects add up."""
    present = now.figures[:, np.newaxis]
    predicted = present
    for trials in alone:
        effects = np.column_stack([trial.figures for trial in trials]) - present
        sums = predicted[:, :, np.newaxis] + effects[:, np.newaxis, :]
        predicted = sums.reshape(len(present), -1)
    return predicted


def _most_promising(predicted: Floats) -> int:
    """The most profitable of the combinations that come nearest to keeping the limits."""
    excess = np.maximum(predicted[1:], 0).sum(axis=0)
    return int(np.where(excess == excess.min(), predicted[0], -np.inf).argmax())
