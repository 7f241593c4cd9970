"""A network's tables, by state and type. A type that does not fit has its choke price there."""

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
from spectrum_baselines.solvers.networks.sums import column_means
from spectrum_env.arrays import Floats, Integers
from spectrum_env.network import Model, Network
from spectrum_env.simulator.networks.states import NetworkStates


@dataclass(frozen=True, eq=False)
class NetworkLayout:
    """A network's `Layout`."""

    cell: Network
    states: NetworkStates

    def checked_prices(self, prices: ArrayLike) -> Floats:
        given = checked_price_rows(self.cell, prices, len(self.states.counts))
        return np.where(self.states.fits, given, self.cell.max_price)

    def check_same_states(self, other: Model) -> None:
        own = (self.cell.capacities, self.cell.uses)
        if not isinstance(other, Network) or (other.capacities, other.uses) != own:
            raise ValueError(OTHER_STATES)

    def for_each_curve(self, values: ArrayLike) -> Floats:
        return np.array(values)

    def time_at_prices(self, stationary: Floats) -> Floats:
        return stationary[:, np.newaxis]

    def by_state(self, amounts: Floats) -> Floats:
        return np.einsum("nk->n", amounts)

    def by_type(self, amounts: Floats) -> Floats:
        return column_means(np.ones(len(amounts)), amounts)

    def phase_shares(self, stationary: Floats) -> Floats:
        return np.ones(1)

    def state_numbers(self, states: Integers) -> Integers:
        return self.states.index(states)

    def prices_in(self, prices: Floats, states: Integers) -> Floats:
        return prices[self.states.index(states)]

    def decisions(self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike) -> Decisions:
        rows = self.states.index(np.atleast_2d(occupancies))
        posted = np.atleast_2d(prices)
        return Decisions(rows, posted, demands_by_type(self.cell, posted), self.states.fits[rows])

    def public(self, values: NDArray[Any]) -> NDArray[Any]:
        return read_only(values)

    def as_rows(self, amounts: Floats) -> Floats:
        amounts[~self.states.fits] = 0.0
        return amounts

    def posted_prices(self, prices: Floats, stationary: Floats) -> PostedPrices:
        return {
            name: (call.demand, prices[:, kind], stationary * self.states.fits[:, kind])
            for kind, (name, call) in enumerate(zip(self.cell.names, self.cell.calls, strict=True))
            if call.demand is not None
        }


def demands_by_type(network: Network, prices: Floats) -> Floats:
    """The demand at each price, for rows that have a column for each type."""
    return np.column_stack([curve(prices[:, k]) for k, curve in enumerate(network.curves)])


def checked_price_rows(network: Network, prices: ArrayLike, states: int | None) -> Floats:
    """One price for all types, one for each, or a row for each of `states`."""
    given = as_prices(prices)
    types = len(network.calls)
    if given.shape not in ((), (types,), (states, types)):
        rows = f", or a row of them for each of the {states:,} states" if states else ""
        raise ValueError(
            f"prices must be one for each of {types} types{rows}; got shape {given.shape}"
        )
    if not (given >= np.array(network.min_price)).all():
        raise ValueError(
            f"prices must be numbers of at least {network.min_price}, the lowest prices"
        )
    return np.minimum(given, network.max_price)
