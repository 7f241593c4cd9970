"""The loss system of the primary calls alone, and the loads at which selling still pays.

With offered load a, Erlang B obeys E(n) = a E(n−1) / (n + a E(n−1)) from E(0) = 1 (Eq. 3).

A first secondary call admitted at occupancy n costs c(n) = K E(C) / E(n) in later penalties.
Threshold pricing, and optimal pricing with it, profits exactly when the choke price exceeds
c(0) = K E(C) (Lemma 5.7). Static pricing profits when it exceeds the mean of c, which is
(E(C−1) − E(C)) a K (Lemma 5.6). Both bounds rise towards K with the load, so a choke price of
K or more gives a region with no end.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from spectrum_env import checks, status_line
from spectrum_env.numerics.banded import NEGLIGIBLE
from spectrum_env.numerics.jit import compiled
from spectrum_env.sizes import MAX_CHANNELS


@compiled
def _blocking_and_idle(load: float, channels: int) -> tuple[float, float]:
    """E(C), and the mean number of idle channels in a cell with one channel fewer."""
    blocking = 1.0
    idle = 0.0
    idle_before = 0.0
    for count in range(1, channels + 1):
        lost = load * blocking
        blocking = lost / (count + lost) if lost > NEGLIGIBLE else 0.0
        idle_before = idle
        idle = (1 + idle) * count / (count + lost)
    return blocking, idle_before


def erlang_b(load: float, channels: int) -> float:
    """Erlang's formula for the share of calls that find every channel busy (Eq. 3).

    Args:
        load: the offered load in erlangs, which is the arrival rate over the service rate.
        channels: how many calls can be carried at once.

    Returns:
        The blocking probability, from 0 to 1.

    Example:
        >>> erlang_b(load=1, channels=2)
        0.2
    """
    channels = checks.integer("channels", channels, 0, MAX_CHANNELS)
    return _blocking_and_idle(checks.number("load", load), channels)[0]


@dataclass(frozen=True)
class ProfitRegion:
    """The primary rates below which each kind of pricing profits; `math.inf` if all do."""

    static: float
    threshold: float


@status_line.stage("searching for the profitable loads")
def profit_region(
    channels: int = 20, penalty: float = 100.0, max_price: float = 10.0, service_rate: float = 1.0
) -> ProfitRegion:
    """How heavy the primary load can be before selling spare channels stops paying.

    Args:
        channels: how many calls the cell carries at once.
        penalty: the money lost for each blocked primary call.
        max_price: the choke price, in money per call. Nothing else about the demand matters.
        service_rate: one over the mean length of a call.

    Returns:
        The largest primary rates, in calls per unit time, at which `static` and `threshold`
        pricing profit. Optimal pricing profits exactly where threshold pricing does.

    Example:
        >>> region = profit_region(channels=20, penalty=100, max_price=10)
        >>> round(region.static, 1), round(region.threshold, 1)
        (12.4, 17.6)
    """
    channels = checks.integer("channels", channels, 1, MAX_CHANNELS)
    penalty = checks.number("penalty", penalty)
    max_price = checks.number("max_price", max_price, positive=True)
    service_rate = checks.number("service_rate", service_rate, positive=True)
    if max_price >= penalty:
        return ProfitRegion(math.inf, math.inf)

    def static_cost(load: float) -> float:
        blocking, idle = _blocking_and_idle(load, channels)
        return blocking * (1 + idle)  # Eq. 19's difference, without the subtraction

    def threshold_cost(load: float) -> float:
        return _blocking_and_idle(load, channels)[0]

    return ProfitRegion(
        static=service_rate * _load_at(static_cost, max_price / penalty),
        threshold=service_rate * _load_at(threshold_cost, max_price / penalty),
    )


def _load_at(cost: Callable[[float], float], share: float) -> float:
    from scipy.optimize import brentq

    def excess(log_load: float) -> float:
        return cost(math.exp(log_load)) - share

    return math.exp(brentq(excess, -100, 100, xtol=1e-14, maxiter=500))
