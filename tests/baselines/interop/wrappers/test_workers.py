"""Environments in worker processes."""

import itertools
import os
from contextlib import closing

import gymnasium
import oracles
import pytest
from gymnasium import wrappers
from helpers import PLAIN, THRESHOLD_PROFIT, make, threshold_rule
from pytest import approx
from stable_baselines3.common.vec_env import SubprocVecEnv

from spectrum_baselines import score
from spectrum_baselines.interop.wrappers.workers import MARKER
from spectrum_env import Cell, SpectrumPricingEnv

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning"),
    pytest.mark.usefixtures("short_probes"),
]

STARTS = list(itertools.product(["gymnasium", "sb3"], ["fork", "forkserver", "spawn"]))
if os.environ.get("SPECTRUM_ALL_CASES") != "1":
    STARTS.remove(("sb3", "spawn"))  # as with forkserver, each worker spends seconds on imports


@pytest.mark.slow
@pytest.mark.parametrize(("library", "start_method"), STARTS)
def test_the_outermost_wrapper_is_reached_and_left_unmarked(library, start_method):
    def build():
        env = gymnasium.make("spectrum_env:SpectrumPricing-v0", penalty=5)
        env = gymnasium.wrappers.TransformAction(env, lambda action: 20 - action, None)
        env.unused = gymnasium.wrappers.TransformAction(env, lambda action: 0, None)
        return gymnasium.wrappers.TransformAction(env, lambda action: action // 2, None)

    if library == "sb3":
        envs = SubprocVecEnv([build], start_method)
        call = envs.env_method
    else:
        envs = gymnasium.vector.AsyncVectorEnv([build], context=start_method)
        call = envs.call
    expected = oracles.profit(Cell(penalty=5), [6] * 20)  # 16 becomes 8, and then 12
    with closing(envs):
        for _ in ("first contact", "again"):
            assert score(lambda n: 16, envs).profit == approx(expected)
            assert not any(call("has_wrapper_attr", MARKER))


class SetsInwards(gymnasium.ActionWrapper):
    def __setattr__(self, name, value):
        if name in ("env", "_action_space", "_observation_space", "_metadata", "_cached_spec"):
            vars(self)[name] = value
        else:
            setattr(self.env, name, value)

    def action(self, action):
        return 12


class GetsInwards(gymnasium.ActionWrapper):
    def get_wrapper_attr(self, name):
        return self.env.get_wrapper_attr(name)

    def action(self, action):
        return 12


class Proxy:
    """Not a Gymnasium wrapper, though a worker steps it like one."""

    def __init__(self, env):
        self.get_env = lambda: env

    def __getattr__(self, name):
        return getattr(self.get_env(), name)

    def step(self, action):
        return self.get_env().step(12)


@pytest.mark.parametrize("wrapper", [SetsInwards, GetsInwards])
def test_a_wrapper_that_forwards_attributes_is_not_left_out(wrapper):
    envs = gymnasium.vector.AsyncVectorEnv([lambda: wrapper(make())], context="fork")
    with closing(envs):
        assert score(lambda n: 0, envs).profit == approx(oracles.profit(Cell(), [6] * 20))


def test_workers_outlive_every_refusal():
    def failing():
        return wrappers.TransformAction(make(), lambda action: 1 // (int(action) < 20), None)

    class Changed(SpectrumPricingEnv):
        def step(self, action):
            return super().step(0)

    for build, message in (
        (Changed, "changes step"),
        (lambda: Proxy(make()), "our environments.*Proxy"),
        (failing, "ZeroDivision"),
        (lambda: gymnasium.make("CartPole-v1"), "our"),
    ):
        envs = gymnasium.vector.AsyncVectorEnv([build], context="fork")
        envs.reset(seed=0)
        with pytest.raises((TypeError, ValueError), match=message):
            score(threshold_rule, envs)
        assert envs.call("has_wrapper_attr", MARKER) == (False,)
        assert envs.step([1])[1].shape == (1,)
        envs.close()


def test_workers_with_a_demand_function_are_alike():
    envs = gymnasium.make_vec(PLAIN, 2, "async", {"context": "fork"}, demand=lambda u: 10 - u)
    assert score(threshold_rule, envs).profit == approx(THRESHOLD_PROFIT)
    envs.close()
