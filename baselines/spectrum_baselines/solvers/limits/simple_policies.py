"""Making a simple policy keep the limits, by finding it under higher penalties than the model's."""

from collections.abc import Callable, Iterator
from typing import TypeVar, cast

import numpy as np

from spectrum_baselines.errors import UnkeptLimitError
from spectrum_baselines.solvers.chain import Chain
from spectrum_baselines.solvers.limits.feasibility import check_cell_can_keep_limits
from spectrum_baselines.solvers.limits.search import check_size
from spectrum_baselines.solvers.solution import Solution
from spectrum_env import status_line
from spectrum_env.arrays import Booleans, Floats
from spectrum_env.blocking_limits import BlockingLimits, has_limit, with_penalties
from spectrum_env.network import Model, Network
from spectrum_env.sizes import LARGEST_NUMBER

ROUNDS = 24
RAISES = 4.0 ** np.array([1, 2, 3, 5, 8, 12])  # of all the penalties together, as a last resort

Kind = TypeVar("Kind", bound=Model)
Found = TypeVar("Found", bound=Solution)
LARGEST_STEP = np.log(4)
WIDEST_RANGE = 1e7  # how far a penalty may move from its first value, as a factor
SPEED_UP = 1.25
SLOW_DOWN = 0.5


def under_higher_penalties(model: Kind, chain: Chain, find: Callable[[Kind], Found]) -> Found:
    """The best of `find`'s answers over a search of penalties, which may still break a limit.

    Args:
        model: it may have no limit, and then `find` is simply called on it.
        chain: the model's.
        find: gives the simple policy of a model that has no limits.
    """
    if not has_limit(model):
        return find(model)

    def policy_under(penalties: Floats) -> Found:
        return find(cast(Kind, with_penalties(model, penalties)))._moved_to(chain)

    _, policy = search_penalties(chain, policy_under)
    return policy


def search_penalties(chain: Chain, policy_under: Callable[[Floats], Found]) -> tuple[Floats, Found]:
    """The most profitable policy met that keeps the limits, and the shadow penalties that gave it.

    If there is none, it is the policy that sells nothing, and they are infinite.
    """
    model = chain.cell
    check_size(model)
    if not isinstance(model, Network):
        check_cell_can_keep_limits(chain)
    limits = BlockingLimits(model)

    def attempt(shadow_penalties: Floats) -> tuple[Floats, Found]:
        penalties = np.minimum(limits.penalties + shadow_penalties, LARGEST_NUMBER)
        return shadow_penalties, policy_under(penalties)

    return max(_attempts(attempt, limits, model), key=lambda tried: _merit(*tried))


def best_keeping(*policies: Found) -> Found:
    """The most profitable of those that keep the limits."""
    keeping = [policy for policy in policies if policy.keeps_limit]
    if not keeping:
        raise UnkeptLimitError("the search found no policy of this kind that keeps max_blocking")
    return max(keeping, key=lambda policy: policy.profit)


def _merit(shadow_penalties: Floats, policy: Solution) -> tuple[bool, float]:
    if policy.keeps_limit:
        return True, policy.profit
    return False, shadow_penalties.max()


def _attempts(
    attempt: Callable[[Floats], tuple[Floats, Found]], limits: BlockingLimits, model: Model
) -> Iterator[tuple[Floats, Found]]:
    penalties, policy = attempt(np.zeros(len(limits.penalties)))
    yield penalties, policy
    if policy.keeps_limit:
        return
    first = limits.is_limited * np.max(model.max_price)
    steps = PenaltySteps(first)
    has_kept = False
    for number in range(1, ROUNDS + 1):
        status_line.note(f"penalties that keep the limits, round {number} of {ROUNDS}")
        penalties, policy = attempt(steps.penalties)
        yield penalties, policy
        has_kept |= policy.keeps_limit
        steps.adjust(limits.are_broken(policy._blocking_by_stream))
    # One stream's blocking may come from the sales of another, whose own limit holds.
    for factor in RAISES:
        if has_kept:
            return
        penalties, policy = attempt(steps.penalties + factor * np.max(model.max_price))
        yield penalties, policy
        has_kept = policy.keeps_limit
    # No penalty holds back a stream that has no primary calls.
    yield np.full(len(first), np.inf), policy._without_sales()


class PenaltySteps:
    """Steps in the logarithm of each penalty, which halve on each change of direction (Rprop).

    They use nothing but whether each limit was broken. With one limit this is nearly a bisection,
    but it also follows a target that moves.
    """

    def __init__(self, first: Floats) -> None:
        self.penalties = first.copy()
        self._range = (first / WIDEST_RANGE, first * WIDEST_RANGE)
        self.restart(LARGEST_STEP)

    def restart(self, step: float) -> None:
        """Go on from the present penalties, with steps of this size."""
        self._steps = np.full(len(self.penalties), step)
        self._directions = np.zeros(len(self.penalties))

    def adjust(self, is_broken: Booleans) -> None:
        directions = np.where(is_broken, 1.0, -1.0)
        self._steps[directions == self._directions] *= SPEED_UP
        self._steps[directions == -self._directions] *= SLOW_DOWN
        self._steps = np.minimum(self._steps, LARGEST_STEP)
        self._directions = directions
        self.penalties = np.clip(self.penalties * np.exp(directions * self._steps), *self._range)
