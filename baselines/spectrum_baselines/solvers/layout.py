"""Where each state lies in a table of prices, and the form in which users give and see one.

A table is indexed [phase, occupancy] in a cell, and [state, type] in a network. Prices, demands and
opportunity costs all have that shape, so code that only multiplies and sums them need not know
which kind it has. Whatever does depend on the shape is a method of the model's `Layout`.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.demand import Demand
from spectrum_env.network import Model

OTHER_STATES = "this solution is for a network with other capacities or calls"

TableIndex = Integers | tuple[Integers, Integers]
PostedPrices = dict[str, tuple[Demand, Floats, Floats]]


class Decisions(NamedTuple):
    """Prices that were posted in some steps, with a row for each step."""

    places: TableIndex  # where the step's state lies in a table
    prices: Floats
    demands: Floats
    has_room: Booleans


class Layout(Protocol):
    # Tables that users give.

    def checked_prices(self, prices: ArrayLike) -> Floats:
        """A user's prices as a whole table. Raises ValueError if they do not fit the model."""

    def check_same_states(self, other: Model) -> None:
        """Raise ValueError if these tables are surely of no use in another model."""

    # Broadcasting and summing.

    def for_each_curve(self, values: ArrayLike) -> Floats:
        """A number or a row for each demand curve, shaped to broadcast against a table."""

    def time_at_prices(self, stationary: Floats) -> Floats:
        """The stationary distribution, shaped to broadcast against a table."""

    def by_state(self, amounts: Floats) -> Floats:
        """A table summed over the types of call."""

    def by_type(self, amounts: Floats) -> Floats:
        """A table summed over the states."""

    def phase_shares(self, stationary: Floats) -> Floats:
        """The share of time in each phase of the load."""

    # Looking up states.

    def state_numbers(self, states: Integers) -> Integers:
        """The rows of the states that an `Observer` decoded."""

    def prices_in(self, prices: Floats, states: Integers) -> Floats:
        """What a table posts in the states that an `Observer` decoded."""

    def decisions(self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike) -> Decisions:
        """One step of an environment, or many, in the terms of a table."""

    # Showing.

    def public(self, values: NDArray[Any]) -> NDArray[Any]:
        """The read-only form in which users see an array."""

    def as_rows(self, amounts: Floats) -> Floats:
        """Rearrange a table to have a row for each state, with 0 wherever a call does not fit.

        Any further axes of the table are kept. `amounts` may be overwritten.
        """

    def posted_prices(self, prices: Floats, stationary: Floats) -> PostedPrices:
        """For each demand curve by name: the curve, its prices, and the time spent at each."""


def as_prices(prices: ArrayLike) -> Floats:
    if np.ma.is_masked(prices):
        raise ValueError("some prices are masked; to reject calls there, post the choke price")
    try:
        return np.asarray(prices, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"prices must be numbers; got {type(prices).__name__}") from None


def check_phase_is_not_needed(table: Floats, rounding: float = 0.0) -> None:
    if np.abs(table - table[0]).max() > rounding:
        raise ValueError(
            "these prices depend on the phase, which this environment hides; "
            "show it (observe_phase=True, hidden=False), or use prices by occupancy alone"
        )


def read_only(values: NDArray[Any]) -> NDArray[Any]:
    view = values.view()
    view.flags.writeable = False
    return view
