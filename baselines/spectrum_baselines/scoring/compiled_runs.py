"""Long runs in compiled code, in the form that the method of batch means takes."""

from collections.abc import Sequence

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.envs.metering import count_compiled_steps
from spectrum_env.envs.task import Task
from spectrum_env.simulator.protocols import TotalReward
from spectrum_env.simulator.streams import new_streams


class CompiledRun:
    """A `Run` of one copy, around a compiled function that keeps its own state."""

    copies = 1

    def __init__(self, total_reward: TotalReward) -> None:
        self._total_reward = total_reward

    def mean_rewards(self, steps: int) -> Floats:
        return np.array([self._total_reward(steps) / steps])


def table_run(
    task: Task, prices: Floats, demands: Floats, seed: int | Sequence[int] | None
) -> CompiledRun:
    """A stochastic policy runs on its mean demand and mean price paid: the same chain and mean."""
    start_seed, stream_seed = np.random.SeedSequence(seed).spawn(2)
    start = np.random.default_rng(start_seed).random()
    total_reward = task.simulator.table_run(prices, demands, start, new_streams(stream_seed))

    def counted_total_reward(steps: int) -> float:
        count_compiled_steps(task, steps)
        return total_reward(steps)

    return CompiledRun(counted_total_reward)
