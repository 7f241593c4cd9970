"""Which wrappers get a note. tests/lab/runs/users checks that the notes reach a run's score."""

import inspect

import gymnasium
import pytest
from gymnasium import wrappers
from helpers import BOX, make
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from spectrum_baselines import BatchPolicy
from spectrum_baselines.interop import TrainingWrappers

NORMALISER = ["NormalizeObservation"]


def trained_under(wrap):
    """The survey that the simulator takes in one step, and the environment that was stepped."""
    names = []
    survey = TrainingWrappers(names.append, lambda: list(dict.fromkeys(names)))

    def look(reward):
        survey.look(inspect.currentframe())
        return reward

    env = wrap(wrappers.TransformReward(make(BOX), look))
    env.reset()
    env.step(13 if isinstance(env, gymnasium.Env) else [13])
    return survey, env


@pytest.mark.parametrize(
    ("wrap", "names"),
    [
        (lambda env: wrappers.RecordEpisodeStatistics(wrappers.NormalizeReward(env)), []),
        (wrappers.FlattenObservation, []),
        (
            lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
            ["FrameStackObservation", "FlattenObservation"],
        ),
        (lambda env: VecNormalize(DummyVecEnv([lambda: env]), norm_obs=False), []),
        (
            lambda env: VecFrameStack(VecNormalize(DummyVecEnv([lambda: env])), 2),
            ["VecNormalize", "VecFrameStack"],
        ),
    ],
)
def test_only_wrappers_that_change_what_a_policy_sees_are_missed(wrap, names):
    survey, env = trained_under(wrap)
    assert (survey.missing_from(BOX), survey.missing_from(env)) == (names, [])


def by_attribute(env):
    return BatchPolicy(lambda seen: seen - env.obs_rms.mean)


def by_variable(env):
    mean = env.obs_rms.mean
    return BatchPolicy(lambda seen: seen - mean)


def by_text(env):
    return BatchPolicy(lambda seen: seen - env.get_wrapper_attr("obs_rms").mean)


def through_the_wrapper(env):
    return lambda seen: env.observation(seen).argmax()


def for_its_spaces(env):
    return BatchPolicy(lambda seen: seen.sum(axis=1) % env.action_space.n)


class Keeping:
    """Holds the statistics, which does not show whether it applies them."""

    def __init__(self, env):
        self.moments = env.obs_rms

    def __call__(self, seen):
        return 13


class WithHelper:
    def __init__(self, env):
        self.env = env

    def __call__(self, seen):
        return self.centred(seen).argmax()

    def centred(self, seen):
        return seen - self.env.obs_rms.mean


@pytest.mark.parametrize(
    ("policy_for", "left_out", "twice"),
    [
        (by_attribute, [], NORMALISER),
        (by_variable, [], NORMALISER),
        (by_text, [], NORMALISER),
        (through_the_wrapper, NORMALISER, NORMALISER),
        (for_its_spaces, NORMALISER, []),
        (Keeping, NORMALISER, NORMALISER),
        (WithHelper, NORMALISER, NORMALISER),
    ],
)
def test_a_doubt_about_who_normalises_always_gets_a_note(policy_for, left_out, twice):
    survey, env = trained_under(wrappers.NormalizeObservation)
    policy = policy_for(env)
    assert survey.not_applied(policy, BOX) == left_out
    assert survey.applied_twice(policy, env) == twice
