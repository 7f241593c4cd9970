"""Adjusting each stream's penalty, from nothing but whether its limit was broken."""

import numpy as np

from spectrum_env.arrays import Booleans, Floats

LARGEST_STEP = np.log(4)
WIDEST_RANGE = 1e7  # how far a penalty may move from its first value, as a factor
SPEED_UP = 1.25
SLOW_DOWN = 0.5


class PenaltySteps:
    """Steps in the logarithm of each penalty, which halve on each change of direction (Rprop).

    With one limit this is nearly a bisection, but it also follows a target that moves.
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
