"""The bridge to Stable-Baselines3, and the scoring of its models."""

import numpy as np
import oracles
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from helpers import CONTINUOUS, FORMS, IDS, PLAIN, make, python
from pytest import approx
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from spectrum_agents.sb3 import ScoreCallback, SpectrumVecEnv, VecCenterReward
from spectrum_baselines import NotExactError, score, simulate, solve_optimal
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
            (*mine, my_infos), (*other, other_infos) = ours.step(actions), theirs.step(actions)
            assert data_equivalence(mine, other, exact=True)
            np.testing.assert_equal(my_infos, other_infos)


def test_it_returns_fresh_objects_and_names_unknown_attributes():
    env = SpectrumVecEnv(PLAIN, 2, observation="fraction", render_mode="rgb_array")
    env.reset()
    first, second = env.step(np.array([1, 2])), env.step(np.array([1, 2]))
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


def scrambled(algorithm, env, **options):
    """A model whose actions vary from state to state, with no training."""
    model = algorithm("MlpPolicy", env, seed=0, **options)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.25)
    return model


@pytest.mark.parametrize(
    ("algorithm", "env_id"),
    [(PPO, PLAIN), (A2C, CONTINUOUS), (DQN, PLAIN), (SAC, CONTINUOUS)],
)
def test_models_score_as_their_own_actions_do(algorithm, env_id):
    cell = Cell(4, 1, 10)
    env = make(env_id, cell=cell)
    model = scrambled(algorithm, env)
    model.exploration_rate = 0.3

    def prices(actions):
        return actions / 2 if env_id == PLAIN else 5 * (actions[..., 0].astype(float) + 1)

    greedy = prices(model.predict(np.arange(4), deterministic=True)[0])
    assert score(model, env).profit == approx(oracles.profit(cell, greedy), rel=1e-5)

    # DQN tosses one coin for a whole batch, so it needs many batches.
    batch = np.tile(np.arange(4), 10)
    drawn = np.array([prices(model.predict(batch)[0]) for _ in range(2000)]).reshape(-1, 4)
    demands, revenues = (10 - drawn).mean(axis=0), (drawn * (10 - drawn)).mean(axis=0)
    law = np.array(oracles.law(1 + demands, 1), float)
    sampled = law[:4] @ revenues - 10 * (law[4] - float(oracles.law([1] * 4, 1)[4]))
    result = score(model, env, deterministic=False)
    assert not result.deterministic
    assert result.prices == approx(drawn.mean(axis=0), abs=0.1)
    assert result.profit == approx(sampled, abs=0.1)


def test_a_model_under_vec_normalize_needs_and_uses_its_statistics():
    training = VecNormalize(make_vec_env(PLAIN, 2, env_kwargs={"observation": "fraction"}))
    model = PPO("MlpPolicy", training, n_steps=64, seed=0).learn(256)
    model.policy.load_state_dict(scrambled(PPO, make(observation="fraction")).policy.state_dict())
    model.save("model.zip")
    training.save("statistics.pkl")
    seen = training.normalize_obs(np.float32(np.arange(20)[:, None] / 20))
    expected = model.predict(seen, deterministic=True)[0] / 2
    count = training.obs_rms.count

    plain, loaded = make(observation="fraction"), PPO.load("model.zip")
    frozen = VecNormalize.load("statistics.pkl", SpectrumVecEnv(observation="fraction"))
    for policy, env in ((model, training), (model, plain), (loaded, frozen)):
        assert np.array_equal(score(policy, env).prices, expected)
    assert not np.array_equal(score(loaded.policy, plain).prices, expected)
    assert training.obs_rms.count == count
    with pytest.raises(ValueError, match="VecNormalize"):
        score(loaded, plain)


def test_models_that_do_not_fit_or_have_memory_are_refused():
    with pytest.raises(ValueError, match="Discrete"):
        score(PPO("MlpPolicy", make()), make(price_levels=31))
    with pytest.raises(NotExactError, match="gSDE"):
        score(PPO("MlpPolicy", make(CONTINUOUS), use_sde=True), make(CONTINUOUS), False)

    stacked = VecFrameStack(SpectrumVecEnv(PLAIN, 5, observation="fraction"), 3)
    model = PPO("MlpPolicy", stacked)
    with torch.no_grad():
        model.policy.action_net.bias[4] = 100
    with pytest.raises(NotExactError, match="VecFrameStack"):
        score(model, stacked)
    low, high = simulate(model, stacked, 20_000, seed=0, confidence=0.999).interval
    assert low < oracles.profit(Cell(), [2] * 20) < high < 0


def test_scoring_survives_rl_zoos_patches_to_gymnasium():
    printed = python(
        "import gymnasium, rl_zoo3\n"
        "from spectrum_baselines import score\n"
        "print(score(lambda n: 20, gymnasium.make('SpectrumPricing-v0')).score)"
    )
    assert printed == "0.0\n"


def test_environments_in_worker_processes_are_scored():
    env = make_vec_env(
        f"spectrum_env:{PLAIN}", 1, env_kwargs={"penalty": 5}, vec_env_cls=SubprocVecEnv
    )
    assert score(lambda n: 12, env).profit == approx(oracles.profit(Cell(penalty=5), [6] * 20))
    env.close()


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize(
    ("algorithm", "options"), [(PPO, {"n_steps": 32}), (DQN, {"learning_starts": 8})]
)
def test_the_callback_logs_exact_scores_and_leaves_the_run_alone(algorithm, options, deterministic):
    def trained(callback, **more):
        env = VecNormalize(SpectrumVecEnv(PLAIN, 4, observation="thermometer"))
        return algorithm("MlpPolicy", env, seed=1, **options, **more).learn(512, callback)

    callback = ScoreCallback(every=128, deterministic=deterministic)
    watched, alone = trained(callback, tensorboard_log="logs"), trained(None)
    assert np.array_equal(
        watched.policy.parameters_to_vector(), alone.policy.parameters_to_vector()
    )
    assert [point.steps for point in callback.curve.points] == [0, 128, 256, 384, 512]

    watched.logger.close()
    logged = EventAccumulator(watched.logger.dir).Reload()
    final = score(watched, watched.get_env(), deterministic)
    assert logged.Scalars("exact/score")[-1].value == approx(final.score)
    assert logged.Scalars("exact/regret")[-1].value == approx(final.regret)
