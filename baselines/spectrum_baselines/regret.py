"""Wrappers that add up the regret of whatever acts through them, from the gap of each step.

They need nothing of the agent, so it may come from any framework, keep memory or still explore.
Gymnasium writes this module's path into saved specs, so it stays here.
"""

from typing import Any

import gymnasium
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from spectrum_baselines.scoring.regret_totals import REPEATS, DecisionReader, RegretTotals
from spectrum_baselines.unwrapping.inspection import task_of


class RecordRegret(RegretTotals, gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Keeps `cumulative_regret`, `steps`, `regret` and `score`, across episodes.

    Nothing is added to observations, rewards or infos, so the agent cannot learn from it.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self._open(task := task_of(env))
        self._is_network = task.is_network
        self._losses: dict[tuple[int, int, float], float] = {}

    def step(self, action: Any) -> Any:
        core: Any = self.unwrapped
        phase, occupancy, elapsed = core.phase, core.occupancy, core.elapsed
        outcome = self.env.step(action)
        if core.elapsed == elapsed + 1 and self._is_network:
            self._record(self._gaps.of_steps(phase, occupancy, core.price))
        elif core.elapsed == elapsed + 1:
            self.cumulative_regret += self._loss((phase, occupancy, core.price))
            self.steps += 1
        elif core.elapsed != 0:  # 0 is the step on which Autoreset only resets
            raise ValueError(REPEATS)
        return outcome

    def _loss(self, decision: tuple[int, int, float]) -> float:
        if decision not in self._losses:
            if len(self._losses) >= 100_000:  # continuous prices never repeat
                self._losses.clear()
            self._losses[decision] = self._gaps.of_steps(*decision).item()
        return self._losses[decision]


class RecordVectorRegret(RegretTotals, VectorWrapper):
    """`RecordRegret` for a native, sync or async vector environment, summed over its copies.

    The step on which next-step autoreset only resets is no decision, and is not counted.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        VectorWrapper.__init__(self, env)
        self._open(task_of(env))
        core: Any = self.unwrapped
        is_next_step = env.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
        self._decisions = DecisionReader(core.get_attr, is_next_step)

    def step(self, actions: Any) -> Any:
        self._decisions.before_step()
        outcome = self.env.step(actions)
        self._record(self._gaps.of_steps(*self._decisions.after_step()))
        return outcome
