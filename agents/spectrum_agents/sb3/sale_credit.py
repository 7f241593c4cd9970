"""Credit a price only with the sales that it makes, in any on-policy SB3 algorithm."""

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback

from spectrum_env import Event


class SaleCredit(BaseCallback):
    """Pass it to `learn`. It replaces each rollout's advantages, and leaves the critic's targets.

    A price decides only whether a tick is a sale or nothing. So the part of the advantage that
    depends on it is a sale's TD error above that of an empty tick, and other events are noise.

    Args:
        verbose: as for any SB3 callback; this one prints nothing.

    Example:
        >>> from stable_baselines3 import A2C
        >>> from spectrum_agents.sb3 import SpectrumVecEnv
        >>> model = A2C("MlpPolicy", SpectrumVecEnv(n_envs=8)).learn(80, SaleCredit())
    """

    def _on_training_start(self) -> None:
        if not hasattr(self.model, "rollout_buffer"):
            raise ValueError("SaleCredit needs an on-policy algorithm, such as PPO or A2C")

    def _on_rollout_start(self) -> None:
        self._events: list[list[int]] = []

    def _on_step(self) -> bool:
        self._events.append([info["event"] for info in self.locals["infos"]])
        return True

    def _on_rollout_end(self) -> None:
        buffer = self.model.rollout_buffer  # type: ignore[attr-defined]
        events = np.array(self._events)
        errors = td_errors(buffer)
        is_empty = events == Event.NOTHING
        empty_tick = errors[is_empty].mean() if is_empty.any() else 0.0
        buffer.advantages[:] = (events == Event.SECONDARY_ADMITTED) * (errors - empty_tick)


def td_errors(buffer: RolloutBuffer) -> NDArray[np.float32]:
    """The one-step errors that a full rollout buffer's advantages are sums of."""
    errors = buffer.advantages.copy()
    carried = buffer.gamma * buffer.gae_lambda * (1 - buffer.episode_starts[1:])
    errors[:-1] -= carried * buffer.advantages[1:]
    return errors
