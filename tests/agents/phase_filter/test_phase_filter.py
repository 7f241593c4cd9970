import numpy as np
import pytest
from helpers import DAY_NIGHT, HIDDEN_LOAD, make
from pytest import approx

from spectrum_agents import load_agent, make_agent
from spectrum_baselines import score
from spectrum_env import Cell, LinearDemand, ModulatedCell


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
        learned = agent.learn(env, steps)._learned
        order = learned.primary.argsort()
        assert cell.tick_rate * learned.primary[order] == approx([1, 6], rel=0.06)
        assert cell.tick_rate * learned.sales[10, order] == approx([7.5, 1.5], rel=0.15)
        switches = cell.tick_rate * learned.switches[np.ix_(order, order)]
        assert switches == approx(np.array(cell.switch_rates), abs=0.03)


@pytest.mark.parametrize("name", ["rvi-q", "bid-price", "a2c"])
def test_the_other_agents_learn_from_the_occupancy_alone(name):
    hidden = make(HIDDEN_LOAD)
    released = make(DAY_NIGHT, observe_phase=False)
    make_agent(name).learn(hidden, 8192).save("agent.npz")
    same = make_agent(name).learn(released, 8192)
    assert score(load_agent("agent.npz"), hidden).profit == score(same, released).profit
