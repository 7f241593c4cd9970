"""The regret of the decisions that an environment has really taken."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from spectrum_baselines.scoring.exact import share_of
from spectrum_baselines.scoring.gaps import RegretGaps
from spectrum_env.envs.task import Task

REPEATS = (
    "a wrapper beneath took several steps for one action, or reset on its own; "
    "apply the regret wrapper first, directly to the environment"
)


class RegretTotals:
    """`cumulative_regret` is the money lost against the optimal policy in `steps` decisions."""

    def _open(self, task: Task) -> None:
        self._gaps = RegretGaps(task.cell, task.price_levels)
        self.optimal_profit = self._gaps.optimum.profit
        self.cumulative_regret = 0.0
        self.steps = 0
        self._by_type = np.zeros(np.size(task.cell.max_price))

    def _record(self, losses: Any) -> None:
        """Decisions, as `RegretGaps.of_steps` gives them."""
        self._by_type += (total := losses.sum(axis=0))
        self.cumulative_regret += float(total.sum())
        self.steps += len(losses)

    @property
    def regret(self) -> float:
        """The mean regret per unit time so far: comparable with `Score.regret`. NaN at first."""
        return self.cumulative_regret * self._gaps.tick_rate / (self.steps or math.nan)

    @property
    def regret_by_type(self) -> Any:
        """`regret`, split between a network's types of call."""
        if len(self._by_type) == 1:
            return np.array([self.regret])
        return self._by_type * self._gaps.tick_rate / (self.steps or math.nan)

    @property
    def score(self) -> float | None:
        """The score that goes with `regret`; None before the first step."""
        if not self.steps:
            return None
        return share_of(self.optimal_profit - self.regret, self.optimal_profit)


class DecisionReader:
    """Finds what a batch decided in one step, from its `get_attr` before and after."""

    def __init__(self, get_attr: Callable[[str], Any], resets_take_a_step: bool = False) -> None:
        self._get_attr, self._resets_take_a_step = get_attr, resets_take_a_step

    def before_step(self) -> None:
        self._before = [
            np.array(self._get_attr(name)) for name in ("phase", "occupancy", "elapsed")
        ]

    def after_step(self) -> tuple[Any, Any, Any]:
        """The phases, occupancies and prices of the copies that did not merely reset."""
        phases, occupancies, elapsed = self._before
        now, prices = (np.array(self._get_attr(name)) for name in ("elapsed", "price"))
        if ((now != elapsed + 1) & (now != 0)).any():
            raise ValueError(REPEATS)
        decided = (now != 0) | (not self._resets_take_a_step)
        return phases[decided], occupancies[decided], prices[decided]
