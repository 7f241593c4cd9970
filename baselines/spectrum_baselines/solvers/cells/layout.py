"""A cell's tables, by phase and occupancy. Only a stationary distribution has the occupancy C."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_baselines.solvers.layout import (
    OTHER_STATES,
    Decisions,
    PostedPrices,
    as_prices,
    read_only,
)
from spectrum_env.arrays import Floats, Integers
from spectrum_env.cell import AnyCell, Cell, demands_in_phases
from spectrum_env.network import Model


@dataclass(frozen=True, eq=False)
class CellLayout:
    """A cell's `Layout`."""

    cell: AnyCell
    shape: tuple[int, int]

    def checked_prices(self, prices: ArrayLike) -> Floats:
        """Any price above the choke price rejects too."""
        given = as_prices(prices)
        if given.shape not in ((), self.shape[1:], self.shape):
            by_phase = f" or {self.shape}, by phase" if self.shape[0] > 1 else ""
            raise ValueError(
                f"prices must hold one price for each occupancy from 0 to {self.shape[1] - 1}: "
                f"shape {self.shape[1:]}{by_phase}; got shape {given.shape}"
            )
        allowed = given >= self.cell.min_price
        if not allowed.all():
            raise ValueError(
                f"prices must be numbers of at least {self.cell.min_price:g}, the lowest price; "
                f"got {given[~allowed].flat[0]:g}"
            )
        return np.minimum(np.broadcast_to(given, self.shape), self.cell.max_price)

    def check_same_states(self, other: Model) -> None:
        """Other channels or phases are left to the other cell's `checked_prices`."""
        if not isinstance(other, AnyCell):
            raise ValueError(OTHER_STATES)

    def for_each_curve(self, values: ArrayLike) -> Floats:
        return np.array(values)[:, np.newaxis]

    def time_at_prices(self, stationary: Floats) -> Floats:
        return stationary[:, :-1]

    def by_state(self, amounts: Floats) -> Floats:
        return amounts

    def by_type(self, amounts: Floats) -> Floats:
        return np.array([amounts.sum()])

    def phase_shares(self, stationary: Floats) -> Floats:
        return stationary.sum(axis=1)

    def state_numbers(self, states: Integers) -> Integers:
        return states

    def prices_in(self, prices: Floats, states: Integers) -> Floats:
        channels = self.cell.channels
        phases, occupancies = np.divmod(states, channels + 1)
        posted = prices[phases, np.minimum(occupancies, channels - 1)]
        return np.where(occupancies == channels, self.cell.max_price, posted)

    def decisions(self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike) -> Decisions:
        phases, occupancies, prices = np.atleast_1d(phases, occupancies, prices)
        has_room = occupancies < self.cell.channels
        columns = np.minimum(occupancies, self.cell.channels - 1)  # a full cell has no column
        demands = demands_in_phases(self.cell, phases, prices)
        return Decisions((phases, columns), prices, demands, has_room)

    def public(self, values: NDArray[Any]) -> NDArray[Any]:
        """Without the phase axis for a plain cell."""
        return read_only(values[0] if isinstance(self.cell, Cell) else values)

    def as_rows(self, amounts: Floats) -> Floats:
        when_full = np.zeros_like(amounts[:, :1])
        by_occupancy = np.concatenate([amounts, when_full], axis=1)
        return by_occupancy.reshape(-1, *amounts.shape[2:])

    def posted_prices(self, prices: Floats, stationary: Floats) -> PostedPrices:
        curves = self.cell.curves
        return {
            f"phase {phase}" if len(curves) > 1 else "": (curve, prices[phase], time)
            for phase, (curve, time) in enumerate(zip(curves, stationary[:, :-1], strict=True))
        }
