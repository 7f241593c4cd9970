"""What a policy is charged for breaking a limit on blocking.

By duality, no policy earns more than the optimum plus the shadow penalty for each call that it
blocks beyond a limit. Charging twice that makes every breach a loss, so no score is above 1.
"""

import numpy as np

from spectrum_baselines.solvers.solution import Optimum
from spectrum_env.arrays import Floats

CHARGE_FACTOR = 2


def limit_charge(optimum: Optimum, excess_calls: Floats) -> float:
    """In money, given each stream's blocked calls beyond its limit, which are negative below it."""
    return CHARGE_FACTOR * float(optimum._shadow_penalties @ np.maximum(excess_calls, 0.0))


def limit_regret(optimum: Optimum, excess_calls: Floats) -> float:
    """The part of the regret that the gaps of single decisions leave out.

    Gaps count each blocked call at the shadow penalty. Beyond a limit it is charged that once more,
    and below a limit the call that is saved is worth nothing, so the gaps credited too much.
    """
    return limit_charge(optimum, excess_calls) - float(optimum._shadow_penalties @ excess_calls)
