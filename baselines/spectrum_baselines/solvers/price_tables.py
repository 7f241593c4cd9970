"""Checks on tables of prices that every kind of chain makes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Floats

OTHER_STATES = "this solution is for a network with other capacities or calls"


def as_prices(prices: ArrayLike) -> Floats:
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
