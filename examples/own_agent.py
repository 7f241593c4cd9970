"""An agent of your own: it tries thresholds and prices in turn, and keeps the best earner.

Run this file, or from this folder: spectrum-env benchmark own_agent:TrialAndError --task paper
"""

import itertools
from typing import ClassVar

import gymnasium
import numpy as np

from spectrum_baselines import RecordRegret, score


class TrialAndError:
    memoryless = True  # predict() takes batches and keeps no state, so scoring needs one call
    env_arguments: ClassVar = {"observation": "occupancy"}

    def __init__(self, seed=0):
        self.seed = seed
        self.threshold = 0  # it sells only below this occupancy
        self.action = 0  # the index of the price at which it sells
        self.reject = 0  # the index of the highest price, at which nobody buys

    def learn(self, env, steps):
        if not isinstance(env.action_space, gymnasium.spaces.Discrete):
            raise NotImplementedError("it posts one price, and a network needs one for each type")
        channels = env.observation_space.n - 1
        self.reject = env.action_space.n - 1
        thresholds = (channels * np.array([0.6, 0.75, 0.9])).astype(int)
        actions = (self.reject * np.array([0.5, 0.65, 0.8])).astype(int)
        trials = list(itertools.product(thresholds, actions))
        occupancy, _ = env.reset(seed=self.seed)
        best = -np.inf
        for threshold, action in trials:
            earned = 0.0
            for _ in range(steps // len(trials)):
                chosen = action if occupancy < threshold else self.reject
                occupancy, reward, _, truncated, _ = env.step(chosen)
                earned += reward
                if truncated:
                    occupancy, _ = env.reset()
            if earned > best:
                best = earned
                self.threshold = threshold
                self.action = action

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.where(observation < self.threshold, self.action, self.reject), None


if __name__ == "__main__":
    env = RecordRegret(gymnasium.make("SpectrumPricing-v0"))
    agent = TrialAndError()
    agent.learn(env, 900_000)
    print(f"money lost while learning: {env.cumulative_regret:,.0f}")
    print(f"score {score(agent, env).score:.3f}")
