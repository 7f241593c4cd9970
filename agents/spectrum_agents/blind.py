"""A rule that learns nothing. Its score is the floor, which an agent must beat to show learning.

Let x be the share of the channels that are busy, or in a network, the share of the fullest
resource. The rule posts the price `first_price` + `slope` × x, as a share of the range of prices,
and it rejects once x reaches `cutoff`. It is told nothing, and it ignores any limit on blocking.

benchmarks/blind.py searches for these three settings. The defaults are the best on version 2 of the
suite, over the draws 1000 to 1199. The published row of version 1 uses those that are best on its
own fixed tasks, so to repeat that row, give

    --set first_price=0.35 --set slope=0.69 --set cutoff=0.73
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.agent import Agent
from spectrum_agents.progress import Progress
from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.task import Task


class Blind(Agent):
    """It takes no step. In a network, every type gets the same share of its price range."""

    name = "blind"
    supports_networks = True
    supports_limits = True  # it ignores a limit, and is charged for breaking it

    def _check_settings(self) -> None:
        checks.signed_number("first_price", self.settings["first_price"])
        checks.signed_number("slope", self.settings["slope"])
        checks.fraction("cutoff", self.settings["cutoff"])

    def _learn(self, task: Task, progress: Progress, seeds: np.random.SeedSequence) -> None:
        progress.take_no_steps()

    def _act(self, states: Integers, deterministic: bool) -> NDArray[Any]:
        fractions = self.interface.observer.in_form("fraction").encode(states)
        is_network = states.ndim > 1
        fullness = fractions.max(axis=1) if is_network else fractions[:, 0]
        settings = self.settings
        shares = ramp(fullness, settings["first_price"], settings["slope"], settings["cutoff"])
        levels = np.rint(shares * (self.interface.price_range.grid().shape[-1] - 1)).astype(int)
        return np.broadcast_to(levels[:, np.newaxis], states.shape) if is_network else levels


def ramp(fullness: Floats, first_price: float, slope: float, cutoff: float) -> Floats:
    """Prices as shares of their range. From the cutoff on, it rejects."""
    return np.where(fullness < cutoff, np.clip(first_price + slope * fullness, 0, 1), 1.0)
