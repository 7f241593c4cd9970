import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from helpers import FORMS, IDS, PLAIN, make
from pytest import approx
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecMonitor,
    VecNormalize,
)

from spectrum_agents.sb3 import SpectrumVecEnv, VecCenterReward
from spectrum_agents.sb3.vec_env import WrappedVecEnv
from spectrum_baselines import RecordVectorRegret, score, solve_optimal
from spectrum_env import Cell


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("env_id", IDS)
def test_our_vec_env_does_exactly_what_dummy_vec_env_does(env_id, form):
    arguments = {"observation": form, "max_episode_steps": 9}
    ours = SpectrumVecEnv(env_id, 3, **arguments)
    theirs = DummyVecEnv([lambda: make(env_id, **arguments)] * 3)
    ours.action_space.seed(0)
    for env in (ours, theirs):
        env.seed(4)
        env.set_options([{"occupancy": 20}, {}, {"occupancy": 0}])
    for _ in range(2):  # seeds and options hold for one reset only
        assert np.array_equal(ours.reset(), theirs.reset())
        for _ in range(40):
            actions = np.array([ours.action_space.sample() for _ in range(3)])
            *mine, my_infos = ours.step(actions)
            *other, other_infos = theirs.step(actions)
            assert data_equivalence(mine, other, exact=True)
            np.testing.assert_equal(my_infos, other_infos)


def test_a_wrapped_vector_env_is_stepped_through_its_wrappers_with_its_own_seeds():
    arguments = {"max_episode_steps": 9}
    envs = RecordVectorRegret(gymnasium.make_vec(PLAIN, 3, autoreset_mode="SameStep", **arguments))
    envs.reset(seed=4)
    wrapped = WrappedVecEnv(envs)
    direct = SpectrumVecEnv(PLAIN, 3, **arguments)
    direct.seed(4)
    direct.reset()
    assert np.array_equal(wrapped.reset(), direct.reset())
    actions = np.array([3, 9, 15])
    for _ in range(30):
        *outcome, infos = wrapped.step(actions)
        *expected, expected_infos = direct.step(actions)
        assert data_equivalence(outcome, expected, exact=True)
        for key in ("terminal_observation", "TimeLimit.truncated"):
            assert infos[0].get(key, False) == expected_infos[0].get(key, False)
    assert envs.steps == 90


def test_it_returns_fresh_objects_and_names_unknown_attributes():
    env = SpectrumVecEnv(PLAIN, 2, observation="fraction", render_mode="rgb_array")
    env.reset()
    first = env.step(np.array([1, 2]))
    second = env.step(np.array([1, 2]))
    assert not any(np.shares_memory(a, b) for a, b in zip(first[:3], second[:3], strict=True))
    assert len({id(info) for info in first[3] + second[3]}) == 4
    assert env.get_attr("cell", 1) == [Cell()]
    assert env.render().shape == (512, 480, 3)
    assert not env.has_attr("action_masks")
    for call in (env.get_attr, env.env_method, lambda name: env.set_attr(name, 1)):
        with pytest.raises(AttributeError, match="nothing"):
            call("nothing")


@pytest.mark.parametrize("env_id", IDS)
def test_evaluate_policy_returns_on_the_default_ids(env_id):
    env = VecNormalize(VecMonitor(SpectrumVecEnv(env_id, 2)), norm_obs=False)
    task = env.get_attr("task")[0]
    policy = solve_optimal(task.cell, task.price_levels)
    plain = make_vec_env(env_id, 1, seed=0)
    env.seed(0)
    ours, theirs = (
        evaluate_policy(policy, e, e.num_envs, return_episode_rewards=True) for e in (env, plain)
    )
    assert ours[0][0] == approx(theirs[0][0], abs=0.1)
    assert ours[1] == [env.spec.max_episode_steps] * 2


def test_reward_centering_removes_the_mean():
    env = VecCenterReward(SpectrumVecEnv(PLAIN, 64, max_episode_steps=None))
    env.seed(0)
    env.reset()
    rewards = [env.step(np.full(64, 2))[1] for _ in range(4000)]
    assert env.average_reward == approx(score(lambda n: 2, env).average_reward, rel=0.1)
    assert abs(np.mean(rewards[2000:])) < 0.1 * abs(env.average_reward)
