"""A policy that draws its price at random in some states, as the optimum under a limit may."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectrum_baselines.solvers.chain import Chain
from spectrum_env.arrays import Floats, Integers

HALVINGS = 60
SAME = 1e-12  # as a share of the demand or revenue that is compared


class MixedPrice(NamedTuple):
    """A place at which the price is drawn afresh in each step.

    Attributes:
        place: its index in the solution's `prices`.
        chances: the chance of each price there, from the highest price down.
    """

    place: tuple[int, ...]
    chances: dict[float, float]


class PriceMix(NamedTuple):
    """Several tables of prices, and at each place the chance that each is the one posted."""

    tables: Floats
    chances: Floats

    @classmethod
    def of(
        cls, chain: Chain, tables: Sequence[Floats], weights: Floats, levels: int | None
    ) -> "PriceMix":
        """The policy whose long-run figures are the weighted means of those of the tables.

        In each state, it picks a table in proportion to its weight and to the time it spends there.
        """
        stationaries = [chain.stationary(chain.demands(table)) for table in tables]
        times = [
            weight * np.broadcast_to(chain.layout.time_at_prices(stationary), chain.shape)
            for weight, stationary in zip(weights, stationaries, strict=True)
        ]
        total = np.sum(times, axis=0)
        chances = np.full((len(tables), *chain.shape), 1 / len(tables))  # for states never reached
        np.divide(times, total, out=chances, where=total > 0)
        mix = cls(np.array(tables), chances)
        return mix if levels else mix._with_prices_in_between(chain)

    def _with_prices_in_between(self, chain: Chain) -> "PriceMix":
        """Post one price with the same demand as the mix, wherever that earns no less.

        It does if the revenue is concave in the demand, as it is for all the paper's curves.
        """
        paid, demands = self.paid_and_demands(chain)
        low = self.tables.min(axis=0)
        high = self.highest
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            sells_more = chain.demands(middle) > demands
            low = np.where(sells_more, middle, low)
            high = np.where(sells_more, high, middle)
        will_do = chain.demands(high) * high >= demands * paid - SAME * (demands * paid).max()
        return self._replace(tables=np.where(will_do, high, self.tables))

    @property
    def highest(self) -> Floats:
        return self.tables.max(axis=0)

    @property
    def is_random(self) -> bool:
        return bool((self.tables != self.tables[0]).any())

    @property
    def posted(self) -> Floats:
        """The mean price on display."""
        highest = self.highest
        return highest - (self.chances * (highest - self.tables)).sum(axis=0)

    def paid_and_demands(self, chain: Chain) -> tuple[Floats, Floats]:
        """The mean price of an admitted call, and the mean demand."""
        sales = self.chances * [chain.demands(table) for table in self.tables]
        demands = sales.sum(axis=0)
        highest = self.highest
        discounts = (sales * (highest - self.tables)).sum(axis=0)
        return highest - discounts / np.where(demands > 0, demands, 1.0), demands

    def draw(self, chain: Chain, states: Integers) -> Floats:
        """Prices for these states. It uses NumPy's global generator, as SB3's `predict` does."""
        prices = chain.layout.prices_in(self.tables[0], states)
        left = np.random.random(np.shape(prices))  # noqa: NPY002
        for table, earlier_chances in zip(self.tables[1:], self.chances, strict=False):
            left = left - chain.layout.prices_in(earlier_chances, states)
            prices = np.where(left >= 0, chain.layout.prices_in(table, states), prices)
        return prices

    def places(self, chain: Chain) -> list[MixedPrice]:
        tables = np.stack([chain.layout.public(table) for table in self.tables], axis=-1)
        chances = np.stack([chain.layout.public(table) for table in self.chances], axis=-1)
        found = []
        for index in map(tuple, np.argwhere(np.ptp(tables, axis=-1) > 0).tolist()):
            prices = sorted(set(tables[index].tolist()), reverse=True)
            totals = [float(chances[index][tables[index] == price].sum()) for price in prices]
            found.append(MixedPrice(index, dict(zip(prices, totals, strict=True))))
        return found
