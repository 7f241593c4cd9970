"""Bid prices: read each sale's cost from the critic, and post the best price against it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.agent import Interface
from spectrum_agents.least_squares.briefing import NO_SALE, Experience
from spectrum_agents.least_squares.learner import LeastSquaresAgent
from spectrum_agents.sale_chances import MOST_KNOTS, sale_chances
from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.numerics.jit import compiled

DRAWS = 16  # of the demand, shared out among the copies


class BidPrice(LeastSquaresAgent):
    name = "bid-price"

    def _check_settings(self) -> None:
        super()._check_settings()
        checks.number("boldness", self.settings["boldness"])
        checks.fraction("discount", self.settings["discount"])

    def _start(self, interface: Interface) -> None:
        super()._start(interface)
        shape = self._briefing.phases, self._briefing.types, self._briefing.levels
        self._sales, self._offers, self._chances = (np.zeros(shape) for _ in range(3))

    def _curves(self, deviates: Floats) -> Floats:
        """Indexed [draw, phase, type, level]."""
        curves = np.empty((len(deviates), *self._sales.shape))
        for phase, kind in np.ndindex(self._sales.shape[:2]):
            tallies = self._sales[phase, kind], self._offers[phase, kind]
            curves[:, phase, kind] = sale_chances(*tallies, deviates)
        return curves

    def _explorer(self, size: int) -> Any:
        """Each copy believes its own draw of the demand, and thinks sales somewhat cheaper."""
        told, generator = self._briefing, self._generator
        if not self._offers.any():
            return lambda _: generator.integers(told.levels, size=(size, told.types))
        curves = self._curves(
            self.settings["boldness"] * generator.normal(size=(DRAWS, MOST_KNOTS))
        )
        shares = 1 - self.settings["discount"] * generator.random((size, 1))
        return lambda states: _best_levels(
            shares * self._critic.costs(states), states, curves, told.grid
        )

    def _update(self, played: Experience, fade: float, progress: float) -> None:
        told = self._briefing
        places = (
            played.before[:, -1:] * told.types + np.arange(told.types)
        ) * told.levels + played.levels
        was_sold = played.sold[:, np.newaxis] == np.arange(told.types)
        for tally, counted in ((self._offers, told.fits(played.before)), (self._sales, was_sold)):
            tally += np.bincount(places[counted], minlength=tally.size).reshape(tally.shape)
        self._chances[:] = self._curves(np.zeros((1, MOST_KNOTS)))[0]
        self._critic.add(played, (played.sold == NO_SALE) * 1.0)
        self._critic.solve(fade, self._expected_sales)

    def _expected_sales(self, states: Integers) -> tuple[Floats, Floats]:
        levels, kinds = self._choose(states, True), np.arange(self._briefing.types)
        return self._chances[states[:, -1:], kinds, levels], self._briefing.grid[kinds, levels]

    def _choose(self, states: Integers, deterministic: bool) -> Integers:
        told = self._briefing
        levels = _best_levels(
            self._critic.costs(states), states, self._chances[np.newaxis], told.grid
        )
        return np.where(told.fits(states), levels, told.levels - 1)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        tallies = {"sales": self._sales, "offers": self._offers, "chances": self._chances}
        return super()._arrays() | tallies


@compiled
def _best_levels(costs: Floats, states: Integers, curves: Floats, grid: Floats) -> Integers:
    """Row i takes the curves of draw i, round and round. Ties go to rejecting."""
    levels = np.full(costs.shape, grid.shape[1] - 1)
    for row in range(len(costs)):
        draw, phase = row % len(curves), states[row, -1]
        for kind in range(costs.shape[1]):
            most = 0.0
            for level in range(grid.shape[1] - 1):
                surplus = curves[draw, phase, kind, level] * (grid[kind, level] - costs[row, kind])
                if surplus > most:
                    most, levels[row, kind] = surplus, level
    return levels
