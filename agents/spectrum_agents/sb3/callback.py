"""Exact scores in Stable-Baselines3's logs."""

import math

from stable_baselines3.common.callbacks import BaseCallback

from spectrum_baselines import LearningCurve, NotExactError
from spectrum_baselines.interop import EnvLike
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_baselines.scoring.regret_totals import DecisionReader
from spectrum_env import checks


class ScoreCallback(BaseCallback):
    """Logs `exact/score`, `exact/regret` and `exact/profit`, and keeps them in `curve.points`.

    It scores at the start, every `every` steps, and at the end. It takes no steps and draws no
    random numbers, so the run is the same with or without it. The curve goes on over calls to
    `learn` that do not reset the step count.

    A model with memory has no exact score. It gets `training/score` and so on instead, from the
    regret of the decisions that it took since the last point, exploration included.

    Args:
        every: the environment steps between two scores, over all copies.
        deterministic: True scores the greedy policy, and False the stochastic one.
        env: where to score; by default the training environment, with its current normalisation.

    Attributes:
        curve: the `LearningCurve`, once training has started.

    Example:
        >>> from stable_baselines3 import A2C
        >>> from spectrum_agents.sb3 import SpectrumVecEnv
        >>> callback = ScoreCallback(every=40)
        >>> model = A2C("MlpPolicy", SpectrumVecEnv(n_envs=8)).learn(80, callback)
        >>> [point.steps for point in callback.curve.points]
        [0, 40, 80]
    """

    curve: LearningCurve

    def __init__(
        self, every: int = 10_000, deterministic: bool = True, env: "EnvLike | None" = None
    ) -> None:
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
                    "ScoreCallback measures a model with memory in the environment that it "
                    "trains in; leave out the argument env"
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
        curve = self.curve
        steps = self.num_timesteps
        self._measured_at = steps
        # An earlier point at this step came before the last update.
        if curve.exact and curve.points and curve.points[-1].steps == steps:
            curve.points.pop()
        points_before = len(curve.points)
        curve.checkpoint(self.model, steps)
        if len(curve.points) > points_before:
            self._log(curve.points[-1])

    def _log(self, point: CurvePoint) -> None:
        section = "exact" if self.curve.exact else "training"
        if point.score is not None:
            self.logger.record(f"{section}/score", point.score)
        self.logger.record(f"{section}/regret", point.regret)
        self.logger.record(f"{section}/profit", point.profit)
        self.logger.dump(point.steps)
