"""S-shaped demand: nearly every caller buys below some price, the knee, and few buy above it."""

import math
from typing import NamedTuple

from spectrum_env.demand import TableDemand
from spectrum_env.draws.dice import Dice, rounded

POINTS = 21  # so each of the suite's prices is a point of the table
HIGHEST_SELLING_PRICE = (POINTS - 2) / (POINTS - 1)  # as a share of the choke price
KNEES = (0.15, 0.9)  # likewise
STEEPNESS = (6, 16)


class Shape(NamedTuple):
    """The curve 1 / (1 + (u / knee)^steepness) for u from 0 to 1, lowered so that it ends at 0."""

    knee: float
    steepness: float

    @classmethod
    def drawn(cls, dice: Dice, knees: tuple[float, float] = KNEES) -> "Shape":
        return cls(dice.log_uniform(*knees), dice.log_uniform(*STEEPNESS))

    def demand(self, choke_price: float, highest_rate: float) -> TableDemand:
        shares = [point / (POINTS - 1) for point in range(POINTS)]
        heights = [self._height(share) - self._height(1) for share in shares]
        prices = [round(choke_price * share, 10) for share in shares]
        rates = [rounded(highest_rate * height / heights[0]) for height in heights]
        return TableDemand(prices, rates)

    def _height(self, share: float) -> float:
        return 1 / (1 + math.pow(share / self.knee, self.steepness))
