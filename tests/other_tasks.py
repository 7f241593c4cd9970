"""Two queues that are not our model, for agents that claim to be general."""

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

SHELVES = 8
ORDER_CHANCE = 0.3
FINISH_CHANCES = np.array([0.0, 0.2, 0.35, 0.6])  # by the speed of work
WAGES = np.array([0.0, 0.3, 0.9, 2.4])  # per step, likewise
PRICE = 10.0
HOLDING_COST = 0.1  # per item and step


class Workshop(gymnasium.Env):
    """In a step, an order arrives or an item is finished, or neither. Unfilled orders are lost."""

    observation_space = gymnasium.spaces.Discrete(SHELVES + 1)
    action_space = gymnasium.spaces.Discrete(len(WAGES))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock = 0
        return self.stock, {}

    def step(self, speed):
        reward = -WAGES[speed] - HOLDING_COST * self.stock
        draw = self.np_random.random()
        if draw < ORDER_CHANCE and self.stock > 0:
            self.stock -= 1
            reward += PRICE
        elif draw > 1 - FINISH_CHANCES[speed] and self.stock < SHELVES:
            self.stock += 1
        return self.stock, reward, False, False, {}


WORKSHOP = EnvSpec("Workshop-v0", Workshop, disable_env_checker=True)


def workshop_rewards(speeds):
    """The exact average rewards of policies, by the product form of a birth-death chain."""
    speeds = np.asarray(speeds)
    ratios = FINISH_CHANCES[speeds[..., :-1]] / ORDER_CHANCE
    weights = np.concatenate([np.ones_like(ratios[..., :1]), ratios.cumprod(axis=-1)], axis=-1)
    stocks = np.arange(SHELVES + 1)
    rewards = ORDER_CHANCE * PRICE * (stocks > 0) - WAGES[speeds] - HOLDING_COST * stocks
    return (weights * rewards).sum(axis=-1) / weights.sum(axis=-1)


class AccessControl(gymnasium.Env):
    """Example 10.2 of Sutton and Barto. It shows the free servers, and a customer's priority."""

    observation_space = gymnasium.spaces.MultiDiscrete([11, 4])
    action_space = gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.free, self.priority = 10, 0
        return np.array([self.free, self.priority]), {}

    def step(self, accepts):
        is_served = bool(accepts and self.free)
        reward = 2.0**self.priority * is_served
        self.free -= is_served
        self.free += self.np_random.binomial(10 - self.free, 0.06)
        self.priority = self.np_random.integers(4)
        return np.array([self.free, self.priority]), reward, False, False, {}


ACCESS_CONTROL = EnvSpec("AccessControl-v0", AccessControl, disable_env_checker=True)
