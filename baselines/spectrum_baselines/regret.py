"""Wrappers that add up the regret of whatever acts through them, from the gap of each step.

They need nothing of the agent, so it may come from any framework, keep memory or still explore.
Gymnasium writes this module's path into saved specs, so it stays here.
"""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from numpy.typing import NDArray

from spectrum_baselines.interop import task_of
from spectrum_baselines.scoring.regret_totals import REPEATS, DecisionReader, RegretTotals
from spectrum_env.arrays import Floats
from spectrum_env.simulator.protocols import Occupancy, Price

MOST_REMEMBERED = 100_000  # decisions; continuous prices never repeat


class RecordRegret(RegretTotals, gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Adds up, across episodes, the money that an agent's decisions lose against the optimum.

    Nothing is added to observations, rewards or infos, so the agent cannot learn from it. Under a
    limit on blocking, the regret includes the charge that `score` makes for breaking it.

    Each reset puts the cell in an emptier state than usual, which biases these figures. To measure
    the long run, remove the time limit with `max_episode_steps=-1`.

    Args:
        env: one of our single environments. Apply this wrapper before any that repeats actions.

    Attributes:
        cumulative_regret: the money lost so far, in expectation.
        steps: the decisions counted so far.
        regret: that loss per unit time. It is NaN before the first step.
        regret_by_type: `regret`, split between a network's types of call.
        optimal_profit: in money per unit time.
        score: the score that goes with `regret`. It is None before the first step.

    Example:
        >>> env = RecordRegret(gymnasium.make("SpectrumPricing-v0"))
        >>> _ = env.reset(seed=0, options={"occupancy": 0})
        >>> _ = env.step(20)  # rejects calls from an empty cell
        >>> env.steps, env.cumulative_regret > 0
        (1, True)
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self._start_counting(task_of(env))
        self._losses: dict[tuple[int, Occupancy, float], tuple[float, Floats | None]] = {}

    def step(self, action: object) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the environment, and count the decision.

        Args:
            action: passed on unchanged.

        Returns:
            What the environment's own `step` returned.
        """
        core: Any = self.unwrapped
        phase = core.phase
        occupancy = core.occupancy
        elapsed = core.elapsed
        outcome = self.env.step(action)
        if core.elapsed == elapsed + 1:
            self._count(phase, occupancy, core.price)
        elif core.elapsed != 0:  # 0 is the step on which Autoreset only resets
            raise ValueError(REPEATS)
        return outcome

    def _count(self, phase: int, occupancy: Occupancy, price: Price) -> None:
        if isinstance(price, np.ndarray):  # a price for each type
            self._record(phase, occupancy, price)
            return
        # Working out a gap takes many times as long as a step, and a cell's decisions recur.
        decision = (phase, occupancy, price)
        if decision not in self._losses:
            if len(self._losses) >= MOST_REMEMBERED:
                self._losses.clear()
            excess_calls = self._gaps.excess_calls(*decision)[0] if self._gaps.has_limit else None
            self._losses[decision] = (self._gaps.of_steps(*decision).item(), excess_calls)
        gap, excess_calls = self._losses[decision]
        self.cumulative_regret += gap
        if excess_calls is not None:
            self.cumulative_regret += self._excess_calls.add_known(excess_calls)
        self.steps += 1


class RecordVectorRegret(RegretTotals, VectorWrapper):
    """`RecordRegret` for a vector environment, with the same attributes, summed over its copies.

    The step on which next-step autoreset only resets is no decision, and is not counted.

    Args:
        env: a native, sync or async vector environment of ours.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        VectorWrapper.__init__(self, env)
        self._start_counting(task_of(env))
        core: Any = self.unwrapped
        is_next_step = env.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
        self._decisions = DecisionReader(core.get_attr, is_next_step)

    def step(
        self, actions: object
    ) -> tuple[Any, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        """Step every copy, and count their decisions.

        Args:
            actions: passed on unchanged.

        Returns:
            What the environment's own `step` returned.
        """
        self._decisions.before_step()
        outcome = self.env.step(actions)
        self._record(*self._decisions.after_step())
        return outcome
