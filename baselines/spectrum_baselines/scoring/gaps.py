"""What each decision loses against the optimum.

With d the optimal policy's opportunity costs, posting u at occupancy n falls short by

    gap(n, u) = max over u' of s(u') (u' − d(n)), minus s(u) (u − d(n)),

per unit time. Any policy's regret is Σ π(n) gap(n, uₙ), and the gaps summed along a trajectory
measure any agent with far less noise than its rewards do. In a network each type has a gap.
"""

from types import EllipsisType

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.solvers.protocols import TableIndex
from spectrum_baselines.solvers.solving import chain_of, known_optimum
from spectrum_env.arrays import Floats, Integers
from spectrum_env.network import Model


class RegretGaps:
    """The gaps of one model, against its optimum over `price_levels` prices."""

    def __init__(self, cell: Model, price_levels: int | None) -> None:
        self.tick_rate = cell.tick_rate
        self.chain = chain_of(cell)
        self.optimum = known_optimum(cell, price_levels)
        self._costs = self.optimum._costs

    def best_surplus(self, places: TableIndex | EllipsisType = ...) -> Floats:
        """max s(u) (u − d), at some places of the table or at all."""
        optimum = self.optimum
        return optimum._demands[places] * (optimum._prices[places] - self._costs[places])

    def by_state(self, prices: Floats, demands: Floats) -> Floats:
        """The gaps of a whole table, in money per unit time."""
        gaps = self.best_surplus()
        gaps -= demands * (prices - self._costs)
        return np.maximum(gaps, 0.0, out=gaps)

    def of_steps(self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike) -> Floats:
        """The money lost in expectation, by step and type, at these prices in these states."""
        taken = self.chain.decisions(phases, occupancies, prices)
        surplus = taken.demands * (taken.prices - self._costs[taken.places])
        gaps = np.maximum(self.best_surplus(taken.places) - surplus, 0.0)
        lost = np.where(taken.has_room, gaps, 0.0) / self.tick_rate
        return lost if lost.ndim > 1 else lost[:, np.newaxis]


class DenoisedReward:
    """For each step, a stand-in for its reward that has the same long-run mean and less noise.

    It is the optimal reward less the gap. No price moves the phases, so luck in the time that each
    lasted is taken out too, by what earlier steps lost in each: a control variate of mean 0.
    """

    def __init__(self, gaps: RegretGaps) -> None:
        self._gaps = gaps
        self._best_reward = gaps.optimum.average_reward
        self._phase_shares = gaps.optimum._phase_shares()
        self._lost = np.zeros(len(self._phase_shares))  # so far, by phase
        self._steps = np.zeros(len(self._phase_shares))

    def __call__(self, phases: Integers, occupancies: Integers, prices: Floats) -> Floats:
        lost = self._gaps.of_steps(phases, occupancies, prices).sum(axis=1)
        usual_loss = self._lost / np.maximum(self._steps, 1)
        self._lost += np.bincount(phases, lost, len(usual_loss))
        self._steps += np.bincount(phases, minlength=len(usual_loss))
        luck = usual_loss - self._phase_shares @ usual_loss
        return self._best_reward - lost + luck[phases]
