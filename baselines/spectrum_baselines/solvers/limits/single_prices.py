"""The best price and reserve for each stream under limits on blocking, in a cell or a network.

A stream is sold to only where a sale leaves at least its reserve free. In a cell, the threshold is
the number of channels less the reserve. Static prices are those with no reserves.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spectrum_baselines.solvers.chain import Chain
from spectrum_baselines.solvers.limits.direct_search import DirectSearch, Outcome, Settings
from spectrum_env.arrays import Floats, Integers
from spectrum_env.blocking_limits import BlockingLimits
from spectrum_env.simulator.prices import PriceRange

FINE_LEVELS = 1_000_001  # the grid that stands in for continuous prices
COARSE_LEVELS = 21
MANY_LEVELS = 100  # beyond this, a search on the coarse grid comes first


class Rule(NamedTuple):
    """An entry for each stream."""

    prices: Floats
    reserves: Integers


class SinglePrices:
    """The rules of one model. A stream's setting numbers its price and its reserve.

    Args:
        chain: the model's.
        levels: how many even prices there are, or None for any price.
        spare: a table of the units that a sale would leave free, negative where it does not fit.
        reserves: for each stream, those that it may have, in rising order from 0.
        stationary: the chain's method of that name, or a faster one for these rules.
    """

    def __init__(
        self,
        chain: Chain,
        levels: int | None,
        spare: Integers,
        reserves: Sequence[Integers],
        stationary: Callable[[Floats], Floats],
    ) -> None:
        self._chain = chain
        self._spare = spare
        self._reserves = reserves
        self._stationary = stationary
        self._curves = chain.cell.curves
        self._levels = levels or FINE_LEVELS
        self._ranges = [
            PriceRange(curve.min_price, curve.max_price, self._levels) for curve in self._curves
        ]

    def best(self, starts: Sequence[Rule], work: float) -> Rule:
        """The best that a `DirectSearch` finds from these rules, and from rejecting every call."""
        if self._levels > MANY_LEVELS:
            # Finely tuned prices fit only their own reserves, which makes those hard to leave.
            coarse = SinglePrices(
                self._chain, COARSE_LEVELS, self._spare, self._reserves, self._stationary
            )
            starts = [*starts, coarse.best(starts, work)]
        shapes = [
            (self._levels, len(reserves)) if offered.max_price > offered.min_price else (1, 1)
            for offered, reserves in zip(self._ranges, self._reserves, strict=True)
        ]
        rejecting = tuple((levels - 1, 0) for levels, _ in shapes)
        search = DirectSearch(self._outcome, shapes, BlockingLimits(self._chain.cell), work)
        prices, reserves = self._rule(search.run([*map(self._settings, starts), rejecting]))
        is_sold = self._demands(prices) > 0
        chokes = [curve.max_price for curve in self._curves]
        return Rule(np.where(is_sold, prices, chokes), np.where(is_sold, reserves, 0))

    def _settings(self, rule: Rule) -> Settings:
        """Those of the nearest rule on offer."""
        settings = []
        for stream, (price, reserve) in enumerate(zip(*rule, strict=True)):
            level = self._ranges[stream].nearest_actions(price)
            place = np.abs(self._reserves[stream] - reserve).argmin()
            settings.append((int(level), int(place)))
        return tuple(settings)

    def _rule(self, settings: Settings) -> Rule:
        prices = []
        reserves = []
        for stream, (level, place) in enumerate(settings):
            prices.append(self._ranges[stream].level_price(level))
            reserves.append(self._reserves[stream][place])
        return Rule(np.array(prices), np.array(reserves))

    def _demands(self, prices: Floats) -> Floats:
        pairs = zip(self._curves, prices.tolist(), strict=True)
        return np.array([curve(price) for curve, price in pairs])

    def _outcome(self, settings: Settings) -> Outcome:
        chain = self._chain
        spread = chain.layout.for_each_curve
        prices, reserves = self._rule(settings)
        is_posted = self._spare >= spread(reserves)
        demands = is_posted * spread(self._demands(prices))
        stationary = self._stationary(demands)
        profit = chain.profit(stationary, is_posted * spread(prices), demands)
        return Outcome(profit, chain.blocking_by_stream(stationary))
