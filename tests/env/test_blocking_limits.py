"""`max_blocking` in models, files and environments."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import LIMITED, PLAIN, make
from pytest import approx

from spectrum_env import CallType, Cell, Event, ModulatedCell, Network, scenario
from spectrum_env.blocking_limits import cost_limit
from spectrum_env.cell_data import cell_from_data, cell_to_data


@pytest.mark.parametrize("value", [0, 1, 2, -0.1, float("nan"), "0.02", True])
def test_a_limit_is_a_share(value):
    for build in (Cell, lambda **limit: CallType([1], **limit)):
        with pytest.raises(ValueError, match=r"max_blocking must be a share .* 0\.02 for 2%"):
            build(max_blocking=value)


@pytest.mark.parametrize("name", ["paper", "day-night", "voice-video"])
def test_a_limit_is_stored_only_where_there_is_one(name):
    assert "max_blocking" not in str(cell_to_data(scenario(name)))
    model = scenario(name, max_blocking=0.02)
    assert cell_from_data(cell_to_data(model)) == model != scenario(name)
    spec = EnvSpec.from_json(make(cell=model).spec.to_json())
    assert gymnasium.make(spec).unwrapped.cell == model


def test_each_phase_in_a_file_may_have_its_own_limit():
    phases = "phases = [{ primary_rate = 4 }, { max_blocking = 0.05 }]"
    Path("cell.toml").write_text(f"max_blocking = 0.01\nswitch_rates = [[0, 1], [1, 0]]\n{phases}")
    assert [phase.max_blocking for phase in scenario("cell.toml").phases] == [0.01, 0.05]


def test_cells_keep_their_limits_in_a_network():
    network = Network.from_cells([[1], []], [Cell(max_blocking=0.1), Cell()])
    assert [call.max_blocking for call in network.calls] == [0.1, None]


@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": "hidden-load"},
        {"scenario": "day-night", "hidden": True},
        {"scenario": "day-night", "observe_phase": False},
    ],
)
def test_a_hidden_load_refuses_a_limit(arguments):
    with pytest.raises(ValueError, match="max_blocking cannot be used with a hidden load"):
        make(max_blocking=0.1, **arguments)


@pytest.mark.parametrize("name", ["edge", "voice-video"])
def test_the_cost_marks_blocked_calls_and_the_limit_changes_nothing_else(name):
    plain, limited = (make(scenario=name, channels=12, max_blocking=m) for m in (None, 0.1))
    for env in (plain, limited):
        env.reset(seed=0)
    plain.action_space.seed(0)
    costs = []
    for _ in range(300):
        action = plain.action_space.sample()
        expected, step = plain.step(action), limited.step(action)
        costs.append(step[4].pop("cost"))
        assert costs[-1] == (step[4]["event"] == Event.PRIMARY_BLOCKED)
        np.testing.assert_equal(step, expected)
    assert 0 < sum(costs) < 300
    assert {type(cost) for cost in costs} == {float}


def test_the_allowed_cost_per_step():
    assert make(PLAIN).unwrapped.cost_limit is None
    assert make(LIMITED).unwrapped.cost_limit == approx(0.01 * 10 / 40)
    assert gymnasium.make_vec(LIMITED, 2).unwrapped.cost_limit == approx(0.01 * 10 / 40)
    # The phases last 10, 10 and 4 call lengths in turn.
    env = make(scenario="day-night", max_blocking=0.1).unwrapped
    calls = np.array([4 * 10, 10 * 10, 14 * 4]) / 24
    assert env.cost_limit == approx(0.1 * calls / env.cell.tick_rate)


def test_the_allowed_cost_holds_for_phases_that_switch_at_very_different_rates():
    fast, slow = 1e9, 1e-9
    rates = [[0, fast, 0, 0], [fast, 0, slow, 0], [0, slow, 0, fast], [0, 0, fast, 0]]
    cell = ModulatedCell([Cell(max_blocking=0.1)] * 4, rates)
    assert cost_limit(cell) == approx([0.1 * 10 / 4 / cell.tick_rate] * 4, rel=1e-9, abs=0)


def test_a_policy_at_the_limit_has_the_allowed_cost():
    """With one channel, a primary rate of 1 and no sales, half of the calls are blocked."""
    envs = gymnasium.make_vec(LIMITED, 500, channels=1, primary_rate=1, max_blocking=0.5)
    envs.reset(seed=0)
    costs = [envs.step(np.full(500, 20))[4]["cost"] for _ in range(500)]
    assert np.mean(costs) == approx(envs.unwrapped.cost_limit, rel=0.03)
