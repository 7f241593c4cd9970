"""How many environment steps a run may take."""

from typing import NamedTuple

MOST_OVERRUN = 60_000


class Budget(NamedTuple):
    """`overrun` are the further steps in which a training function may finish its last rollout."""

    steps: int
    overrun: int = MOST_OVERRUN
