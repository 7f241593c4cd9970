"""A user's training functions for suite version 2, which the tests copy to drawn.py."""

import json

import gymnasium
import numpy as np

from spectrum_baselines import BatchPolicy


def fixed(level, run):
    shape = gymnasium.make(run.env_id).action_space.shape
    return BatchPolicy(lambda seen: np.full((len(seen), *shape), level))


def middling(run):
    return fixed(run.settings.get("level", 12), run)


def crashing_on_seed_1(run):
    if run.seed == 1:
        raise RuntimeError("unlucky")
    return middling(run)


def declining_seed_1(run):
    if run.seed == 1:
        raise NotImplementedError("not this draw")
    return middling(run)


def at_a_fifth(run):
    """Of the price range, among any number of prices."""
    levels = run.settings["levels"]
    env = gymnasium.make(run.env_id, price_levels=levels)
    return BatchPolicy(lambda seen: np.full(len(seen), (levels - 1) // 5)), env


def telling(run):
    env = gymnasium.make(run.env_id)
    env.reset(seed=0)
    *_, info = env.step(env.action_space.sample())
    handed = [run.env_id, run.seed, run.settings, env.spec.to_json(), str(env), env.metadata]
    told = {"handed": repr(handed), "steps": run.steps, "keys": sorted(info)}
    told["cost_limit"] = env.unwrapped.cost_limit
    told["tick_rate"] = env.unwrapped.tick_rate
    (run.folder / "told.json").write_text(json.dumps(told))
    return fixed(20, run)


def endless(run):
    run.checkpoint(middling(run))
    envs = gymnasium.make_vec(run.env_id, run.steps // 100, max_episode_steps=-1)
    envs.reset(seed=0)
    while True:
        envs.step(envs.action_space.sample())


def another_draw(run):
    gymnasium.make(run.env_id, draw=5)
