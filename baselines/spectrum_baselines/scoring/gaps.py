"""What each decision loses against the optimum.

With d the optimal policy's opportunity costs, posting u at occupancy n falls short by

    gap(n, u) = max over u' of s(u') (u' − d(n)), minus s(u) (u − d(n)),

per unit time. Any policy's regret is Σ π(n) gap(n, uₙ), and the gaps summed along a trajectory
measure any agent with far less noise than its rewards do. In a network each type has a gap.

Under a limit on blocking, d counts the shadow penalty. The regret then also depends on how far the
blocking is from the limit. That too is a sum over decisions: the optimum's blocked calls, plus
those that each further sale causes, less those that each forgone sale saves.
"""

from functools import cached_property
from types import EllipsisType

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.solvers.layout import TableIndex
from spectrum_baselines.solvers.solution import Optimum
from spectrum_baselines.solvers.solving import chain_of, known_optimum
from spectrum_env.arrays import Floats, Integers
from spectrum_env.blocking_limits import BlockingLimits, has_limit, with_penalties
from spectrum_env.network import Model

CHARGE_FACTOR = 2


class RegretGaps:
    """The gaps of one model, against its optimum over `price_levels` prices."""

    def __init__(self, cell: Model, price_levels: int | None) -> None:
        self.tick_rate = cell.tick_rate
        self.chain = chain_of(cell)
        self.optimum = known_optimum(cell, price_levels)
        self.limits = BlockingLimits(cell)
        self.has_limit = has_limit(cell)
        self._costs = self.optimum._costs

    def best_surplus(self, places: TableIndex | EllipsisType = ...) -> Floats:
        """max s(u) (u − d), at some places of the table or at all."""
        optimum = self.optimum._relaxed
        return optimum._demands[places] * (optimum._prices[places] - self._costs[places])

    def by_state(self, prices: Floats, demands: Floats) -> Floats:
        """The gaps of a whole table, in money per unit time."""
        gaps = self.best_surplus()
        gaps -= demands * (prices - self._costs)
        return np.maximum(gaps, 0.0, out=gaps)

    def of_steps(self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike) -> Floats:
        """The money lost in expectation, by step and type, at these prices in these states."""
        taken = self.chain.layout.decisions(phases, occupancies, prices)
        surplus = taken.demands * (taken.prices - self._costs[taken.places])
        gaps = np.maximum(self.best_surplus(taken.places) - surplus, 0.0)
        lost = np.where(taken.has_room, gaps, 0.0) / self.tick_rate
        return lost if lost.ndim > 1 else lost[:, np.newaxis]

    def excess_calls(self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike) -> Floats:
        """The calls blocked beyond each limit in expectation, by step and stream."""
        taken = self.chain.layout.decisions(phases, occupancies, prices)
        more_sales = taken.has_room * (taken.demands - self.optimum._demands[taken.places])
        type_axes = tuple(range(1, more_sales.ndim))
        caused = [
            (more_sales * per_sale[taken.places]).sum(axis=type_axes)
            for per_sale in self._blocked_per_sale
        ]
        of_optimum = self.limits.excess_calls(self.optimum._blocking_by_stream)
        return (of_optimum + np.column_stack(caused)) / self.tick_rate

    @cached_property
    def _blocked_per_sale(self) -> list[Floats]:
        """For each stream, the calls that one admission blocks later on, under the optimum."""
        tables = []
        for one_penalty in np.eye(len(self.limits.penalties)):
            chain = chain_of(with_penalties(self.chain.cell, one_penalty))
            values = chain.policy_values(np.zeros(chain.shape), self.optimum._demands, 0.0)
            tables.append(chain.value_drops(values))
        return tables


class ExcessCalls:
    """Adds up the calls that decisions block beyond each limit, for the regret that they cause.

    Attributes:
        regret: in money. It is what the gaps of the same decisions leave out.
    """

    def __init__(self, gaps: RegretGaps) -> None:
        self._gaps = gaps
        self.totals: Floats = np.zeros(len(gaps.limits.penalties))
        self.regret = 0.0

    def add(
        self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike, times: ArrayLike = 1
    ) -> float:
        """Count decisions, each so many `times`. Returns the change in `regret`."""
        if not self._gaps.has_limit:
            return 0.0
        excess_calls = self._gaps.excess_calls(phases, occupancies, prices)
        return self.add_known(np.broadcast_to(times, len(excess_calls)) @ excess_calls)

    def add_known(self, excess_calls: Floats) -> float:
        """As `add`, for decisions whose excess calls have been worked out."""
        before = self.regret
        self.totals = self.totals + excess_calls
        self.regret = limit_regret(self._gaps.optimum, self.totals)
        return self.regret - before


class DenoisedReward:
    """For each step, a stand-in for its reward that has the same long-run mean and less noise.

    It is the optimal reward less the gap. No price moves the phases, so luck in the time that each
    lasted is taken out too, by what earlier steps lost in each: a control variate of mean 0.

    Under a limit on blocking, each step has a row: that stand-in, and each stream's excess calls.
    """

    def __init__(self, gaps: RegretGaps) -> None:
        self._gaps = gaps
        self._best_reward = gaps.optimum.average_reward
        self._phase_shares = gaps.optimum._phase_shares()
        self._lost = np.zeros(len(self._phase_shares))  # so far, by phase
        self._steps = np.zeros(len(self._phase_shares))

    def __call__(
        self, phases: Integers, occupancies: Integers, prices: Floats, ticks: int = 1
    ) -> Floats:
        lost = self._gaps.of_steps(phases, occupancies, prices).sum(axis=1)
        rewards = self._best_reward - lost + self._luck(phases, lost, ticks)
        if not self._gaps.has_limit:
            return rewards
        excess_calls = self._gaps.excess_calls(phases, occupancies, prices)
        # The gaps count a shadow penalty, which the real rewards do not pay.
        rewards += excess_calls @ self._gaps.optimum._shadow_penalties
        return np.column_stack([rewards, excess_calls])

    def _luck(self, phases: Integers, lost: Floats, ticks: int) -> Floats:
        """By step: what its phase usually loses beyond the mean, judged by earlier ticks alone."""
        phase_count = len(self._phase_shares)
        places = np.arange(ticks).repeat(len(phases) // ticks) * phase_count + phases

        def running_totals(start: Floats, amounts: Floats | None) -> Floats:
            by_tick = np.bincount(places, amounts, ticks * phase_count).reshape(ticks, phase_count)
            return np.vstack([start, by_tick]).cumsum(axis=0)

        lost_before = running_totals(self._lost, lost)
        steps_before = running_totals(self._steps, None)
        self._lost, self._steps = lost_before[-1], steps_before[-1]
        usual_loss = lost_before / np.maximum(steps_before, 1)
        mean_loss = usual_loss @ self._phase_shares
        return (usual_loss - mean_loss[:, np.newaxis]).ravel()[places]


def limit_charge(optimum: Optimum, excess_calls: Floats) -> float:
    """In money, given each stream's blocked calls beyond its limit, which are negative below it.

    By duality, no policy earns more than the optimum plus the shadow penalty for each call that it
    blocks beyond a limit. Charging twice that makes every breach a loss, so no score is above 1.
    """
    return CHARGE_FACTOR * float(optimum._shadow_penalties @ np.maximum(excess_calls, 0.0))


def limit_regret(optimum: Optimum, excess_calls: Floats) -> float:
    """The part of the regret that the gaps of single decisions leave out.

    Gaps count each blocked call at the shadow penalty. Beyond a limit it is charged that once more,
    and below a limit the call that is saved is worth nothing, so the gaps credited too much.
    """
    return limit_charge(optimum, excess_calls) - float(optimum._shadow_penalties @ excess_calls)
