from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DAY_NIGHT, make, python
from pytest import approx

from spectrum_agents import make_agent
from spectrum_agents.interface import Interface
from spectrum_agents.least_squares.critic import Critic
from spectrum_agents.least_squares.shape import NO_SALE, shape_of
from spectrum_agents.progress import Progress
from spectrum_agents.sale_chances import MOST_KNOTS, sale_chances
from spectrum_agents.training_envs import TrainingEnvs
from spectrum_baselines import all_observations, solve_optimal, solve_static
from spectrum_env import CallType, Cell, LinearDemand, ModulatedCell, Network

QUICK = {"bid-price": {"updates": 5}, "actor-critic": {"updates": 5, "gradient_steps": 5}}
NETWORK = Network(
    [5, 4],
    [
        CallType([1, 0], 1, 20, LinearDemand(10, 0.2)),
        CallType([1, 1], 1, 30, LinearDemand(10, 0.2)),
    ],
)
PHASED = ModulatedCell(
    [Cell(4, 1, 20, LinearDemand(10, 0.2)), Cell(4, 3, 20, LinearDemand(10, 0.2))], [[0, 1], [2, 0]]
)


def rescaled(time, money):
    calls = [
        replace(
            call,
            primary_rate=call.primary_rate * time,
            service_rate=call.service_rate * time,
            penalty=call.penalty * money,
            demand=LinearDemand(10 * money, 0.2 * time / money),
        )
        for call in NETWORK.calls
    ]
    return replace(NETWORK, calls=calls)


@pytest.mark.parametrize("name", QUICK)
def test_cells_that_feed_an_agent_the_same_give_the_same_agent(name):
    """These have other rates, another tick rate and another optimum, but the same ticks."""
    pairs = [(NETWORK, rescaled(8, 1)), (Cell(), Cell(20, 40, 100, LinearDemand(10, 4), 4))]
    for pair in pairs:
        first, second = (make_agent(name, **QUICK[name]).learn(make(cell=c), 20_000) for c in pair)
        np.testing.assert_equal(first._arrays(), second._arrays())


@pytest.mark.parametrize("name", QUICK)
def test_the_unit_of_money_does_not_matter(name):
    seen = all_observations(NETWORK)
    cells = NETWORK, rescaled(1, 1024)
    first, second = (make_agent(name, **QUICK[name]).learn(make(cell=c), 20_000) for c in cells)
    assert np.array_equal(first.predict(seen)[0], second.predict(seen)[0])


@pytest.mark.parametrize("cell", [NETWORK, PHASED], ids=["network", "phases"])
def test_the_critic_finds_the_exact_costs_of_a_policy_that_it_did_not_follow(cell):
    task = make(cell=cell).unwrapped.task
    shape = shape_of(Interface.of(task))
    generator = np.random.default_rng(0)
    envs = TrainingEnvs(task, 2000, generator, Progress(SimpleNamespace(steps=0), 2_000_000))

    def random_prices(observations):
        return shape.per_action(generator.integers(21, size=(2000, shape.types)))

    transitions = shape.transitions(envs.rollout(random_prices, 1000))
    target = solve_static(cell, 21)

    def sales(states):
        prices = np.reshape(target.price, (shape.phases, shape.types))[states[:, -1]]
        return 0.2 * (10 - prices) / cell.tick_rate * shape.has_room(states), prices

    critic = Critic(shape, 1.0)
    critic.hinges.place(transitions.states, generator)
    critic.add(transitions, (transitions.sold_types == NO_SALE) * 1.0)
    critic.solve(1.0, sales)
    states = shape.states(all_observations(cell))
    if cell is PHASED:  # a cell's table has no entry for a full cell
        states = states[shape.has_room(states)[:, 0]]
    found = critic.costs(states) * shape.has_room(states)
    assert found.ravel() == approx(target.opportunity_costs.ravel(), rel=0.04, abs=0.15)


@pytest.mark.parametrize("levels", [2, 21, 101])
@pytest.mark.parametrize("shape", [lambda x: 1 - x, lambda x: np.exp(-6 * x) * (1 - x)])
def test_sale_chances_fall_and_beat_the_raw_frequencies(shape, levels):
    truth = 0.2 * shape(np.linspace(0, 1, levels))
    offers = np.full(levels, 5000)
    generator = np.random.default_rng(0)
    sales = generator.binomial(offers, truth)
    best, drawn = sale_chances(sales, offers, np.outer([0, 1], generator.normal(size=MOST_KNOTS)))
    assert ((np.diff([best, drawn]) <= 0).all(), best[-1], (best != drawn).any()) == (True, 0, True)
    assert np.linalg.norm(best - truth) < np.linalg.norm(sales / offers - truth) + 1e-4


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize(
    "arguments",
    [
        {"channels": 1},
        {"primary_rate": 0},
        {"primary_rate": 500},
        {"price_levels": 2},
        {"cell": PHASED, "observe_phase": False},
    ],
)
def test_odd_cells_are_learned_without_a_fault(name, arguments):
    env = make(**arguments)
    agent = make_agent(name, **QUICK[name]).learn(env, 3).learn(env, 5000)
    assert env.action_space.contains(agent.predict(env.reset(seed=0)[0])[0])


@pytest.mark.parametrize("setting", ["least_squares", "sale_credit"])
def test_each_idea_can_be_switched_off(setting):
    on, off = (
        make_agent("actor-critic", **QUICK["actor-critic"], **{setting: flag})
        for flag in (True, False)
    )
    first, second = (agent.learn(make(DAY_NIGHT), 5000)._arrays()["layer2"] for agent in (on, off))
    assert not np.allclose(first, second)


@pytest.mark.slow
def test_bid_price_needs_no_torch():
    printed = python(
        "import sys; sys.modules['torch'] = None\n"
        "from spectrum_agents import make_agent\n"
        "agent = make_agent('bid-price', updates=10).learn('SpectrumPricing-v0', 500_000)\n"
        "print(agent.predict(12)[0])"
    )
    assert abs(int(printed) / 2 - solve_optimal(Cell(), 21).prices[12]) <= 0.5
