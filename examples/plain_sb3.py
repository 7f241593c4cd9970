"""Train plain Stable-Baselines3 PPO, then score it exactly."""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from spectrum_agents.sb3 import ScoreCallback, SpectrumVecEnv
from spectrum_baselines import score

torch.set_num_threads(1)
env = SpectrumVecEnv("SpectrumPricing-v0", n_envs=256, observation="thermometer")
env = VecNormalize(env, norm_obs=False, clip_reward=1e9)  # the default would clip the penalty
model = PPO(
    "MlpPolicy",
    env,
    learning_rate=lambda remaining: 3e-3 * remaining,
    n_steps=32,
    batch_size=4096,
    n_epochs=2,
    gamma=0.995,
    gae_lambda=0.5,
    ent_coef=0.02,
    seed=0,
)
callback = ScoreCallback(every=250_000)
model.learn(1_000_000, callback)

for point in callback.curve.points:
    print(f"{point.steps:>9,} steps: {point.score:.3f}")
print(f"score {score(model, env).score:.3f}")
