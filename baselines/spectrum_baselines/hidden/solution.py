"""The best profit with the phase hidden, enclosed between a proved bound and a real policy's."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_baselines.hidden.beliefs import Chances, grid_size
from spectrum_baselines.hidden.ceiling import ceiling_on_grid
from spectrum_baselines.hidden.filter_run import filter_run
from spectrum_baselines.hidden.filtering import Filter
from spectrum_baselines.printing import Printed
from spectrum_baselines.scoring.batch_means import Batches, fewest_steps
from spectrum_baselines.scoring.gaps import RegretGaps
from spectrum_baselines.solvers.best_price import searched_prices
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.solving import solver_for
from spectrum_env.cell import AnyCell, checked_cell
from spectrum_env.limits import (
    MAX_BELIEF_PHASES,
    MAX_BELIEF_STATE_PRICES,
    MAX_BELIEF_STATES,
    MAX_FILTER_STEPS,
)
from spectrum_env.simulator.cells.observer import CellObserver
from spectrum_env.simulator.prices import PriceRange

FINEST_GRID = 200
FIRST_STEPS, MOST_STEPS, PRECISION = 2_000_000, 20_000_000, 5e-4  # of the filter's simulation


class HiddenSolution(Printed):
    """What can be earned, per unit time, without seeing the phase.

    Attributes:
        upper_bound: no policy that lacks the phase earns more, whatever it remembers.
        profit, interval: what this object's own `predict` earns, simulated, with 95% confidence.
        optimal_profit: the optimum that sees the phase, of which scores are shares.
        fallback: why `upper_bound` is looser than usual; None if it is not.
    """

    def __init__(self, cell: AnyCell, price_levels: int | None) -> None:
        self._gaps, chain = RegretGaps(cell, price_levels), CellChain(cell)
        best = self._gaps.optimum
        self.cell, self.price_levels = cell, best.price_levels
        self.optimal_profit = self.upper_bound = float(best.profit)
        self._offered = PriceRange(cell.min_price, cell.max_price, self.price_levels)
        self.action_space = self._offered.space()
        prices = searched_prices(self._offered)
        shares, costs = best._stationary.sum(axis=1), np.ascontiguousarray(best._costs.T)
        self._filter = Filter(Chances.of(cell, prices), shares, prices, costs)
        self.fallback: str | None = None
        if len(cell.phases) > 1 and best.profit > 0:
            self.fallback = self._tighten(chain)

    def _tighten(self, chain: CellChain) -> str | None:
        (phases, channels), prices = chain.shape, self._filter.prices
        only = ", so the bound is only the optimum that sees the phase"
        if phases > MAX_BELIEF_PHASES:
            return f"beliefs are put on a grid for up to {MAX_BELIEF_PHASES} phases{only}"
        if len(prices) != self.price_levels:
            return f"beliefs are put on a grid only for a short list of prices{only}"
        points = min(MAX_BELIEF_STATES, MAX_BELIEF_STATE_PRICES // len(prices)) // (channels + 1)
        fitting = [n for n in range(2, FINEST_GRID + 1) if grid_size(phases, n) <= points]
        if not fitting:
            return f"this cell has too many channels for a grid of beliefs{only}"
        found = ceiling_on_grid(chain, prices, fitting[-1], self.optimal_profit)
        self.upper_bound = min(found.profit, self.optimal_profit)
        if found.converged and len({phase.penalty for phase in self.cell.phases}) > 1:
            # `predict` is given no reward, so it must not count on learning from a penalty.
            found = ceiling_on_grid(chain, prices, fitting[-1], self.optimal_profit, False)
        if not found.converged:
            return "the iteration on beliefs did not settle, so the bound holds but may be loose"
        self._filter = self._filter._replace(ranks=found.ranks, advantages=found.advantages)
        return None

    @property
    def _can_be_simulated(self) -> bool:
        return fewest_steps(solver_for(self.cell).relaxation_steps()) <= MAX_FILTER_STEPS

    @cached_property
    def _estimate(self) -> tuple[float, float, float]:
        if not self._can_be_simulated:
            raise ValueError(
                f"this cell mixes too slowly to simulate the filter in {MAX_FILTER_STEPS:,} steps; "
                "upper_bound and predict still hold"
            )
        run, tick_rate = filter_run(self._filter, self.cell, self._gaps), self.cell.tick_rate
        batches = Batches(run, solver_for(self.cell).relaxation_steps(), None, FIRST_STEPS)
        batches.narrow_to(PRECISION * self.optimal_profit / tick_rate, 0.95, MOST_STEPS)
        profit = self.optimal_profit + tick_rate * batches.mean
        reach = tick_rate * batches.error * batches.quantile(0.95)
        low, middle, high = (min(profit + side * reach, self.upper_bound) for side in (-1, 0, 1))
        return low, middle, high

    @property
    def profit(self) -> float:
        return self._estimate[1]

    @property
    def interval(self) -> tuple[float, float]:
        return self._estimate[0], self._estimate[2]

    def _facts(self) -> dict[str, object]:
        simulated = ("profit", "interval") if self._can_be_simulated else ()
        names = "upper_bound", *simulated, "optimal_profit", "price_levels", "fallback"
        return {name: getattr(self, name) for name in names}

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Act as a recurrent SB3 model does. The state is the belief: pass it back each step."""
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


def solve_hidden(cell: AnyCell, price_levels: int | None = 21) -> HiddenSolution:
    """A proved `upper_bound` on profit with the phase hidden, and a filter that comes close.

    The filter acts in `SpectrumPricingHiddenLoad-v0`, built with this cell. Past 6 phases or
    1,001 prices, the bound is the optimum that sees the phase, and a warning says so.
    """
    found = HiddenSolution(checked_cell(cell), price_levels)
    if found.fallback:
        warnings.warn(found.fallback, stacklevel=2)
    return found
