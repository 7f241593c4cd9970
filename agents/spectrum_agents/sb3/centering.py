"""Simple reward centering (Naik, Wan, Tomar and Sutton, 2024)."""

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvObs,
    VecEnvStepReturn,
    VecEnvWrapper,
)

from spectrum_env import checks


class VecCenterReward(VecEnvWrapper):
    """Subtracts a running mean of the rewards, over about the last `window` steps of all copies.

    Discounted values then stay near 0, where they would all share the offset
    average reward / (1 − gamma). Place it beneath `VecNormalize` and above `VecMonitor`.
    """

    def __init__(self, venv: VecEnv, window: int = 1_000_000) -> None:
        super().__init__(venv)
        self.window = checks.integer("window", window, 1)
        self.average_reward = 0.0
        self._seen = 0

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._seen += len(rewards)
        weight = min(len(rewards) / min(self._seen, self.window), 1.0)
        self.average_reward += weight * (float(np.mean(rewards)) - self.average_reward)
        return observations, rewards - self.average_reward, dones, infos
