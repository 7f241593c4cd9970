"""How fast environments step. Actions are random, and drawn before the clock starts.

EnvPool has a thread on each core, and our environments use one thread.
"""

import os
from functools import partial

import envpool
import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv
from timing import Row, faster, race, rate, within

from spectrum_agents import make_agent
from spectrum_agents.sb3 import SpectrumVecEnv
from spectrum_baselines import simulate, solve_optimal

OURS, CARTPOLE = "SpectrumPricing-v0", "CartPole-v1"
EPISODE = 1000  # each round lasts whole episodes, so that resets are paid for
RANDOM = np.random.default_rng(0)


def single(env_id):
    env = gymnasium.make(env_id)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(5 * EPISODE)]

    def run():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def batched(env, size, choices):
    env.reset()
    actions = list(RANDOM.integers(choices, size=(50, *np.ravel(size)))) * (EPISODE // 50)

    def run():
        for action in actions:
            env.step(action)

    return run


def rows():
    times = race(single(OURS), single(CARTPOLE), rounds=60)
    yield faster("one environment", CARTPOLE, *times, 4, partial(rate, 5 * EPISODE))

    for size, target in ((256, 8), (4096, 6)):
        ours, native = (gymnasium.make_vec(name, size) for name in (OURS, CARTPOLE))
        contenders = batched(ours, size, 21), batched(native, size, 2)
        work, show = f"{size:,} environments", partial(rate, size * EPISODE)
        yield faster(work, "CartPole's vector environment", *race(*contenders), target, show)
        pool = envpool.make(
            CARTPOLE, env_type="gymnasium", num_envs=size, num_threads=os.cpu_count()
        )
        yield faster(
            work,
            "EnvPool's CartPole",
            *race(contenders[0], batched(pool, size, 2), rounds=3),
            None,
            show,
        )

    envs = SpectrumVecEnv(OURS, 256), DummyVecEnv([partial(gymnasium.make, OURS)] * 256)
    times = race(*(batched(env, 256, 21) for env in envs), rounds=5)
    show = partial(rate, 256 * EPISODE)
    yield faster("SB3 `VecEnv`, 256 environments", "`DummyVecEnv` of ours", *times, 15, show)

    env, steps = gymnasium.make(OURS), 10_000_000
    policy = solve_optimal(env.unwrapped.cell, 21)
    times = race(lambda: simulate(policy, env, steps), lambda: RANDOM.random(steps))
    yield within("simulation, 10 M steps", "one NumPy uniform a step", *times, 4)

    for name in ("differential-q", "rvi-q"):
        (seconds,) = race(lambda name=name: make_agent(name).learn(env, steps), rounds=5)
        yield Row(
            f"{name} learning", "", rate(steps, seconds), "", "", "≥ 10 M steps/s", seconds <= 1
        )
