"""Reward centering (Naik, Wan, Tomar and Sutton, 2024): by the running mean, or by TD errors."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import DQN, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvObs,
    VecEnvStepReturn,
    VecEnvWrapper,
)

from spectrum_agents.sb3.sale_credit import td_errors
from spectrum_env import checks


class VecCenterReward(VecEnvWrapper):
    """Subtracts a running mean of the rewards, over about the last `window` steps of all copies.

    Discounted values then stay near 0, where they would all share the offset
    average reward / (1 − gamma). Place it beneath `VecNormalize` and above `VecMonitor`.

    Args:
        venv: the environment to wrap.
        window: roughly how many steps the mean looks back, over all copies.

    Attributes:
        average_reward: what it subtracts now, in money per step.
        is_steered: whether a callback moves `average_reward`, in place of the running mean.

    Example:
        >>> from stable_baselines3.common.vec_env import VecNormalize
        >>> from spectrum_agents.sb3 import SpectrumVecEnv
        >>> centred = VecCenterReward(SpectrumVecEnv(n_envs=8))
        >>> env = VecNormalize(centred, norm_obs=False, clip_reward=np.inf)
    """

    is_steered = False

    def __init__(self, venv: VecEnv, window: int = 1_000_000) -> None:
        super().__init__(venv)
        self.window = checks.integer("window", window, 1)
        self.average_reward = 0.0
        self._seen = 0

    def reset(self) -> VecEnvObs:
        """Reset every copy, and keep the mean.

        Returns:
            Every copy's observation.
        """
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy, and update the mean.

        Returns:
            What the wrapped environment returns, with the mean taken from each reward.
        """
        observations, rewards, dones, infos = self.venv.step_wait()
        if not self.is_steered:
            self._seen += len(rewards)
            weight = min(len(rewards) / min(self._seen, self.window), 1.0)
            self.average_reward += weight * (float(np.mean(rewards)) - self.average_reward)
        return observations, rewards - self.average_reward, dones, infos


class TdCentering(BaseCallback):
    """Moves the centre by the mean TD error, so that it tends to the learned policy's reward."""

    def __init__(self, wrapper: VecCenterReward, window: int = 200_000) -> None:
        super().__init__()
        self._wrapper = wrapper
        self._window = window
        self._counted_steps = 0
        wrapper.is_steered = True

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        model = self.model
        if isinstance(model, OnPolicyAlgorithm):
            errors = td_errors(model.rollout_buffer)
        else:
            assert isinstance(model, DQN | SAC)
            errors = _latest_td_errors(model)
        # The errors are in normalised rewards, and the centre is in money.
        normaliser = model.get_vec_normalize_env()
        # It stays a NumPy float: a Python one would make the centred rewards single precision.
        scale: Any = np.sqrt(normaliser.ret_rms.var + normaliser.epsilon) if normaliser else 1.0
        weight = min((self.num_timesteps - self._counted_steps) / self._window, 1)
        self._counted_steps = self.num_timesteps
        self._wrapper.average_reward += weight * scale * float(errors.mean())


def _latest_td_errors(model: DQN | SAC) -> NDArray[np.float32]:
    """Those of the latest step of each copy, from the replay buffer."""
    buffer = model.replay_buffer
    assert buffer is not None
    last = buffer.pos - 1
    observations, next_observations = (
        torch.as_tensor(buffer._normalize_obs(stored[last]), device=model.device).float()
        for stored in (buffer.observations, buffer.next_observations)
    )
    actions = torch.as_tensor(buffer.actions[last], device=model.device).float()
    with torch.no_grad():
        if isinstance(model, DQN):
            values = model.q_net(observations).gather(1, actions.long())
            next_values = model.q_net(next_observations).amax(1)
        else:
            next_actions = model.actor(next_observations, deterministic=True)
            values = model.critic(observations, actions)[0]
            next_values = model.critic(next_observations, next_actions)[0]
    rewards = buffer.rewards[last]
    normaliser = model.get_vec_normalize_env()
    if normaliser:
        rewards = normaliser.normalize_reward(rewards)
    return rewards + (model.gamma * next_values.ravel() - values.ravel()).cpu().numpy()
