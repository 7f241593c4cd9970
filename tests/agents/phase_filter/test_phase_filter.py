import numpy as np
import pytest
from helpers import DAY_NIGHT, HIDDEN_LOAD, make
from pytest import approx

from spectrum_agents import load_agent, make_agent
from spectrum_baselines import NotExactError, score
from spectrum_env import Cell, LinearDemand, ModulatedCell, scenario
from spectrum_env.envs.task import Task
from spectrum_lab.runs.jobs import plan_jobs


@pytest.mark.parametrize("steps", [1, 2, 50])
def test_very_few_steps_still_give_a_policy(steps):
    env = make(HIDDEN_LOAD, observation="thermometer")
    agent = make_agent("phase-filter").learn(env, steps)
    assert agent.steps == steps
    assert env.action_space.contains(agent.predict(env.reset(seed=0)[0])[0][()])


def test_it_says_what_it_needs():
    for env in (make(DAY_NIGHT, observe_phase=False), make(HIDDEN_LOAD, observation="occupancy")):
        with pytest.raises(ValueError, match="needs a hidden load and its Box"):
            make_agent("phase-filter").learn(env)


def test_it_recovers_the_phases_and_a_short_second_run_keeps_them():
    """Demand is high when the primary load is low, which no first guess assumes."""
    phases = [Cell(8, 1, 60, LinearDemand(10, 1.5)), Cell(8, 6, 60, LinearDemand(10, 0.3))]
    cell = ModulatedCell(phases, [[0, 0.05], [0.1, 0]])
    env = make(HIDDEN_LOAD, cell=cell)
    agent = make_agent("phase-filter", phases=2, n_envs=32, restarts=2)
    for steps in (120_000, 100):
        learned = agent.learn(env, steps)._learner._learned
        order = learned.primary.argsort()
        assert cell.tick_rate * learned.primary[order] == approx([1, 6], rel=0.06)
        assert cell.tick_rate * learned.sales[10, order] == approx([7.5, 1.5], rel=0.15)
        switches = cell.tick_rate * learned.switches[np.ix_(order, order)]
        assert switches == approx(np.array(cell.switch_rates), abs=0.03)


@pytest.mark.parametrize(
    ("name", "settings"), [("rvi-q", {}), ("bid-price", {"phases": 1}), ("a2c", {})]
)
def test_the_other_agents_learn_from_the_occupancy_alone(name, settings):
    hidden = make(HIDDEN_LOAD)
    released = make(DAY_NIGHT, observe_phase=False)
    make_agent(name, **settings).learn(hidden, 8192).save("agent.npz")
    same = make_agent(name).learn(released, 8192)
    assert score(load_agent("agent.npz"), hidden).profit == score(same, released).profit


def play(agent, env):
    """The actions and beliefs of 200 steps."""
    observation, _ = env.reset(seed=3)
    belief = None
    played = []
    for _ in range(200):
        action, belief = agent.predict(observation, belief)
        observation, *_ = env.step(action)
        played.append((int(action), belief.tolist()))
    return played


def test_under_a_hidden_load_bid_price_is_phase_filter():
    """It stays so through a file, and through a second call of `learn`."""
    env = make(HIDDEN_LOAD, channels=12)
    played = {}
    for name in ("bid-price", "phase-filter"):
        make_agent(name, 4, phases=2, n_envs=16).learn(env, 4000).save("agent.npz")
        agent = load_agent("agent.npz").learn(env, 1000)
        played[name] = play(agent, env)
        with pytest.raises(NotExactError, match="simulate"):
            score(agent, env)
    assert played["bid-price"] == played["phase-filter"]
    assert len({action for action, _ in played["bid-price"]}) > 1


@pytest.mark.parametrize(
    ("settings", "observation"), [({}, "fraction"), ({"phases": 1}, "occupancy")]
)
def test_the_commands_show_bid_price_the_events_that_it_can_use(settings, observation):
    def planned(name):
        jobs, _ = plan_jobs("bid-price", settings, {name: Task(scenario(name))}, None)
        return jobs[name].spec.env["observation"]

    assert (planned("hidden-load"), planned("day-night")) == (observation, "occupancy")


@pytest.mark.parametrize(
    ("env_id", "settings"), [(HIDDEN_LOAD, {"ridge": 1.0}), (DAY_NIGHT, {"phases": 2})]
)
def test_bid_price_says_which_setting_has_no_effect(env_id, settings):
    (name,) = settings
    with pytest.warns(UserWarning, match=f"{name} has no effect"):
        make_agent("bid-price", **settings).learn(make(env_id), 10)
