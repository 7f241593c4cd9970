"""Exact scores in Stable-Baselines3's logs."""

import math
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from spectrum_baselines import LearningCurve, NotExactError
from spectrum_baselines.scoring.regret_totals import DecisionReader
from spectrum_env import checks


class ScoreCallback(BaseCallback):
    """Logs `exact/score`, `exact/regret` and `exact/profit`, and keeps them in `curve.points`.

    It scores at the start, every `every` steps, and at the end. It takes no steps and draws no
    random numbers, so the run is the same with or without it. `env` is by default the training
    environment, with its current normalisation. The curve goes on over calls to `learn` that do not
    reset the step count.

    A model with memory has no exact score. It gets `training/score` and so on instead, from the
    regret of the decisions that it took since the last point, exploration included.
    """

    curve: LearningCurve

    def __init__(self, every: int = 10_000, deterministic: bool = True, env: Any = None) -> None:
        super().__init__()
        self._every = checks.integer("every", every, 1)
        self._deterministic = deterministic
        self._env = env
        self._measured_at = math.inf

    def _on_training_start(self) -> None:
        env = self.training_env if self._env is None else self._env
        if self.num_timesteps < self._measured_at:  # the first call, or the count was reset
            self.curve = LearningCurve(env, self._deterministic)
        self.curve._env = env
        self._decisions: DecisionReader | None = None
        try:
            self._measure()
        except NotExactError:
            if self._env is not None:
                raise ValueError(
                    "a model with memory is measured as it trains; leave out env"
                ) from None
            self.curve.add_regret(0.0, 0)
            self._measure()
        if not self.curve.exact:
            self._decisions = DecisionReader(self.training_env.get_attr)
            self._decisions.before_step()

    def _on_step(self) -> bool:
        if self._decisions is not None:
            self.curve.count(*self._decisions.after_step())
            self._decisions.before_step()
        if self.num_timesteps // self._every > self._measured_at // self._every:
            self._measure()
        return True

    def _on_training_end(self) -> None:
        self._measure()

    def _measure(self) -> None:
        curve, self._measured_at = self.curve, self.num_timesteps
        # An earlier point at this step came before the last update.
        if curve.exact and curve.points and curve.points[-1].steps == self.num_timesteps:
            curve.points.pop()
        earlier = len(curve.points)
        curve.checkpoint(self.model, self.num_timesteps)
        if len(curve.points) > earlier:
            for name in ("score", "regret", "profit"):
                if (value := getattr(curve.points[-1], name)) is not None:
                    self.logger.record(f"{'exact' if curve.exact else 'training'}/{name}", value)
            self.logger.dump(self.num_timesteps)
