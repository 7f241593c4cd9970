"""The scale on which people see the scores of a hidden load: as shares of its ceiling.

Programs and stored files have `score`, which is a share of the optimum that sees the phase.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from spectrum_baselines.printing import Printed
from spectrum_baselines.solvers.solving import known_optimum
from spectrum_env.cell import is_hidden
from spectrum_env.network import Model

# The ceiling for so many prices stands in for that of more, which takes far longer to solve.
# It can be about 0.2% too low for them.
MOST_CEILING_PRICES = 101
# What a result prints in place of its `score`, so that it shows one scale.
OTHER_SCALE = "not shown, since it is a share of the optimum that sees the phase"


def needs_stand_in(price_levels: int | None) -> bool:
    return price_levels is None or price_levels > MOST_CEILING_PRICES


@dataclass(frozen=True)
class CeilingScale:
    """The ceiling of one cell at some prices. Unless it is `known`, it is solved on first use."""

    cell: Model
    price_levels: int | None
    known: float | None = None
    # The package's __init__.py sets this, since the code that finds a ceiling imports this folder.
    _solve: ClassVar[Callable[[Model, int], float]]

    @classmethod
    def of(
        cls, cell: Model, price_levels: int | None, hides_phase: bool = False
    ) -> "CeilingScale | None":
        """None unless the load is hidden, or the environment `hides_phase`."""
        return cls(cell, price_levels) if hides_phase or is_hidden(cell) else None

    @property
    def ceiling(self) -> float:
        """In money per unit time."""
        if self.known is not None:
            return self.known
        levels = min(self.price_levels or MOST_CEILING_PRICES, MOST_CEILING_PRICES)
        return CeilingScale._solve(self.cell, levels)

    def share(self, profit: float) -> float | None:
        """None if there is nothing to earn."""
        return profit / self.ceiling if self.ceiling > 0 else None

    def interval(self, profits: tuple[float, float] | None) -> tuple[float, float] | None:
        """The `share` of each end."""
        if profits is None:
            return None
        low, high = map(self.share, profits)
        return None if low is None or high is None else (low, high)

    def share_of_score(self, score: float) -> float | None:
        """Given a share of the optimum at the same prices."""
        return self.share(score * known_optimum(self.cell, self.price_levels).profit)


class ScoredResult(Printed):
    """The base of `Score` and `Estimate`. The scale is no field of theirs, so it is not stored."""

    profit: float
    _scale: CeilingScale | None = None

    def _set_scale(self, scale: CeilingScale | None) -> None:
        object.__setattr__(self, "_scale", scale)

    @property
    def share_of_ceiling(self) -> float | None:
        """Under a hidden load, `profit` as a share of the ceiling, which is solved on first use."""
        return self._scale.share(self.profit) if self._scale else None
