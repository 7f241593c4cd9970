"""A network's actions: one entry for each type of call."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Floats, Integers
from spectrum_env.checks import how_many
from spectrum_env.simulator.prices import INTEGER_KINDS, NUMBER_KINDS, PriceRange


@dataclass(frozen=True)
class PriceRanges:
    """A network's `PriceSpace`: a range for each type, all with the same number of levels."""

    min_price: tuple[float, ...]
    max_price: tuple[float, ...]
    levels: int | None

    @cached_property
    def _all_types(self) -> PriceRange:
        """One range whose ends are arrays, so that its arithmetic runs along the types."""
        ends: Any = np.array([self.min_price, self.max_price])
        return PriceRange(ends[0], ends[1], self.levels)

    def space(self) -> spaces.Space[Any]:
        if self.levels is None:
            return spaces.Box(-1.0, 1.0, (len(self.min_price),), np.float32)
        return spaces.MultiDiscrete([self.levels] * len(self.min_price))

    def grid(self) -> Floats:
        """Indexed [type, level]."""
        levels = np.arange(self.levels or 0)[:, np.newaxis]
        return np.ascontiguousarray(self.level_price(levels).T)

    def level_price(self, level: ArrayLike) -> Floats:
        return self._all_types.level_price(level)

    def nearest_actions(self, prices: ArrayLike) -> NDArray[Any]:
        return self._all_types.nearest_actions(prices).reshape(np.shape(prices))

    def prices(self, actions: ArrayLike, count: int) -> Floats:
        """Indexed [action, type]."""
        if self.levels is None:
            return self._all_types.point_price(self._shaped(actions, count, NUMBER_KINDS))
        levels = self.indices(actions, count)
        self.check_levels(levels)
        return self.level_price(levels)

    def check_levels(self, levels: Integers) -> None:
        self._all_types.check_levels(levels)

    def indices(self, actions: ArrayLike, count: int) -> Integers:
        return np.ascontiguousarray(self._shaped(actions, count, INTEGER_KINDS), np.int64)

    def _shaped(self, actions: ArrayLike, count: int, dtype_kinds: str) -> NDArray[Any]:
        values = np.asarray(actions)
        types = len(self.min_price)
        is_one_action = count == 1 and values.shape == (types,)
        if values.shape != (count, types) and not is_one_action:
            raise ValueError(
                f"expected {how_many(count, 'action')} with an entry for each type of call, of "
                f"which there are {types}; got an array of shape {values.shape}"
            )
        if values.dtype.kind not in dtype_kinds:
            self._all_types.refuse(values.flat[0])
        return values.reshape(count, types)
