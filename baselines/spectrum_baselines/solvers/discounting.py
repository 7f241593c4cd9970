"""Discounted rewards, and the policy that maximises them.

With a discount γ for each of the v ticks in a unit of time, the values V of a policy obey
V = r / v + γ (V + G V / v), where G is its generator and r its rate of reward. So W = γ V obeys

    (β − G) W = r,  with the discount rate β = v (1 − γ) / γ,

and an admission costs d = W(n) − W(n + 1). Without a discount, W holds the relative values.
"""

import numpy as np

from spectrum_baselines.errors import ConvergenceError
from spectrum_baselines.solvers.accuracy import (
    EXACT,
    MAX_ITERATIONS,
    ROUNDING,
    TOLERANCE,
    accuracy_needed,
    may_be_rough,
    yardstick,
)
from spectrum_baselines.solvers.chain import Chain
from spectrum_env import checks, status_line
from spectrum_env.arrays import Floats

# Used in place of a discount of 0, whose rate would be infinite. It changes no digit of a value.
NEARLY_ZERO = 1e-18


def checked_discount(discount: float, without_discount: str) -> float:
    """`without_discount` tells the user what to do in place of a discount of 1."""
    try:
        checked = checks.fraction("discount", discount)
    except ValueError:
        raise ValueError(f"discount must be at least 0 and below 1; got {discount!r}") from None
    if checked == 1:
        raise ValueError(
            "discount must be below 1, since the task never ends and its returns would be "
            f"infinite; {without_discount}"
        )
    return checked


def discount_rate(discount: float, tick_rate: float) -> float:
    """β, per unit time."""
    return tick_rate * (1 - discount) / max(discount, NEARLY_ZERO)


def best_discounted_prices(
    chain: Chain, discount: float, levels: int | None
) -> tuple[Floats, Floats]:
    """The prices and their demands, by policy iteration from the prices that ignore the future."""
    rate = discount_rate(discount, chain.cell.tick_rate)
    prices, demands = chain.best_prices(np.zeros(chain.shape), levels)
    scale = yardstick(chain.cell, float(chain.layout.by_state(prices * demands).max()))
    values = None
    share_to_gain = 1.0
    most_rounds = MAX_ITERATIONS["policy-iteration"]
    for iteration in range(1, most_rounds + 1):
        status_line.note(f"round {iteration}")
        accuracy = max(accuracy_needed(share_to_gain), EXACT)
        roughly = may_be_rough(iteration, accuracy)
        values = chain.policy_values(prices, demands, rate, values, accuracy, roughly)
        costs = chain.value_drops(values)
        old_surplus = chain.surplus(prices, demands, costs)
        del prices, demands  # so that the new tables can take their memory
        prices, demands = chain.best_prices(costs, levels)
        surplus = chain.surplus(prices, demands, costs)
        gains = (1 - ROUNDING) * surplus - old_surplus
        share_to_gain = max(gains.max(), 0.0) / scale
        if share_to_gain <= TOLERANCE and accuracy <= TOLERANCE:
            return prices, demands
    raise ConvergenceError(
        f"policy iteration had not converged after {most_rounds} iterations: a better price "
        f"still gained {share_to_gain * scale:.3g} per unit time"
    )
