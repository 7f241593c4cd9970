"""The step rule in JAX against the Gymnasium environments, and against exact answers."""

from dataclasses import replace
from functools import partial

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from helpers import DAY_NIGHT, LIMITED, PLAIN, VOICE_VIDEO, any_demands, few_examples
from hypothesis import given
from pytest import approx
from scipy import stats

from spectrum_baselines import BatchPolicy, score, solve_optimal
from spectrum_env import (
    CallType,
    Cell,
    ExponentialDemand,
    GaussianDemand,
    LinearDemand,
    ModulatedCell,
    Network,
    TableDemand,
    scenario,
)
from spectrum_env.jax import EnvState, make
from spectrum_env.jax.actions import offer_of
from spectrum_env.jax.observations import Moment, observation_of
from spectrum_env.jax.step_rule import GRAINS, tick

CELL = Cell(3, 1.3, 17, GaussianDemand(4, 0.1, 0.2, center=2), 0.7, reward_offset=-2.5)
PHASES = ModulatedCell(
    [
        Cell(2, 0.4, 9, TableDemand([0, 3.3, 8], [3, 0.7, 0])),
        Cell(2, 2.1, 31, LinearDemand(8, 0.2)),
        Cell(2, 0, 5, LinearDemand(8, 0.45)),
    ],
    [[0, 0.3, 0.2], [0, 0, 0.9], [0.6, 0.1, 0]],
)
NETWORK = Network(
    [4, 3],
    [
        CallType([1, 0], 1.1, 20, ExponentialDemand(3, 0.4, 0.1), 1.3, max_blocking=0.9),
        CallType([2, 1], 0.6, 50, None, 0.5),
        CallType([0, 2], 0, 7, LinearDemand(6, 0.35)),
    ],
)
TASKS = {
    "cell": {"cell": CELL},
    "limit": {"cell": replace(CELL, max_blocking=0.5), "observation": "thermometer"},
    "expected": {"cell": CELL, "reward": "expected", "price_levels": None},
    "phases": {"cell": PHASES},
    "one-hot phases": {"cell": PHASES, "observation": "fraction", "price_levels": None},
    "unobserved": {"cell": PHASES, "observe_phase": False, "reward": "expected"},
    "hidden": {"cell": PHASES, "hidden": True, "observation": "thermometer"},
    "hidden number": {"cell": PHASES, "hidden": True},
    "hidden, one phase": {"cell": CELL, "hidden": True, "observation": "fraction"},
    "network": {"cell": NETWORK},
    "network's fractions": {"cell": NETWORK, "observation": "fraction", "price_levels": None},
    "network's thermometer": {"cell": NETWORK, "observation": "thermometer", "reward": "expected"},
}
DRAWS = 300  # in each state


@pytest.mark.parametrize("arguments", TASKS.values(), ids=TASKS)
def test_the_same_uniform_number_gives_the_same_outcome_in_every_state(arguments):
    first = gymnasium.make(PLAIN, **arguments).unwrapped
    first.reset(seed=0)
    first.action_space.seed(0)
    states = first.task.simulator.state_space()
    random = np.random.default_rng(0)
    inputs, expected = [], []
    for number in range(first.task.simulator.count_states()):
        for stratum in range(DRAWS):
            vars(first).update(states.env_attributes(number))
            draw = int((stratum + random.random()) / DRAWS * GRAINS)
            action = first.action_space.sample()
            if first.task.price_levels is None:
                action *= 1.1  # beyond the bounds too
            inputs.append((draw, first.phase, first.occupancy, action))
            first._uniforms = [(draw + 0.5) / GRAINS]
            observation, reward, _, _, info = first.step(action)
            expected.append((observation, first.phase, first.occupancy, reward, info))

    env, params = make(PLAIN, **arguments)

    def step(draw, phase, occupancy, action):
        state = EnvState(0, phase, occupancy)
        moment, reward, info = env._move(draw.astype(jnp.uint32), state, action, params)
        return observation_of(moment, params), *moment.state[1:], reward, info

    *found, info = jax.jit(jax.vmap(step))(*map(np.array, zip(*inputs, strict=True)))
    *wanted, infos = zip(*expected, strict=True)
    for ours, theirs in zip(found, wanted, strict=True):
        np.testing.assert_allclose(ours, np.array(theirs), rtol=2e-6, atol=2e-6)
        assert ours.shape == np.shape(theirs)
    assert {key: column.tolist() for key, column in info.items()} == {
        key: [each[key] for each in infos] for key in infos[0]
    }
    assert set(info["event"].tolist()) >= {0, 1, 2, 3, 4}


@pytest.mark.parametrize("model", [Cell(channels=2999), scenario("voice-video")])
def test_fractions_are_the_scorer_s_to_the_last_digit(model):
    env, params = make(PLAIN, cell=model, observation="fraction")
    space = env.task.simulator.state_space()
    numbers = range(space.count)
    occupancies = np.array([space.env_attributes(each)["occupancy"] for each in numbers])

    def shown(occupancy):
        return observation_of(Moment(EnvState(0, 0, occupancy), 0, 0), params)

    assert np.array_equal(
        jax.jit(jax.vmap(shown))(occupancies), space.observations(np.array(numbers))
    )


@jax.jit
def posted(params, points):
    return jax.vmap(lambda point: offer_of(params, 0, point)[0])(points)


@few_examples
@given(any_demands)
def test_continuous_prices_follow_any_demand(demand):
    cell = Cell(demand=demand)
    env, params = make(PLAIN, cell=cell, price_levels=None)
    points = np.float32([-1, 1, *np.random.default_rng(0).uniform(-1, 1, 500)])
    prices = env.task.price_range.prices(points, len(points))
    offer = posted(params, points)
    assert offer.prices[:, 0] == approx(prices, abs=1e-6 * cell.max_price)
    rates = offer.secondary_chances[:, 0] * cell.tick_rate
    assert rates == approx(demand(prices), abs=1e-3 * demand(cell.min_price))
    assert rates[1] == 0


def stretch_ends(params, phase, occupancies, levels):
    """By bisection on `tick` itself: where each state's first four stretches end, as chances."""
    order = jnp.array([3, 0, 0, 2, 1, 4])  # of each event's stretch

    def end(occupancy, level, stretch):
        offer, _ = offer_of(params, phase, level)

        def narrow(bit, last):
            draw = last + (jnp.uint32(GRAINS // 2) >> bit.astype(jnp.uint32))
            event = tick(params._tables, phase, occupancy[None], offer, draw, False).event
            return jnp.where(order[event] <= stretch, draw, last)

        return jax.lax.fori_loop(0, 31, narrow, jnp.uint32(0))

    each = jax.vmap(jax.vmap(end, (None, None, 0)), (0, 0, None))
    return (np.array(jax.jit(each)(occupancies, levels, jnp.arange(4)), float) + 1) / GRAINS


@pytest.mark.parametrize(
    "cell", [scenario("horizon-4", draw=1000), Cell(300_000, 298_500, 50, LinearDemand(10, 200))]
)
def test_single_precision_does_no_harm_in_a_large_cell(cell):
    """The chain that the JAX code really runs is solved exactly, under the optimal prices."""
    env, params = make(PLAIN, cell=cell)
    optimum = solve_optimal(cell, 21)
    levels = np.append(env.task.price_range.nearest_actions(optimum.prices), 20)
    ends = stretch_ends(params, 0, np.arange(cell.channels + 1), levels)
    primaries, departures, sales, _ = np.diff(ends, prepend=0).T
    logs = np.cumsum(np.log((primaries + sales)[:-1] / departures[1:]))
    shares = np.exp(np.append(0, logs) - logs.max())
    prices = np.array(params._tables.prices[0], float)[levels]
    total = shares @ (sales * prices) - shares[-1] * primaries[-1] * cell.penalty
    lost_reward = optimum.average_reward - total / shares.sum()
    assert abs(lost_reward) * cell.tick_rate < 1e-4 * optimum.profit


def test_a_rare_change_of_phase_keeps_its_chance():
    cell = ModulatedCell([Cell(3000, 2900), Cell(3000, 2800)], [[0, 1e-3], [1e-3, 0]])
    _, params = make(PLAIN, cell=cell)
    ends = stretch_ends(params, 0, np.array([2000]), np.array([3]))
    assert (1 - ends[0, 3]) * cell.tick_rate == approx(1e-3, rel=2.5e-3)


def by_load(observations, types):
    """Cheap while the first entry is low."""
    levels = (9 + 24 * observations[..., :1] ** 3).astype(int).clip(0, 20)
    return levels.repeat(types, axis=-1)


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (LIMITED, {"penalty": 40}),
        (DAY_NIGHT, {"price_levels": None}),
        (DAY_NIGHT, {"hidden": True}),
        (VOICE_VIDEO, {}),
        (PLAIN, {"scenario": "offset-1", "draw": 1000}),
    ],
)
def test_the_long_run_reward_is_that_of_score(env_id, arguments):
    env, params = make(env_id, -1, observation="fraction", **arguments)
    levels = partial(by_load, types=params._form.types)
    policy = levels if env.task.price_levels else lambda seen: levels(seen) / 10 - 1

    def mean_reward(key):
        def step(now, key):
            observation, state, reward, *_ = env.step(key, now[1], policy(now[0]), params)
            return (observation, state), reward

        keys = jax.random.split(key, 22_001)
        return jax.lax.scan(step, env.reset(keys[0], params), keys[1:])[1][2000:].mean()

    means = jax.jit(jax.vmap(mean_reward))(jax.random.split(jax.random.key(0), 128))
    exact = score(BatchPolicy(policy), env)
    assert stats.ttest_1samp(np.array(means, float), exact.average_reward).pvalue > 1e-3
    assert 5 * stats.sem(means) < abs(exact.profit) / env.task.cell.tick_rate


def starts(model, count=50_000):
    env, params = make(PLAIN, cell=model)
    return jax.vmap(env.reset, (0, None))(jax.random.split(jax.random.key(0), count), params)[0]


def test_a_cell_starts_as_the_primary_calls_alone_leave_it():
    law = oracles.dense_law(oracles.dense_chain(PHASES, PHASES.max_price)[0])
    counts = np.bincount(starts(PHASES), minlength=len(law))
    assert stats.chisquare(counts, law * counts.sum()).pvalue > 1e-3


def test_a_network_starts_as_in_gymnasium():
    theirs, _ = gymnasium.make_vec(PLAIN, 20_000, cell=NETWORK).reset(seed=0)
    ours = np.array(starts(NETWORK))
    assert {*map(tuple, ours.tolist())} == {*map(tuple, theirs.tolist())}
    assert ours.mean(axis=0) == approx(theirs.mean(axis=0), abs=0.03)
