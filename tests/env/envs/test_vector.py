import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from helpers import CONTINUOUS, DAY_NIGHT, FORMS, IDS, PLAIN

from spectrum_env import SpectrumPricingVectorEnv


def pair(env_id=PLAIN, mode=AutoresetMode.NEXT_STEP, **arguments):
    arguments = {"max_episode_steps": 7} | arguments
    native = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, **arguments)
    sync = gymnasium.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **arguments)
    native.action_space.seed(0)
    return native, sync


def assert_same_infos(ours, theirs):
    for key in {key for key in [*ours, *theirs] if not key.startswith("_")}:
        mask = theirs.get(f"_{key}", np.zeros(3, bool))
        assert np.array_equal(ours[f"_{key}"], mask)
        if key == "final_info":
            assert_same_infos(ours[key], theirs[key])
        else:
            for index in np.flatnonzero(mask):
                assert np.array_equal(ours[key][index], theirs[key][index])


def assert_same(ours, theirs):
    for mine, other in zip(ours[:-1], theirs[:-1], strict=True):
        np.testing.assert_array_equal(mine, other, strict=True)
    assert_same_infos(ours[-1], theirs[-1])


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("env_id", IDS)
def test_it_does_exactly_what_sync_vector_env_does(env_id, form, mode):
    native, sync = pair(env_id, mode, observation=form)
    assert type(native) is SpectrumPricingVectorEnv
    assert native.metadata["autoreset_mode"] is mode
    assert (native.observation_space, native.action_space) == (
        sync.observation_space,
        sync.action_space,
    )
    assert_same(native.reset(seed=11), sync.reset(seed=11))
    for step in range(300):
        actions = native.action_space.sample()
        outcome = native.step(actions)
        assert_same(outcome, sync.step(actions))
        mask = outcome[3] & (mode is AutoresetMode.DISABLED) | [step % 23 == 5, False, False]
        if mask.any():
            assert_same(*(env.reset(options={"reset_mask": mask}) for env in (native, sync)))


@pytest.mark.parametrize("reward", ["sampled", "expected"])
@pytest.mark.parametrize("scenario", ["edge", "day-night", "voice-video"])
def test_a_batch_wide_enough_for_vector_instructions_matches_too(scenario, reward):
    arguments = {"scenario": scenario, "reward": reward, "max_episode_steps": 20}
    native = gymnasium.make_vec(PLAIN, 77, **arguments)
    sync = gymnasium.make_vec(PLAIN, 77, "sync", **arguments)
    native.action_space.seed(0)
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    every_third = np.arange(77) % 3 == 0
    for step in range(70):
        if step == 30:  # from here on, some copies reset while the others step
            for env in (native, sync):
                env.reset(options={"reset_mask": every_third})
        actions = native.action_space.sample()
        for ours, theirs in zip(native.step(actions)[:4], sync.step(actions)[:4], strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_listed_seeds_options_and_expected_rewards_match_too():
    envs = pair(DAY_NIGHT, reward="expected", render_mode="ansi")
    for seed, options in [([5, 9, 2**70], {"occupancy": 20}), ([None, 4, None], {"phase": 1})]:
        assert_same(*(env.reset(seed=seed, options=options) for env in envs))
        for _ in range(10):
            assert_same(*(env.step([1, 20, 9]) for env in envs))
    assert envs[0].render() == envs[1].render()


def test_reset_mask_leaves_the_callers_options_alone():
    env, _ = pair()
    before = env.reset(seed=0)[0]
    options = {"reset_mask": np.array([False, True, False]), "occupancy": 0}
    assert list(env.reset(options=options)[0]) == [before[0], 0, before[2]]
    assert set(options) == {"reset_mask", "occupancy"}


def test_nothing_returned_shares_memory():
    env, _ = pair(mode="SameStep", observation="thermometer", max_episode_steps=1)
    env.reset(seed=0)
    arrays = []
    for _ in range(2):
        *parts, infos = env.step([0, 1, 2])
        arrays += [
            *parts,
            *infos.pop("final_obs"),
            *infos.pop("final_info").values(),
            *infos.values(),
        ]
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])


@pytest.mark.parametrize("limit", [None, -1])
def test_no_time_limit(limit):
    env = gymnasium.make_vec(PLAIN, 2, max_episode_steps=limit)
    env.reset(seed=0)
    assert not any(env.step([0, 0])[3].any() for _ in range(1100))


@pytest.mark.parametrize("actions", [[0, 1, 21], [0, -1, 0], [0, 1], [0.0, np.nan, 1.0], 3])
def test_bad_actions_are_refused_and_change_nothing(actions):
    native, sync = pair()
    native.reset(seed=0), sync.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        native.step(np.array(actions))
    for _ in range(5):
        assert_same(native.step([1, 2, 3]), sync.step([1, 2, 3]))


def test_misuse_is_named():
    env, _ = pair(mode="Disabled", max_episode_steps=1)
    with pytest.raises(ResetNeeded):
        env.step([0, 0, 0])
    with pytest.raises(ValueError, match="3 seeds"):
        env.reset(seed=[1, 2])
    with pytest.raises(ValueError, match="reset_mask"):
        env.reset(options={"reset_mask": np.array([1, 0, 1])})
    env.reset()
    env.step([0, 0, 0])
    with pytest.raises(ResetNeeded, match="reset_mask"):
        env.step([0, 0, 0])
    with pytest.raises(ValueError, match="num_envs"):
        gymnasium.make_vec(PLAIN, 10**9)
    with pytest.raises(ValueError, match="num_envs must be an integer from 1 to 10,000;"):
        gymnasium.make_vec(PLAIN, 50_000, channels=10_000, observation="thermometer")
    with pytest.raises(ValueError, match="NextStep, SameStep, Disabled"):
        gymnasium.make_vec(PLAIN, autoreset_mode="never")


def test_gymnasiums_vector_wrappers_behave_as_on_sync_vector_env():
    def wrap(env):
        env = wrappers.ClipAction(wrappers.RecordEpisodeStatistics(env))
        return wrappers.DictInfoToList(wrappers.NormalizeReward(wrappers.NormalizeObservation(env)))

    native, sync = map(wrap, pair(CONTINUOUS, observation="fraction"))
    native.reset(seed=0), sync.reset(seed=0)
    episodes = 0
    for actions in np.random.default_rng(0).normal(size=(30, 3, 1)).astype(np.float32):
        ours, theirs = native.step(actions), sync.step(actions)
        assert_same((*ours[:-1], {}), (*theirs[:-1], {}))
        if "episode" in theirs[-1][0]:
            episodes += 1
            assert ours[-1][0]["episode"]["r"] == theirs[-1][0]["episode"]["r"]
    assert episodes == 3


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(clone):
    env, _ = pair()
    env.reset(seed=0)
    env.step([1, 2, 3])
    twin = clone(env)
    for _ in range(20):
        assert_same(env.step([4, 5, 6]), twin.step([4, 5, 6]))
