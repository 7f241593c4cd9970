"""An agent as a class: it tries thresholds and prices in turn, and keeps the best earner.

Run this file, or from this folder: spectrum-env benchmark own_agent:TrialAndError --task paper

A class is handed its environment, and gets the same fresh process and log as a function does. It
must have these three methods:

- `__init__(self, seed, **settings)` takes the run's seed, and any values given with `--set`.
- `learn(env, steps)` trains in `env`, which is an ordinary Gymnasium environment. `env.spec.id`
  builds more like it. The benchmark interrupts `learn` when the budget is spent, and scores the
  agent as it is then. `compare` and `train` do not interrupt it, and only note any excess.
- `predict(observation, state, episode_start, deterministic)` returns `(action, state)`, as in
  Stable-Baselines3. It is also called during training, for the learning curve, so it must not
  change the agent.

It may also have any of these:

- `env_arguments` is a dict that chooses `observation`, `price_levels` or `plain_info`. Add
  `num_envs` to be given a vector environment, and `autoreset_mode` if you need it. Set the dict on
  the class or in `__init__`.
- `memoryless = True` says that `predict` accepts a batch and keeps no state. Without it, each score
  on hexagon takes a million calls.
- `save(path)` is called after scoring. Whatever it writes at or beside `path` is kept with the run.
  If it fails, the score stands, and gets a note.

Unlike a function, a class observes the number of busy channels by default. That is `Discrete` in a
cell and `MultiDiscrete` in a network. Under a hidden load, it gets the same vector as a function
does. A class is always scored in the `env` that it was given. So if `learn` adds a wrapper,
`predict` must do that wrapper's work.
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
