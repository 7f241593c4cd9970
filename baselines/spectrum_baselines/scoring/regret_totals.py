"""The regret of the decisions that an environment has really taken."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.scoring.exact import share_of
from spectrum_baselines.scoring.gaps import ExcessCalls, RegretGaps
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.task import Task

REPEATS = (
    "a wrapper inside the regret wrapper took several steps for one action, or reset the "
    "environment; apply the regret wrapper first, directly to the environment"
)


class RegretTotals:
    """`cumulative_regret` is the money lost against the optimal policy in `steps` decisions.

    Under a limit on blocking, it charges for the blocking of all those decisions taken together.
    """

    def _start_counting(self, task: Task) -> None:
        self._gaps = RegretGaps(task.cell, task.price_levels)
        self.optimal_profit = self._gaps.optimum.profit
        self.cumulative_regret = 0.0
        self.steps = 0
        self._by_type = np.zeros(np.size(task.cell.max_price))
        self._excess_calls = ExcessCalls(self._gaps)

    def _record(self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike) -> None:
        losses = self._gaps.of_steps(phases, occupancies, prices)
        by_type = losses.sum(axis=0)
        self._by_type += by_type
        self.cumulative_regret += float(by_type.sum())
        self.cumulative_regret += self._excess_calls.add(phases, occupancies, prices)
        self.steps += len(losses)

    @property
    def regret(self) -> float:
        """The mean regret per unit time so far, like `Score.regret`. It is NaN at first."""
        return self.cumulative_regret * self._gaps.tick_rate / (self.steps or math.nan)

    @property
    def regret_by_type(self) -> Floats:
        """`regret`, split between a network's types of call, as `Score.regret_by_type` is."""
        lost = self._by_type
        if len(lost) == 1:  # `RecordRegret` saves time by not adding up a single type
            lost = np.array([self.cumulative_regret - self._excess_calls.regret])
        return lost * self._gaps.tick_rate / (self.steps or math.nan)

    @property
    def score(self) -> float | None:
        """The score that goes with `regret`; None before the first step."""
        if not self.steps:
            return None
        return share_of(self.optimal_profit - self.regret, self.optimal_profit)


class DecisionReader:
    """Finds what a batch decided in one step, from its `get_attr` before and after."""

    def __init__(
        self, get_attr: Callable[[str], ArrayLike], resets_take_a_step: bool = False
    ) -> None:
        self._get_attr = get_attr
        self._resets_take_a_step = resets_take_a_step

    def before_step(self) -> None:
        self._phases = np.array(self._get_attr("phase"))
        self._occupancies = np.array(self._get_attr("occupancy"))
        self._elapsed = np.array(self._get_attr("elapsed"))

    def after_step(self) -> tuple[Integers, Integers, Floats]:
        """The phases, occupancies and prices of the copies that did not merely reset."""
        elapsed = np.array(self._get_attr("elapsed"))
        prices = np.array(self._get_attr("price"))
        was_reset = elapsed == 0
        if ((elapsed != self._elapsed + 1) & ~was_reset).any():
            raise ValueError(REPEATS)
        decided = ~was_reset if self._resets_take_a_step else np.ones_like(was_reset)
        return self._phases[decided], self._occupancies[decided], prices[decided]
