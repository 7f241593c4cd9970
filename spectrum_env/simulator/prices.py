"""The action forms: an index into a price grid, or a point of [-1, 1]."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Floats, Integers
from spectrum_env.checks import how_many
from spectrum_env.demand import Demand

# As NumPy's `dtype.kind` spells them.
INTEGER_KINDS = "iu"
NUMBER_KINDS = "fiu"


def demand_table(curves: Sequence[Demand], prices: Floats) -> Floats:
    """Indexed [curve, price]. The curves share one row of prices, or each has its own."""
    rows = np.broadcast_to(prices, (len(curves), prices.shape[-1]))
    return np.array([curve(row) for curve, row in zip(curves, rows, strict=True)])


@dataclass(frozen=True)
class PriceRange:
    """A cell's `PriceSpace`: `levels` even prices, or if that is None, all from lowest to choke."""

    min_price: float
    max_price: float
    levels: int | None

    def space(self) -> spaces.Space[Any]:
        if self.levels is None:
            return spaces.Box(-1.0, 1.0, (1,), np.float32)
        return spaces.Discrete(self.levels)

    def grid(self) -> Floats:
        assert self.levels is not None
        return self.level_price(np.arange(self.levels))

    def level_price(self, level: ArrayLike) -> Floats:
        """The same numbers as `np.linspace` gives at these levels."""
        assert self.levels is not None
        level = np.asarray(level)
        step = (self.max_price - self.min_price) / (self.levels - 1)
        return np.where(level >= self.levels - 1, self.max_price, level * step + self.min_price)

    def share(self, prices: ArrayLike) -> Floats:
        """How far prices lie along the range, from 0 to 1."""
        width = self.max_price - self.min_price  # 0 for a network's type with no demand
        above_lowest = np.subtract(prices, self.min_price)
        return np.clip(above_lowest / np.where(width > 0, width, 1.0), 0.0, 1.0)

    def nearest_actions(self, prices: ArrayLike) -> NDArray[Any]:
        if self.levels is None:
            return np.asarray(2 * self.share(prices) - 1, np.float32)[..., np.newaxis]
        return np.asarray(np.rint(self.share(prices) * (self.levels - 1)), np.int64)

    def prices(self, actions: ArrayLike, count: int) -> Floats:
        """The prices that `count` actions post. Simulator and scorer both go through here."""
        if self.levels is not None:
            levels = self.indices(actions, count)
            self.check_levels(levels)
            return self.level_price(levels)
        return self.point_price(self._counted(actions, count, NUMBER_KINDS))

    def point_price(self, points: NDArray[Any]) -> Floats:
        """The prices of continuous actions. Those outside [-1, 1] are clipped."""
        points = points.astype(np.float64)
        if np.isnan(points).any():
            self.refuse(float("nan"))
        share = (np.maximum(points, -1.0) + 1) / 2
        inside = self.min_price + share * (self.max_price - self.min_price)
        return np.where(share >= 1, self.max_price, inside)

    def check_levels(self, levels: Integers) -> None:
        assert self.levels is not None
        if levels.min() < 0 or levels.max() >= self.levels:
            self.refuse(levels[(levels < 0) | (levels >= self.levels)][0].item())

    def indices(self, actions: ArrayLike, count: int) -> Integers:
        """Discrete actions as an int64 vector. Their range is left to the caller."""
        return self._counted(actions, count, INTEGER_KINDS).astype(np.int64, copy=False)

    def _counted(self, actions: ArrayLike, count: int, dtype_kinds: str) -> NDArray[Any]:
        values = np.asarray(actions)
        if values.size != count or values.shape[:1] not in ((), (count,)):
            wanted = how_many(count, "action")
            raise ValueError(f"expected {wanted}; got an array of shape {values.shape}")
        if values.dtype.kind not in dtype_kinds:
            self.refuse(actions if count == 1 else values.flat[0])
        return values.reshape(count)

    def refuse(self, action: ArrayLike) -> NoReturn:
        if self.levels is None:
            raise ValueError(f"action must be a number from -1 to 1; got {action!r}")
        cause = f"action must be an integer from 0 to {self.levels - 1}; got {action!r}"
        if np.ndim(action) == 1 and np.asarray(action).dtype == np.float32:
            cause += f" (solve a baseline with price_levels={self.levels} to act here)"
        elif isinstance(action, float | np.floating):
            cause += " (an action is the index of a price, not the price itself)"
        raise ValueError(cause)
