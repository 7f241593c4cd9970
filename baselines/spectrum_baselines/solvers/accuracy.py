"""How accurately each policy is evaluated, and when the search for the optimum ends."""

from typing import NamedTuple

import numpy as np

ROUNDING = 4 * float(np.finfo(np.float64).eps)
TOLERANCE = 1e-10
EXACT = 1e-11  # the residual of a linear system, as a share of its natural scale
ROUGH_DOWN_TO = 1e-9  # an evaluation that must be more accurate than this is always checked
ROUGH_ROUNDS = 2  # later evaluations are checked too, since rough ones would then add rounds
ROUGHNESS = 0.05  # of an evaluation, as a share of what may still be gained
MAX_ITERATIONS = {"policy-iteration": 2_000, "value-iteration": 1_000_000}


class Stopping(NamedTuple):
    """When the search for the optimum ends. `solve_optimal` explains the units."""

    tolerance: float = TOLERANCE
    max_iterations: int = MAX_ITERATIONS["policy-iteration"]


def accuracy_needed(share_to_gain: float) -> float:
    """The residual that will do for a policy that may still be improved by this share."""
    return ROUGHNESS * min(share_to_gain, 1.0) ** 1.5


def may_be_rough(iteration: int, accuracy: float) -> bool:
    """Whether a round of policy iteration may skip the check of its evaluation in every state."""
    return iteration <= ROUGH_ROUNDS and accuracy > ROUGH_DOWN_TO
