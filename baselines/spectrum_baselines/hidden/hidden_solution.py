"""The best profit with the phase hidden, enclosed between a proved bound and a real policy's."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_baselines.errors import warn_user
from spectrum_baselines.hidden.beliefs import NOTHING, Chances, grid_size, update
from spectrum_baselines.hidden.ceiling import ceiling_on_grid
from spectrum_baselines.hidden.filtering import Filter, best_level, new_scratch
from spectrum_baselines.printing import Printed
from spectrum_baselines.scoring.batch_means import BatchMeans, CompiledRun, fewest_steps
from spectrum_baselines.scoring.gaps import RegretGaps
from spectrum_baselines.solvers.best_price import searched_prices
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.solving import solver_for
from spectrum_env import status_line
from spectrum_env.arrays import Floats, Integers, Records
from spectrum_env.blocking_limits import refuse_limit
from spectrum_env.cell import AnyCell, checked_cell
from spectrum_env.numerics.jit import compiled
from spectrum_env.simulator.cells.kernels import tick
from spectrum_env.simulator.cells.observer import SEEN_EVENTS, CellObserver
from spectrum_env.simulator.cells.starts import CellStarts
from spectrum_env.simulator.cells.step_rule import as_records, loads_of
from spectrum_env.simulator.prices import PriceRange
from spectrum_env.simulator.streams import new_streams, uniform
from spectrum_env.sizes import (
    MAX_BELIEF_PHASES,
    MAX_BELIEF_STATE_PRICES,
    MAX_BELIEF_STATES,
    MAX_FILTER_STEPS,
)

FINEST_GRID = 200
# The filter's simulation goes on until its interval is this narrow, as a share of the optimum.
PRECISION = 5e-4
FIRST_STEPS = 2_000_000
MOST_STEPS = 20_000_000


class HiddenSolution(Printed):
    """What can be earned, per unit time, without seeing the phase.

    Attributes:
        upper_bound: no policy that lacks the phase earns more, whatever it remembers.
        profit, interval: what this object's own `predict` earns, simulated, with 95% confidence.
        optimal_profit: the optimum that sees the phase, of which scores are shares.
        fallback: why `upper_bound` is looser than usual; None if it is not.
    """

    def __init__(self, cell: AnyCell, price_levels: int | None) -> None:
        refuse_limit(cell, "solve_hidden", "use a penalty in its place")
        self._gaps = RegretGaps(cell, price_levels)
        best = self._gaps.optimum
        self.cell = cell
        self.price_levels = best.price_levels
        self.optimal_profit = float(best.profit)
        self.upper_bound = self.optimal_profit
        self._offered = PriceRange(cell.min_price, cell.max_price, self.price_levels)
        self.action_space = self._offered.space()
        prices = searched_prices(self._offered)
        costs = np.ascontiguousarray(best._costs.T)
        self._filter = Filter(Chances.of(cell, prices), best._phase_shares(), prices, costs)
        self.fallback: str | None = None
        if len(cell.phases) > 1 and best.profit > 0:
            self.fallback = self._tighten()

    def _tighten(self) -> str | None:
        """Improve the bound and the filter on a grid of beliefs. Returns why not, if it cannot."""
        chain = CellChain(self.cell)
        phases, channels = chain.shape
        prices = self._filter.prices
        only = ", so the bound is only the optimum that sees the phase"
        if phases > MAX_BELIEF_PHASES:
            return f"the ceiling can be computed for up to {MAX_BELIEF_PHASES} phases{only}"
        if len(prices) != self.price_levels:
            return f"the ceiling can be computed only for a limited number of price levels{only}"
        most_states = min(MAX_BELIEF_STATES, MAX_BELIEF_STATE_PRICES // len(prices))
        most_points = most_states // (channels + 1)
        fitting = [n for n in range(2, FINEST_GRID + 1) if grid_size(phases, n) <= most_points]
        if not fitting:
            return f"this cell has too many channels for the ceiling to be computed{only}"

        finest = fitting[-1]
        found = ceiling_on_grid(chain, prices, finest, self.optimal_profit)
        self.upper_bound = min(found.profit, self.optimal_profit)
        if found.converged and len({phase.penalty for phase in self.cell.phases}) > 1:
            # `predict` is given no reward, so it must not count on learning from a penalty.
            found = ceiling_on_grid(chain, prices, finest, self.optimal_profit, sees_rewards=False)
        if not found.converged:
            return (
                "the computation of the ceiling did not settle, so the bound holds but may be loose"
            )
        self._filter = self._filter._replace(ranks=found.ranks, advantages=found.advantages)
        return None

    @cached_property
    def _relaxation(self) -> int:
        return solver_for(self.cell).relaxation_steps()

    @property
    def _can_be_simulated(self) -> bool:
        return fewest_steps(self._relaxation) <= MAX_FILTER_STEPS

    @cached_property
    @status_line.stage("simulating the filter")
    def _estimate(self) -> tuple[float, float]:
        """The filter's simulated profit, and half the width of its interval."""
        if not self._can_be_simulated:
            raise ValueError(
                f"this cell mixes too slowly to simulate the filter in {MAX_FILTER_STEPS:,} steps; "
                "upper_bound and predict still hold"
            )
        tick_rate = self.cell.tick_rate
        run = _filter_run(self._filter, self.cell, self._gaps)
        batches = BatchMeans(run, self._relaxation, None, FIRST_STEPS)
        batches.narrow_to(PRECISION * self.optimal_profit / tick_rate, 0.95, MOST_STEPS)
        profit = self.optimal_profit + tick_rate * batches.mean
        return profit, tick_rate * batches.error * batches.quantile(0.95)

    @property
    def profit(self) -> float:
        """What the filter earns per unit time. It is simulated on first use, in a few seconds."""
        profit, _ = self._estimate
        return min(profit, self.upper_bound)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of `profit`."""
        profit, half_width = self._estimate
        low = min(profit - half_width, self.upper_bound)
        high = min(profit + half_width, self.upper_bound)
        return low, high

    def _facts(self) -> dict[str, object]:
        simulated = ("profit", "interval") if self._can_be_simulated else ()
        names = "upper_bound", *simulated, "optimal_profit", "price_levels", "fallback"
        return {name: getattr(self, name) for name in names}

    def predict(
        self,
        observation: ArrayLike,
        state: ArrayLike | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Act as a recurrent SB3 model does.

        Args:
            observation: one Box observation of the hidden load, or a batch.
            state: the belief that the last call returned; None starts from the prior.
            episode_start: True for each copy whose belief should start anew.
            deterministic: not used, since the filter draws nothing at random.

        Returns:
            The actions, and the new belief over the phases, to pass back at the next step.
        """
        observer = CellObserver("fraction", self.cell.channels, shows_last_step=True)
        if np.shape(observation)[-1:] != (observer.size,):
            if np.asarray(observation).dtype.kind != "f":
                raise ValueError(
                    "the filter must see the last event and price; use "
                    "SpectrumPricingHiddenLoad-v0, with its Box observation"
                )
            observer = CellObserver("thermometer", self.cell.channels, shows_last_step=True)
        levels, beliefs = self._filter.act(observer, observation, state, episode_start)
        return self._offered.nearest_actions(self._filter.prices[levels]), beliefs


@status_line.stage("solving the hidden load")
def solve_hidden(cell: AnyCell, price_levels: int | None = 21) -> HiddenSolution:
    """Bound the best profit that is possible without seeing the phase, from above and below.

    The bound is computed on a grid of beliefs, with up to 75,000 states. With more phases or
    channels the grid is coarser, and the bound is looser. No grid is used with over 6 phases, over
    1,001 price levels, continuous prices, or too many channels. The bound is then only the optimum
    that sees the phase, and a warning and the result's `fallback` say so. The filter then prices by
    the expected cost of a sale under its belief.

    If the penalties differ between phases, the size of a penalty reveals the phase. The bound
    allows for that, but the filter is not shown the rewards, so it may lie far below the bound. If
    the phases take over 2 million steps to mix, the filter's profit cannot be simulated.

    Args:
        cell: a `ModulatedCell`, which need not be marked as hidden.
        price_levels: how many evenly spaced prices there are; None allows any price.

    Returns:
        A proved `upper_bound`, and the `profit` of a filter that comes close to it, both in money
        per unit time. Its `predict` is that filter, which acts in `SpectrumPricingHiddenLoad-v0`
        built with this cell.
    """
    found = HiddenSolution(checked_cell(cell), price_levels)
    if found.fallback:
        warn_user(found.fallback)
    return found


def _filter_run(policy: Filter, cell: AnyCell, gaps: RegretGaps) -> CompiledRun:
    """A long run of a filter on the true chain, in compiled code.

    It counts minus each decision's gap, averaged over the belief, which has less noise still.
    """
    loads = as_records(loads_of(cell))
    best_surplus = np.ascontiguousarray(gaps.best_surplus().T) / cell.tick_rate
    belief = policy.prior.copy()
    state = np.array(CellStarts(cell).draw_one(0.5))
    return CompiledRun(partial(_run, policy, loads, best_surplus, new_streams(0), belief, state))


@compiled
def _run(
    policy: Filter,
    loads: Records,
    best_surplus: Floats,
    streams: Records,
    belief: Floats,
    state: Integers,
    steps: int,
) -> float:
    """Minus the money lost. `belief` and `state`, the phase and occupancy, move in place."""
    phase, occupancy = state
    chances = policy.chances
    sales = chances.sales
    costs = policy.costs
    scratch = new_scratch(policy)
    lost = 0.0
    for _ in range(steps):
        level = best_level(policy, belief, occupancy, scratch)
        price = policy.prices[level]
        if occupancy < len(costs):  # in a full cell no price loses anything
            for believed in range(len(belief)):
                earned = sales[level, believed] * (price - costs[occupancy, believed])
                lost += belief[believed] * (best_surplus[occupancy, believed] - earned)
        load = loads[phase]
        demand = sales[level, phase] * load.tick_rate
        before = occupancy
        phase, occupancy, _reward, event = tick(load, occupancy, price, demand, uniform(streams[0]))
        seen_event = event if event < SEEN_EVENTS else NOTHING
        update(chances, belief, before, level, seen_event, scratch[0])
    state[0] = phase
    state[1] = occupancy
    return -lost
