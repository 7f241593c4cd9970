"""Train sb3-contrib's RecurrentPPO briefly, and simulate its score.

A recurrent model has no exact score. So its learning curve measures the decisions that it makes in
training, and its final score is simulated.
"""

import gymnasium
from sb3_contrib import RecurrentPPO

from spectrum_agents.sb3 import ScoreCallback
from spectrum_baselines import simulate

env = gymnasium.make("spectrum_env:SpectrumPricingBox-v0")
callback = ScoreCallback(every=128)
small = {"lstm_hidden_size": 16}
model = RecurrentPPO("MlpLstmPolicy", env, policy_kwargs=small, seed=0).learn(256, callback)
print("in training", [point.score for point in callback.curve.points])
print(f"score {simulate(model, env, steps=100_000).score:.3f}")
