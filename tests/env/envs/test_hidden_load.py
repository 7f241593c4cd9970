from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import DAY_NIGHT, HIDDEN_LOAD, make
from pytest import approx
from stable_baselines3.common.vec_env import DummyVecEnv

from spectrum_agents.sb3 import SpectrumVecEnv
from spectrum_env import Cell, Event, ModulatedCell, scenario

RESTLESS = ModulatedCell([Cell(3, 1), Cell(3, 6)], [[0, 3], [3, 0]])


@pytest.mark.parametrize("form", ["fraction", "thermometer", "occupancy"])
def test_it_is_day_night_with_every_change_of_phase_unreported(form):
    hidden, shown = make(HIDDEN_LOAD, observation=form), make(DAY_NIGHT)
    first, info = hidden.reset(seed=3)
    shown.reset(seed=3)
    assert info == {"event": 0}
    assert form == "occupancy" or not first[-6:].any()
    changes = 0
    for action in np.random.default_rng(0).integers(21, size=4000):
        observation, reward, *_, info = hidden.step(action)
        state, true_reward, *_, true_info = shown.step(action)
        changes += true_info["event"] is Event.PHASE_CHANGE
        event, busy = true_info["event"] % 5, state % 21
        assert (reward, info) == (true_reward, {"event": event})
        if form == "occupancy":
            assert observation == busy
        else:
            occupancy = [busy / 20] if form == "fraction" else 1.0 * (np.arange(20) < busy)
            assert observation == approx([*occupancy, *np.eye(5)[event], action / 20], abs=1e-7)
    assert changes > 5


@pytest.mark.parametrize("levels", [21, None])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_form_hides_as_much(mode, levels):
    arguments = {"cell": RESTLESS, "max_episode_steps": 7, "price_levels": levels}
    native = gymnasium.make_vec(HIDDEN_LOAD, 3, autoreset_mode=mode, **arguments)
    singles = [lambda: make(HIDDEN_LOAD, **arguments)] * 3
    plain = gymnasium.vector.SyncVectorEnv(singles, autoreset_mode=mode)
    assert (native.reset(seed=1)[0] == plain.reset(seed=1)[0]).all()
    native.action_space.seed(0)
    for step in range(200):
        if step == 10:  # the other copies keep their last event
            again = [
                env.reset(options={"reset_mask": np.arange(3) == 1}) for env in (native, plain)
            ]
            assert (again[0][0] == again[1][0]).all()
        actions = native.action_space.sample()
        (*ours, infos), (*theirs, their_infos) = native.step(actions), plain.step(actions)
        assert data_equivalence(ours, theirs)
        assert infos["event"].tolist() == their_infos["event"].tolist()
        assert data_equivalence(infos.get("final_obs"), their_infos.get("final_obs"))


def test_so_does_the_sb3_form():
    arguments = {"cell": RESTLESS, "max_episode_steps": 7}
    pair = (
        SpectrumVecEnv(HIDDEN_LOAD, 2, **arguments),
        DummyVecEnv([lambda: make(HIDDEN_LOAD, **arguments)] * 2),
    )
    for venv in pair:
        venv.seed(0)
        venv.reset()
    for actions in np.random.default_rng(0).integers(21, size=(100, 2)):
        assert data_equivalence(*(list(venv.step(actions)) for venv in pair))


def test_every_way_to_name_it_hides_it():
    Path("cell.toml").write_text("hidden = true\nswitch_rates = [[0]]\n[[phases]]\nchannels = 4")
    through_json = EnvSpec.from_json(make(cell=scenario("hidden-load")).spec.to_json())
    for env in (
        make(HIDDEN_LOAD, cell=RESTLESS),
        make(HIDDEN_LOAD, scenario="busy", channels=9),
        make(DAY_NIGHT, hidden=True, observation="fraction"),
        make(scenario="hidden-load", penalty=5, observation="fraction"),
        make(scenario="cell.toml", observation="fraction"),
        gymnasium.make(through_json, observation="fraction"),
    ):
        assert (env.unwrapped.hidden, env.observation_space.shape) == (True, (7,))
    assert make(HIDDEN_LOAD, hidden=False).unwrapped.cell == scenario("day-night")
    env = make(HIDDEN_LOAD, render_mode="ansi")
    check_env(env.unwrapped, skip_render_check=True)
    env.reset()
    assert "phase" not in env.render()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reward": "expected"}, "would reveal"),
        ({"observe_phase": True}, "also pass hidden=False"),
        ({"scenario": "highway"}, "no phases"),
        ({"hidden": "yes"}, "true or false"),
    ],
)
def test_what_would_reveal_it_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(HIDDEN_LOAD, **arguments)
