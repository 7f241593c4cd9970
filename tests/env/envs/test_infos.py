"""An entry in INFO_KEYS is all that a new key needs, in every form of the environment."""

import gymnasium
import numpy as np
import pytest
from helpers import BOX, HIDDEN_LOAD, PLAIN, VOICE_VIDEO, make

from spectrum_env import Event
from spectrum_env.envs.infos import INFO_KEYS, InfoKey

NEW_KEYS = {
    "blocked": lambda step: step.event == Event.PRIMARY_BLOCKED,
    "doubled": lambda step: 2 * step.reward,
    "calls": lambda step: step.env.occupancy,
    "posted": lambda step: step.env.price,
}
CROWDED = {"primary_rate": 80, "max_episode_steps": 6}


@pytest.fixture
def with_new_keys(monkeypatch):
    for name, value in NEW_KEYS.items():
        key = InfoKey(is_given=lambda task: task.price_levels != 2, value=value)
        monkeypatch.setitem(INFO_KEYS, name, key)


def new_keys_of(infos):
    """With their masks, and those of the final step before a reset."""
    found = {name: column for name, column in infos.items() if name.lstrip("_") in NEW_KEYS}
    return found | ({"final": new_keys_of(infos["final_info"])} if "final_info" in infos else {})


@pytest.mark.usefixtures("with_new_keys")
def test_a_single_environment_gives_a_key_only_to_the_tasks_that_call_for_it():
    env, without = make(primary_rate=1e9), make(price_levels=2)
    env.reset(seed=0, options={"occupancy": 20})
    without.reset(seed=0)
    expected = {"blocked": True, "doubled": -200, "calls": 20, "posted": 7}
    assert env.step(14)[4] == {"event": Event.PRIMARY_BLOCKED, **expected}
    assert list(without.step(1)[4]) == ["event"]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", [PLAIN, BOX, HIDDEN_LOAD, VOICE_VIDEO])
@pytest.mark.usefixtures("with_new_keys")
def test_the_native_batch_gives_what_single_environments_give(env_id, mode):
    native = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, **CROWDED)
    singles = gymnasium.vector.SyncVectorEnv(
        [lambda: make(env_id, **CROWDED)] * 3, autoreset_mode=mode
    )
    native.action_space.seed(0)
    np.testing.assert_equal(native.reset(seed=0)[1], singles.reset(seed=0)[1])
    for step in range(20):
        if step == 2:  # so that the copies are truncated at different times
            for envs in (native, singles):
                envs.reset(options={"reset_mask": np.array([False, True, False])})
        actions = native.action_space.sample()
        ours, theirs = (new_keys_of(envs.step(actions)[4]) for envs in (native, singles))
        assert NEW_KEYS.keys() < ours.keys()
        np.testing.assert_equal(ours, theirs)


@pytest.mark.parametrize("plain_info", [False, True])
@pytest.mark.parametrize("env_id", [PLAIN, BOX, VOICE_VIDEO])
@pytest.mark.usefixtures("with_new_keys")
def test_the_sb3_batch_gives_what_single_environments_give(env_id, plain_info):
    from stable_baselines3.common.vec_env import DummyVecEnv

    from spectrum_agents.sb3 import SpectrumVecEnv

    arguments = CROWDED | {"plain_info": plain_info}
    native = SpectrumVecEnv(env_id, 3, **arguments)
    singles = DummyVecEnv([lambda: make(env_id, **arguments)] * 3)
    native.action_space.seed(0)
    for envs in (native, singles):
        envs.seed(0)
        envs.reset()
    for _ in range(30):
        np.testing.assert_equal(native.reset_infos, singles.reset_infos)
        actions = np.array([native.action_space.sample() for _ in range(3)])
        infos = native.step(actions)[3]
        assert NEW_KEYS.keys() < infos[0].keys()
        np.testing.assert_equal(infos, singles.step(actions)[3])
