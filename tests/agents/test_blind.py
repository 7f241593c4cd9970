import numpy as np
import oracles
from helpers import make
from pytest import approx

from spectrum_agents import load_agent, make_agent
from spectrum_baselines import score
from spectrum_env import Cell, scenario

RAMP = {"first_price": 0.25, "slope": 1.0, "cutoff": 0.58}


def test_it_posts_its_ramp_without_a_step_and_can_be_saved():
    agent = make_agent("blind", **RAMP).learn(make(), 1000)
    agent.save("agent.npz")
    prices = [2.5 + n / 2 if n < 12 else 10 for n in range(20)]
    assert agent.steps == 0
    assert score(load_agent("agent.npz"), make()).profit == approx(oracles.profit(Cell(), prices))


def test_it_ignores_the_phase_and_follows_a_network_s_fullest_resource():
    for name in ("day-night", "hidden-load"):
        env = make(scenario=name, observation="fraction")
        prices = score(make_agent("blind", **RAMP).learn(env), env).prices
        assert prices[:, 4] == approx([4.5] * 3)
    agent = make_agent("blind", **RAMP).learn(scenario("voice-video"))
    actions, _ = agent.predict(np.array([[3, 2], [0, 6]]))  # 15 and 36 of the 60 units
    assert actions.tolist() == [[10, 10], [20, 20]]
