"""A limit on the steps of a user's agent, counted at the core of its environment.

So it also covers `env.unwrapped`, copies of the environment, and those made from its spec.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike, NDArray

from spectrum_env import SpectrumPricingEnv, SpectrumPricingVectorEnv

ENTRY_POINTS: dict[str, Any] = {
    "entry_point": f"{__name__}:BudgetedEnv",
    "vector_entry_point": f"{__name__}:BudgetedVectorEnv",
}


class BudgetSpent(BaseException):
    """Ends `learn`. It is no `Exception`, so that an agent's own handlers let it pass."""


@dataclass
class Budget:
    """`was_enforced` becomes True if the agent tried to take more than `steps`."""

    steps: int
    spent: int = 0
    was_enforced: bool = False


_IN_FORCE: list[Budget] = []  # at most one, since a process does one run at a time


@contextmanager
def limited_to(steps: int) -> Iterator[Budget]:
    """Leaves the block quietly at the first step that would go over."""
    budget = Budget(steps)
    _IN_FORCE.append(budget)
    try:
        yield budget
    except BudgetSpent:
        pass
    finally:
        _IN_FORCE.pop()


def _spend(steps: int) -> None:
    for budget in _IN_FORCE:
        if budget.spent + steps > budget.steps:
            budget.was_enforced = True
            raise BudgetSpent(f"the budget of {budget.steps:,} steps is spent")
        budget.spent += steps


class BudgetedEnv(SpectrumPricingEnv):
    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        _spend(1)
        return super().step(action)


class BudgetedVectorEnv(SpectrumPricingVectorEnv):
    def step(
        self, actions: ArrayLike
    ) -> tuple[Any, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        only_reset = 0 if self._awaiting_reset is None else int(self._awaiting_reset.sum())
        _spend(self.num_envs - only_reset)
        return super().step(actions)
