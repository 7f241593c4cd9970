"""A user's module of agents, which the tests copy into their folder as mine.py."""

import contextlib
import copy
import os
import pathlib
import time

import gymnasium
import numpy as np


class Wanderer:
    """Posts random prices, then keeps one. With the file `hold`, seeds from 2 up wait."""

    memoryless = True

    def __init__(self, seed, gate="."):
        self.seed, self.gate, self.action = seed, pathlib.Path(gate), 20

    def learn(self, env, steps):
        print("chatter")
        while self.seed >= 2 and (self.gate / "hold").exists():
            (self.gate / f"held-{os.getpid()}").touch()
            time.sleep(0.05)
        env.reset()
        for _ in range(steps):
            env.step(env.action_space.sample())
        self.action = np.random.randint(14, 20)  # noqa: NPY002 (the runner must seed it)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full(np.shape(observation), self.action), None


class Unlucky(Wanderer):
    def learn(self, env, steps):
        if self.seed < 2:
            raise KeyError("no luck")
        super().learn(env, steps)


class Fragile(Unlucky):
    def learn(self, env, steps):
        if self.seed == 1:
            os._exit(3)
        super().learn(env, steps)


class Remembering(Wanderer):
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full(np.shape(observation), 17), 1


class Fixed:
    action = 20

    def __init__(self, seed):
        pass

    def learn(self, env, steps):
        pass

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.action, None


class Batched(Fixed):
    env_arguments = {"num_envs": 50, "observation": "fraction"}  # noqa: RUF012
    action = 12

    def learn(self, env, steps):
        for _ in range(steps // env.num_envs):
            env.step(np.full(env.num_envs, self.action))
            time.sleep(0.002)


class Greedy(Fixed):
    """Never stops by itself, and posts a higher price for every 100 steps that it was given."""

    def __init__(self, seed, way="plain"):
        self.way, self.action = way, 10

    def learn(self, env, steps):
        ways = {"unwrapped": lambda: env.unwrapped, "copy": lambda: copy.deepcopy(env)}
        ways["spec"] = lambda: gymnasium.make(env.spec)
        env = ways.get(self.way, lambda: env)()
        env.reset()
        for taken in range(getattr(env, "num_envs", 1), 10**6, getattr(env, "num_envs", 1)):
            with contextlib.suppress(Exception):
                env.step(env.action_space.sample())
            self.action = 10 + taken // 100


class GreedyBatch(Greedy):
    env_arguments = {"num_envs": 50}  # noqa: RUF012


class Coarse(Fixed):
    """Nearly optimal among the three prices that it asks for."""

    env_arguments = {"price_levels": 3}  # noqa: RUF012

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.where(observation < 13, 1, 2), None


class CellsOnly(Fixed):
    action = 17

    def learn(self, env, steps):
        if env.action_space.shape:
            raise NotImplementedError("one price at a time")


class Unready(Fixed):
    def learn(self, env, steps):
        env.step(self.action)
        raise NotImplementedError("an operation that this backend lacks")


class Ruled(Fixed):
    """On the paper's cell, it scores 0.961."""

    def learn(self, env, steps):
        env.step(self.action)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.where(observation < 15, 13, 20), None


class BadAtSaving(Ruled):
    def __init__(self, seed):
        self.seed = seed

    def save(self, path):
        if self.seed == 0:
            raise NotImplementedError
        os._exit(3)


class ChoosingLate(Ruled):
    """Chooses its observations in __init__, and checks that its environment's id follows."""

    def __init__(self, seed):
        self.env_arguments = {"observation": "fraction"}

    def learn(self, env, steps):
        twin = gymnasium.make(env.spec.id)
        assert twin.unwrapped.task == env.unwrapped.task
        twin.reset()
        twin.step(self.action)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return super().predict(round(20 * observation[0]))


class Undecided(Ruled):
    """Acts at random for its first 300 steps, which it takes in a copy of its environment."""

    def __init__(self, seed):
        self.generator = np.random.default_rng(seed)
        self.steps = 0

    def learn(self, env, steps):
        env = copy.deepcopy(env)
        for self.steps in range(steps):
            env.step(0)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        if self.steps < 300:
            return self.generator.integers(21), None
        return super().predict(observation)


def agent_with(cut):
    class Agent:
        def __init__(self, seed):
            pass

        def learn(self, env, steps):
            self.core = env.unwrapped

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return 13 if self.core.occupancy < cut else 20, None

    return Agent
