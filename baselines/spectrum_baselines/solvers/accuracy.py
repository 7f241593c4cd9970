"""How accurate each evaluation and each optimum must be, and when a search may end.

An answer that has not reached its accuracy is refused with a `ConvergenceError`, and nothing is
remembered for later scores. An optimum's `profit_bounds` must prove its profit to one part in a
million. For a profit near 0, that is a millionth of `channel_revenue`.

In a cell, the tests compare the results with many-digit arithmetic. Profits agree to a relative
error of 1e-9, even a profit as small as 6e-10. Prices agree to 1e-9, even in states that are
visited less than 1e-25 of the time. Those tests cover 1 to 1,000,000 channels, overloads up to
25-fold, and penalties from 0 to 1e9. A profit below about 1e-300 comes out as 0.

In a network, the width of `profit_bounds` is usually under 1e-10 times the revenue that the network
would earn with unlimited capacity. The tests hold profits to 1e-7, also with call lengths that
differ 100-million-fold, with huge penalties, with 25-fold overload, and with tiny optima.
"""

from typing import NamedTuple

import numpy as np

from spectrum_baselines.errors import ConvergenceError
from spectrum_env.network import Model, Network

ROUNDING = 4 * float(np.finfo(np.float64).eps)
TOLERANCE = 1e-10
EXACT = 1e-11  # the residual of a linear system, as a share of its natural scale
ACCURACY = 1e-6  # an optimum that may be wrong by more than this share is refused
MOST_CHANNELS_EARNING = 1_000  # in a `yardstick`
ROUGH_DOWN_TO = 1e-9  # an evaluation that must be more accurate than this is always checked
ROUGH_ROUNDS = 2  # later evaluations are checked too, since rough ones would then add rounds
ROUGHNESS = 0.05  # of an evaluation, as a share of what may still be gained
MAX_ITERATIONS = {"policy-iteration": 2_000, "value-iteration": 1_000_000}


class Stopping(NamedTuple):
    """When the search for the optimum ends. `solve_optimal` explains the units."""

    tolerance: float = TOLERANCE
    max_iterations: int = MAX_ITERATIONS["policy-iteration"]


def channel_revenue(model: Model) -> float:
    """What one channel would earn, if it were always sold to the longest calls at the least choke.

    An error in a rate of reward lasts about as long as the longest call. So its share of this
    revenue is about the share of a price by which it moves an opportunity cost.
    """
    calls = model.calls if isinstance(model, Network) else model.phases
    slowest = min(call.service_rate for call in calls)
    chokes = [curve.max_price for curve in model.curves if curve.max_price > 0]
    return slowest * min(chokes, default=1.0)


def yardstick(model: Model, revenue: float = np.inf) -> float:
    """The rate of money of which tolerances are shares, given the most `revenue` to be had.

    Short calls can bring so much revenue that all the long ones would be lost in its tolerance.
    """
    return min(revenue or np.inf, MOST_CHANNELS_EARNING * channel_revenue(model))


def allowed_error(model: Model, profit: float) -> float:
    """In an optimal profit. No bounds can tell the digits of one that is nearly 0."""
    return ACCURACY * max(abs(profit), channel_revenue(model))


def check_optimum(
    model: Model, profit: float, bounds: tuple[float, float], tolerance: float
) -> None:
    """Refuse a profit that its bounds do not prove. A looser `tolerance` allows more in step."""
    lower, upper = bounds
    allowed = allowed_error(model, profit) * max(tolerance / TOLERANCE, 1.0)
    if not (abs(lower - profit) <= allowed and abs(upper - profit) <= allowed):
        raise ConvergenceError(
            "the search for the optimum stopped short of its accuracy: it found the profit "
            f"{profit:.10g}, but proved only that the optimum lies between {lower:.10g} and "
            f"{upper:.10g}. A looser tolerance accepts wider bounds"
        )


def accuracy_needed(share_to_gain: float) -> float:
    """The residual that will do for a policy that may still be improved by this share."""
    return ROUGHNESS * min(share_to_gain, 1.0) ** 1.5


def may_be_rough(iteration: int, accuracy: float) -> bool:
    """Whether a round of policy iteration may skip the check of its evaluation in every state."""
    return iteration <= ROUGH_ROUNDS and accuracy > ROUGH_DOWN_TO
