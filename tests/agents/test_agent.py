"""What holds for every agent. Those in the registry are all covered, with no edit here."""

import json
from functools import cache
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import CONTINUOUS, DAY_NIGHT, HIDDEN_LOAD, PLAIN, make
from pytest import approx
from sb3_contrib.common.wrappers import ActionMasker

from spectrum_agents import load_agent, make_agent
from spectrum_agents.agent import agent_class
from spectrum_agents.registry import AGENTS
from spectrum_baselines import (
    LearningCurve,
    NotExactError,
    RecordRegret,
    score,
    simulate,
)
from spectrum_env import Cell, LinearDemand, ModulatedCell

LEARNERS = [name for name in AGENTS if name != "blind"]
SMALL = {"n_envs": 8, "batch_size": 64}
OFF_POLICY = SMALL | {"learning_starts": 500, "buffer_size": 5000, "train_freq": 8}
# Settings for a short run. An agent needs an entry only if its tuned ones are slow, or if they
# round 1,024 steps to another number.
QUICK = {name: {} for name in AGENTS} | {
    "ppo": SMALL | {"batch_size": 256},
    "a2c": {"n_envs": 8},
    "dqn": OFF_POLICY,
    "sac": OFF_POLICY,
    "bid-price": {"n_envs": 8, "updates": 8},
    "actor-critic": {"n_envs": 8, "updates": 8, "gradient_steps": 3},
    "phase-filter": {"n_envs": 8, "iterations": 3, "restarts": 1},
}
# Changes to those, with which an agent learns a tiny cell in 20,000 steps. Most need none.
HASTY = {"learning_rate": 0.01, "gamma": 0.9}
HASTY_OFF_POLICY = HASTY | {"train_freq": 1, "batch_size": 256, "buffer_size": 30_000}
TO_LEARN = {
    "ppo": HASTY | {"n_envs": 64, "n_steps": 16, "batch_size": 512, "learning_rate": 0.02},
    "a2c": HASTY | {"n_envs": 128, "n_steps": 4, "learning_rate": 0.02},
    "dqn": HASTY_OFF_POLICY | {"n_envs": 128, "target_update_interval": 500},
    "sac": HASTY_OFF_POLICY | {"n_envs": 256, "tau": 0.5},
    "bid-price": {"n_envs": 64},
    "actor-critic": {"n_envs": 64, "gradient_steps": 10},
    "phase-filter": {"n_envs": 64},
}


def env_for(name, **arguments):
    if agent_class(name).needs_past:
        return make(HIDDEN_LOAD, **arguments)
    return make(PLAIN if agent_class(name).supports_grid else CONTINUOUS, **arguments)


def small_env_for(name):
    return env_for(name, observation="fraction", channels=6)


@cache
def trained(name, seed):
    """Shared between tests, which must not change it."""
    return make_agent(name, seed, **QUICK[name]).learn(small_env_for(name), 2048)


def stored(agent):
    agent.save("agent.npz")
    return Path("agent.npz").read_bytes()


def profit(agent, env, deterministic=True):
    if agent.memoryless:
        return score(agent, env, deterministic).profit
    return simulate(agent, env, 30_000, seed=0).profit


def test_the_tables_above_name_only_registered_agents():
    assert QUICK.keys() | TO_LEARN.keys() == AGENTS.keys()


@pytest.mark.parametrize("name", LEARNERS)
def test_the_seed_alone_decides_the_result(name):
    env = small_env_for(name)
    curve = LearningCurve(env, checkpoints=10)
    watched = make_agent(name, 1, **QUICK[name]).learn(env, 2048, curve)
    alone = trained(name, 1)
    assert alone.steps == 2048, f"give {name} smaller batches in QUICK"
    assert stored(watched) == stored(alone)
    if alone._arrays():
        other = trained(name, 2)._arrays()
        assert any((array != other[key]).any() for key, array in alone._arrays().items())

    steps, _, profits, _, lost = zip(*curve.points, strict=True)
    assert list(steps) == sorted(set(steps))
    assert list(lost) == sorted(lost)
    assert steps[-1] == 2048
    assert curve.exact == alone.memoryless
    if alone.memoryless:
        assert profits[-1] == score(alone, env).profit
    else:
        with pytest.raises(NotExactError):
            score(alone, env)


@pytest.mark.parametrize("name", LEARNERS)
def test_saved_agents_act_the_same_and_hold_no_pickle(name):
    env = small_env_for(name)
    agent = trained(name, 1)
    agent.save("agent.npz")
    loaded = load_agent("agent.npz")
    assert stored(loaded) == stored(agent)
    assert profit(loaded, env, deterministic=False) == profit(agent, env, deterministic=False)
    assert env.action_space.contains(loaded.predict(env.reset(seed=0)[0])[0])
    with np.load("agent.npz", allow_pickle=False) as archive:
        header = json.loads(str(dict(archive)["header"]))
    assert header["format_version"] == {"phase-filter": 3, "bid-price": 4}.get(name, 1)
    assert loaded.learn(env, 1024).steps == 3072


@pytest.mark.parametrize("name", LEARNERS)
def test_every_agent_learns_to_sell_and_to_fear_the_penalty(name):
    """With no penalty the optimum earns 5.7, and with one of 100 its prices would lose 25.

    `./run learning short_runs` holds the agents to real targets.
    """
    if not trained(name, 1)._arrays():
        pytest.skip(f"{name} keeps nothing, so it is not meant to learn")

    def learned(penalty):
        cell = Cell(2, 1, penalty, LinearDemand(10, 0.5))
        if agent_class(name).needs_past:
            cell = ModulatedCell([cell, cell], [[0, 0.1], [0.1, 0]])
        env = env_for(name, cell=cell)
        settings = QUICK[name] | {"steps": 20_000} | TO_LEARN.get(name, {})
        return make_agent(name, **settings).learn(env), env

    bold, free = learned(penalty=0)
    careful, costly = learned(penalty=100)
    advice = f"if {name} only needs more steps or other settings, give them in TO_LEARN"
    assert profit(bold, free) > 3.5, advice
    assert profit(careful, costly) > profit(bold, costly) + 10, advice


@pytest.mark.parametrize(
    ("name", "settings", "steps"),
    [
        ("differential-q", {"epsilon": 1}, 500_000),
        ("dqn", {"learning_starts": 10**9, "n_envs": 32, "buffer_size": 1000}, 100_000),
    ],
)
def test_the_cumulative_regret_of_uniform_exploration_is_its_exact_regret(name, settings, steps):
    class Uniform:
        predict = None

        def action_distribution(self, states):
            return np.full((len(states), 21), 1 / 21)

    env = make()
    curve = LearningCurve(env, checkpoints=10)
    make_agent(name, **settings).learn(env, steps, curve)
    exact = score(Uniform(), env, deterministic=False).regret
    assert curve.points[-1].cumulative_regret * 40 / steps == approx(exact, rel=0.08)


def test_bad_agent_files_are_refused():
    content = stored(make_agent("rvi-q").learn(make(), 10))
    with np.load("agent.npz") as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays["header"]))
    Path("cut.npz").write_bytes(content[:200])
    np.savez("newer.npz", **arrays | {"header": json.dumps(header | {"format_version": 99})})
    np.savez("misshapen.npz", **arrays | {"values": np.zeros(3)})
    np.savez("pickled.npz", **arrays | {"values": np.array([{}])})
    for name, message in {
        "cut": "damaged",
        "newer": "upgrade",
        "misshapen": "do not fit",
        "pickled": "damaged",
    }.items():
        with pytest.raises(ValueError, match=message):
            load_agent(f"{name}.npz")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_agent("pop"), "did you mean 'ppo'"),
        (lambda: make_agent("ppo", gama=0.9), "did you mean 'gamma'"),
        (lambda: make_agent("ppo", gamma=9), "gamma must be"),
        (lambda: make_agent("rvi-q", eta=0.1), "unexpected keyword argument 'eta'"),
        (lambda: make_agent("rvi-q", seed=-1), "seed must be"),
        (lambda: make_agent("rvi-q").predict(0), "has not learned"),
        (lambda: make_agent("rvi-q").learn(make(), 10).predict(21), "observation must be"),
        (lambda: make_agent("rvi-q").learn(make(), 10).learn(make(channels=3)), "has learned with"),
        (
            lambda: make_agent("rvi-q").learn(make(channels=10**6, price_levels=99)),
            "states × price",
        ),
        (
            lambda: make_agent("rvi-q").learn(gymnasium.wrappers.FlattenObservation(make())),
            "wrapper",
        ),
        (
            lambda: score(make_agent("rvi-q").learn(make(), 9), make(price_levels=41)),
            "trained with",
        ),
        (lambda: make_agent("dqn").learn(make(CONTINUOUS)), "needs a price grid"),
        (
            lambda: make_agent("dqn", buffer_size=10**7).learn(make(channels=9000)),
            "observation='fraction'",
        ),
        (lambda: make_agent("sac").learn(make()), "needs continuous prices"),
        (lambda: make_agent("posterior-sampling").learn(make(DAY_NIGHT)), "does not support load"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((RuntimeError, TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda: gymnasium.wrappers.TransformReward(make(), lambda r: -r), "TransformReward"),
        (lambda: gymnasium.wrappers.vector.NormalizeReward(gymnasium.make_vec(PLAIN)), "Normalize"),
        (lambda: RecordRegret(make()), "LearningCurve"),
        (lambda: ActionMasker(make(), lambda env: np.ones(21)), "masks"),
        (lambda: gymnasium.wrappers.RecordEpisodeStatistics(make()), "records nothing"),
    ],
)
def test_no_wrapper_is_dropped_in_silence(wrap, message):
    with pytest.raises((UserWarning, ValueError), match=message):
        make_agent("rvi-q").learn(wrap(), 10)


def test_the_agents_that_a_refusal_suggests_take_the_task():
    env = make(DAY_NIGHT)
    with pytest.raises(ValueError, match="; use ") as refusal:
        make_agent("posterior-sampling").learn(env)
    for name in str(refusal.value).partition("; use ")[2].split(" or "):
        make_agent(name).check_task(env.unwrapped.task)


def test_a_curve_on_another_cell_scores_but_counts_no_regret():
    curve = LearningCurve(make(penalty=5))
    agent = make_agent("rvi-q").learn(make(), 10, curve)
    assert curve.points[-1][2::2] == (score(agent, make(penalty=5)).profit, None)
