import numpy as np
import pytest
from helpers import PLAIN
from pytest import approx
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from spectrum_agents.sb3 import ScoreCallback, SpectrumVecEnv
from spectrum_baselines import score


@pytest.mark.slow
@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize(
    ("algorithm", "options"),
    [(PPO, {"n_steps": 32, "n_epochs": 1}), (DQN, {"learning_starts": 8, "buffer_size": 512})],
)
def test_the_callback_logs_exact_scores_and_leaves_the_run_alone(algorithm, options, deterministic):
    def trained(callback, **more):
        env = VecNormalize(SpectrumVecEnv(PLAIN, 4, observation="thermometer"))
        return algorithm("MlpPolicy", env, seed=1, **options, **more).learn(512, callback)

    callback = ScoreCallback(every=128, deterministic=deterministic)
    watched = trained(callback, tensorboard_log="logs")
    alone = trained(None)
    assert np.array_equal(
        watched.policy.parameters_to_vector(), alone.policy.parameters_to_vector()
    )
    assert [point.steps for point in callback.curve.points] == [0, 128, 256, 384, 512]

    watched.logger.close()
    logged = EventAccumulator(watched.logger.dir).Reload()
    final = score(watched, watched.get_env(), deterministic)
    assert logged.Scalars("exact/score")[-1].value == approx(final.score)
    assert logged.Scalars("exact/regret")[-1].value == approx(final.regret)


def test_the_curve_goes_on_until_the_step_count_is_reset():
    model = PPO("MlpPolicy", SpectrumVecEnv(n_envs=4), n_steps=16, n_epochs=1)
    callback = ScoreCallback(64)
    for _ in range(2):
        model.learn(128, callback, reset_num_timesteps=False)
    assert [point.steps for point in callback.curve.points] == [0, 64, 128, 192, 256]
    model.learn(64, callback)
    assert [point.steps for point in callback.curve.points] == [0, 64]


@pytest.mark.slow
def test_a_recurrent_model_gets_a_curve_from_its_own_regret():
    env = SpectrumVecEnv(n_envs=64, max_episode_steps=None)
    small = {"lstm_hidden_size": 4, "net_arch": [], "enable_critic_lstm": False}
    model = RecurrentPPO("MlpLstmPolicy", env, n_steps=1000, seed=0, policy_kwargs=small)
    model.train = lambda: None
    model.policy.action_net.bias.data[12] = 30
    callback = ScoreCallback(every=32_000)
    model.learn(64_000, callback)
    assert (callback.curve.exact, [point.steps for point in callback.curve.points]) == (
        False,
        [32_000, 64_000],
    )
    assert callback.curve.points[-1].regret == approx(score(6.0, env).regret, rel=0.15)
