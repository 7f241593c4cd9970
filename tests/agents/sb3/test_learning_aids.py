import numpy as np
import pytest
from helpers import make
from pytest import approx
from stable_baselines3 import DQN, PPO

from spectrum_agents import make_agent
from spectrum_agents.sb3 import SaleCredit, SpectrumVecEnv, VecCenterReward
from spectrum_agents.sb3.centering import TdCentering
from spectrum_baselines import score


def test_only_sales_keep_an_advantage_and_it_is_their_own_td_error():
    env = SpectrumVecEnv(n_envs=8, max_episode_steps=None)
    model = PPO("MlpPolicy", env, n_steps=64, gamma=1.0, seed=0)
    model.train = lambda: None
    buffer = model.learn(512, SaleCredit()).rollout_buffer
    errors = buffer.rewards[:-1] + buffer.values[1:] - buffer.values[:-1]
    is_paid = buffer.rewards[:-1] > 0
    may_be_free = buffer.actions[:-1, :, 0] == 0
    assert is_paid.sum() > 20
    assert buffer.advantages[:-1][~may_be_free] == approx(
        (errors * is_paid)[~may_be_free], abs=1e-3
    )
    with pytest.raises(ValueError, match="on-policy"):
        DQN("MlpPolicy", env).learn(8, SaleCredit())


@pytest.mark.slow
def test_td_centering_finds_the_policys_mean_reward():
    env = VecCenterReward(SpectrumVecEnv(n_envs=256, max_episode_steps=None, reward="expected"))
    model = PPO("MlpPolicy", env, n_steps=32, gamma=1.0, seed=0, policy_kwargs={"net_arch": []})
    model.train = lambda: None
    model.learn(400_000, TdCentering(env, window=80_000))
    assert env.average_reward == approx(score(model, env, False).average_reward, rel=0.1)


@pytest.mark.parametrize("name", ["a2c", "dqn", "sac"])
def test_td_centering_changes_what_each_agent_learns(name):
    env = make(price_levels=None if name == "sac" else 21)
    small = (
        {"n_envs": 8}
        if name == "a2c"
        else {"n_envs": 8, "learning_starts": 8, "buffer_size": 999, "batch_size": 8}
    )
    first, second = (
        make_agent(name, td_centering=flag, **small).learn(env, 256).model for flag in (True, False)
    )
    assert not np.array_equal(
        first.policy.parameters_to_vector(), second.policy.parameters_to_vector()
    )
