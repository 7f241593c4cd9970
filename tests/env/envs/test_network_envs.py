import copy
import pickle

import gymnasium
import network_oracles as oracles
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from helpers import FORMS, HIGHWAY, NETWORK_IDS, PLAIN, VOICE_VIDEO, make
from scipy import stats
from stable_baselines3.common import env_checker
from stable_baselines3.common.vec_env import DummyVecEnv

from spectrum_agents.sb3 import SpectrumVecEnv
from spectrum_env import CallType, Cell, Event, LinearDemand, Network

SMALL = Network(
    [4, 3],
    [
        CallType([1, 0], 1.5, 30, LinearDemand(10, 0.3)),
        CallType([1, 1], 0.7, 50, service_rate=0.5),
        CallType([0, 2], demand=LinearDemand(20, 0.1), service_rate=2),
    ],
)
VARIANTS = [
    {"observation": "occupancy", "plain_info": False},
    {"observation": "fraction", "price_levels": None},
    {"observation": "thermometer", "reward": "expected"},
]


@pytest.mark.parametrize("arguments", VARIANTS)
@pytest.mark.parametrize("env_id", NETWORK_IDS)
def test_both_checkers_pass_without_a_warning(env_id, arguments):
    env = make(env_id, **arguments)
    check_env(env.unwrapped, skip_render_check=env_id != VOICE_VIDEO)
    env_checker.check_env(env)
    assert (
        gymnasium.make(EnvSpec.from_json(make(cell=SMALL).spec.to_json())).unwrapped.cell == SMALL
    )


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("arguments", VARIANTS)
def test_the_vector_form_does_what_single_environments_do(arguments, mode):
    arguments = arguments | {"cell": SMALL, "max_episode_steps": 9}
    native = gymnasium.make_vec(HIGHWAY, 3, autoreset_mode=mode, **arguments)
    sync = gymnasium.make_vec(HIGHWAY, 3, "sync", {"autoreset_mode": mode}, **arguments)
    native.action_space.seed(0)
    np.testing.assert_equal(native.reset(seed=1), sync.reset(seed=1))
    for _ in range(100):
        actions = native.action_space.sample()
        (*ours, infos), (*theirs, expected) = native.step(actions), sync.step(actions)
        np.testing.assert_equal(ours, theirs)
        np.testing.assert_equal(
            list(infos.pop("final_obs", ())), list(expected.pop("final_obs", ()))
        )
        for key in infos.keys() - {"final_info"}:
            assert (infos[key] == expected.get(key, 0)).all(), key
        np.testing.assert_equal(infos.get("final_info"), expected.get("final_info"))
        if mode is AutoresetMode.DISABLED and ours[3].any():
            np.testing.assert_equal(native.reset(), sync.reset())


@pytest.mark.parametrize("arguments", VARIANTS)
def test_sb3s_form_does_what_dummy_vec_env_does(arguments):
    arguments = arguments | {"cell": SMALL, "max_episode_steps": 9}
    pair = (
        SpectrumVecEnv(HIGHWAY, 2, **arguments),
        DummyVecEnv([lambda: make(HIGHWAY, **arguments)] * 2),
    )
    for env in pair:
        env.seed(3), env.reset()
    pair[0].action_space.seed(0)
    for _ in range(40):
        actions = np.array([pair[0].action_space.sample() for _ in "ab"])
        np.testing.assert_equal(*(env.step(actions) for env in pair))


@pytest.mark.parametrize("form", FORMS)
def test_one_type_steps_as_the_papers_cell(form):
    plain, ours = make(), make(cell=Network.from_cells([[]], Cell(), 1), observation=form)
    for env, start in ((plain, 19), (ours, [19])):
        env.reset(seed=0, options={"occupancy": start})
    for action in np.random.default_rng(0).integers(21, size=500):
        (busy, reward, *_, info), (seen, paid, *_, told) = plain.step(action), ours.step([action])
        assert (busy, reward, info["event"]) == (
            *ours.unwrapped.task.observer.decode(seen),
            paid,
            told["event"],
        )


@pytest.mark.parametrize("reward", ["sampled", "expected"])
def test_moves_events_and_rewards_are_those_of_the_chain(reward):
    envs = gymnasium.make_vec(PLAIN, 500, cell=SMALL, reward=reward, max_episode_steps=None)
    listed, prices = oracles.states(SMALL), [3, 0, 12]
    rows = np.zeros((5, 4, 2), int)
    rows[tuple(np.transpose(listed))] = range(len(listed))
    counts, moves, totals = envs.reset(seed=0)[0], np.zeros((len(listed),) * 2), np.zeros(500)
    for step in range(1300):
        after, rewards, *_, infos = envs.step(np.tile([6, 0, 12], (500, 1)))
        np.add.at(moves, (rows[tuple(counts.T)], rows[tuple(after.T)]), 1)
        signs = np.isin(infos["event"], [1, 3]) * 1 - (infos["event"] == Event.DEPARTURE)
        assert np.array_equal(after - counts, signs[:, None] * np.eye(3)[infos["call_type"]])
        assert np.array_equal(infos["call_type"] < 0, infos["event"] == Event.NOTHING)
        counts, totals = after, totals + rewards * (step >= 300)
    chances = np.eye(len(listed)) + oracles.chain(SMALL, prices)[0] / SMALL.tick_rate
    expected = moves.sum(axis=1, keepdims=True) * chances
    common = expected > 20
    statistic = ((moves - expected)[common] ** 2 / expected[common]).sum()
    assert not moves[chances < 1e-12].any()
    assert stats.chi2.sf(statistic, common.sum() - len(listed)) > 1e-3
    assert (
        stats.ttest_1samp(totals / 1000, oracles.gain(SMALL, prices) / SMALL.tick_rate).pvalue
        > 1e-3
    )


def crowded_network(capacities):
    """A type for each resource, which it soon fills. Its calls also hold a unit of the next."""
    halves = np.diag(np.maximum(np.array(capacities) // 2, 1))
    uses = halves + np.roll(np.eye(len(capacities), dtype=int), 1, axis=1)
    demand = LinearDemand(10, 0.3)
    return Network(capacities, [CallType(row, 2, 7, demand) for row in uses.tolist()])


# Fields that are full or nearly empty at capacity, that fill a word exactly, and the widest ones.
@pytest.mark.parametrize("capacities", [[1, 2, 3, 4, 7, 8] * 4, [63] * 19, [2_000_000] * 5])
@pytest.mark.parametrize("reward", ["sampled", "expected"])
def test_calls_are_admitted_just_where_they_fit_on_many_resources(capacities, reward):
    network = crowded_network(capacities)
    uses = np.array(network.uses)
    envs = gymnasium.make_vec(HIGHWAY, 70, cell=network, reward=reward)
    envs.reset(seed=0)
    blocked = 0
    for _ in range(100):
        before = np.array(envs.get_attr("occupancy"))
        seen, rewards, *_, infos = envs.step(np.full((70, len(uses)), 10))
        fits = ((before @ uses)[:, None] + uses <= capacities).all(axis=2)
        drawn_fits = fits[np.arange(70), infos["call_type"]]
        assert drawn_fits[np.isin(infos["event"], [1, 3])].all()
        assert not drawn_fits[infos["event"] == Event.PRIMARY_BLOCKED].any()
        blocked += np.count_nonzero(infos["event"] == Event.PRIMARY_BLOCKED)
        used = np.array(envs.get_attr("occupancy")) @ uses
        np.testing.assert_allclose(seen[:, len(uses) :], used / capacities, rtol=1e-6)
        if reward == "expected":
            rates = np.where(fits, 5 * network.curves[0](5), -2 * 7).sum(axis=1)
            np.testing.assert_allclose(rewards, rates / network.tick_rate, atol=1e-12)
    assert blocked > 100


@pytest.mark.parametrize("occupancy", [[55, 1], [61, 0], [-1, 0], [0, 2**60]])
def test_an_impossible_occupancy_is_not_stepped_from(occupancy):
    env = make(VOICE_VIDEO).unwrapped
    env.reset(seed=0)
    env.occupancy = occupancy
    with pytest.raises(ValueError, match="fit together"):
        env.step([4, 4])


@pytest.mark.parametrize("load", [1, 12])
def test_resets_follow_the_primary_only_law(load):
    network = Network(
        [4, 3], [CallType([1, 0], 1.5 * load, demand=LinearDemand()), CallType([1, 1], load)]
    )
    listed, envs = (
        np.array(oracles.states(network)),
        gymnasium.make_vec(PLAIN, 20_000, cell=network),
    )
    law = stats.poisson.pmf(listed, [1.5 * load, load]).prod(axis=1)
    counts = (envs.reset(seed=0)[0][:, None] == listed).all(axis=2).sum(axis=0)
    common = law > 1e-3 * law.sum()
    assert (
        stats.chisquare(
            counts[common], counts[common].sum() * law[common] / law[common].sum()
        ).pvalue
        > 1e-3
    )


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(clone):
    for env, action in ((make(HIGHWAY), [3] * 4), (gymnasium.make_vec(HIGHWAY, 2), [[3] * 4] * 2)):
        env.reset(seed=0)
        twin = clone(env)
        for _ in range(30):
            np.testing.assert_equal(env.step(action), twin.step(action))


@pytest.mark.parametrize("action", [3, [3], [3, 21], [-1, 0], [1.5, 2], [[1, 2], [3, 4], [5, 6]]])
def test_bad_actions_are_refused_and_change_nothing(action):
    env, envs = make(VOICE_VIDEO).unwrapped, gymnasium.make_vec(VOICE_VIDEO, 1)
    for each, given in ((env, action), (envs, [action])):
        each.reset(seed=0)
        before = pickle.dumps(copy.deepcopy(each).step(np.full(each.action_space.shape, 4)))
        with pytest.raises(ValueError, match="action"):
            each.step(given)
        assert pickle.dumps(each.step(np.full(each.action_space.shape, 4))) == before
    with pytest.raises(ValueError, match="fit together"):
        env.reset(options={"occupancy": [55, 1]})


def test_rendering_shows_each_resource_and_each_price():
    text, picture = (make(VOICE_VIDEO, render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0, options={"occupancy": [7, 2]})
    before = picture.render()
    assert "resource 0: 19/60" in text.render()
    text.step([13, 20]), picture.step([13, 20])
    assert all(part in text.render() for part in ("voice", "price 6.50", "rejecting"))
    assert (picture.render() != before).any()
