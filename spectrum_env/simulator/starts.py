"""What the starting distributions of a cell and of a network share."""

from collections.abc import Collection, Mapping

import numpy as np

from spectrum_env import checks
from spectrum_env.arrays import Floats


def poisson_logs(rate: float, service_rate: float, most: int) -> Floats:
    """The logarithm of load^n / n!, for n from 0 to `most`."""
    with np.errstate(divide="ignore", under="ignore"):
        ratios = np.log(rate / (service_rate * np.arange(1, most + 1)))
    return np.concatenate([[0.0], np.cumsum(ratios)])


def known_options(
    options: Mapping[str, object] | None, known: Collection[str]
) -> dict[str, object]:
    """The options of `reset`. Raises ValueError for one that is not `known`."""
    return {
        checks.choice("option", key, known): value
        for key, value in (options or {}).items()
        if key != "minari_autoseed"  # Minari's collector reads it, and passes it on
    }
