"""That `event-model` is general, and that its parts give what other methods give."""

from itertools import product
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from helpers import CONTINUOUS, make
from other_tasks import ACCESS_CONTROL, SHELVES, WORKSHOP, workshop_rewards
from pytest import approx

from spectrum_agents import ScriptRun
from spectrum_agents.reference import event_model
from spectrum_baselines import BatchPolicy, score
from spectrum_env import Cell, LinearDemand, ModulatedCell


def score_in_disguise(monkeypatch, shown=lambda x: x, meant=lambda x: x, paid=lambda x: x):
    """Trains on other observations, actions and rewards than the task's, and scores in the task."""
    env = make(scenario="voice-video", observation="fraction")
    envs = gymnasium.make_vec(env.spec, 256, max_episode_steps=-1)

    def step(actions):
        observations, rewards, *ends, _ = envs.step(meant(actions))
        return shown(observations), paid(rewards), *ends, None

    disguised = SimpleNamespace(
        single_action_space=envs.single_action_space,
        single_observation_space=envs.single_observation_space,
        reset=lambda seed: (shown(envs.reset(seed=seed)[0]), None),
        step=step,
    )
    with monkeypatch.context() as patch:
        patch.setattr(gymnasium, "make_vec", lambda *arguments, **options: disguised)
        policy = event_model.train(ScriptRun("disguised", 0, 150_000, {"refit_growth": 2}))
    return score(BatchPolicy(lambda seen: meant(policy.function(shown(seen)))), env).score


def test_it_scores_the_same_whatever_entries_actions_and_rewards_mean(monkeypatch):
    """Reversed actions give other random steps, so those scores agree only within their noise."""
    disguise = {"shown": lambda seen: 1 - seen[:, ::-1], "paid": lambda reward: reward / 70 - 3}
    plain = score_in_disguise(monkeypatch)
    assert plain > 0.9
    assert score_in_disguise(monkeypatch, **disguise) == approx(plain, abs=0.005)
    disguise["meant"] = lambda actions: 20 - actions
    assert score_in_disguise(monkeypatch, **disguise) == approx(plain, abs=0.04)


def test_the_same_steps_in_disguise_give_exactly_the_same_gains(monkeypatch):
    calls = []
    refit = event_model.refit
    monkeypatch.setattr(event_model, "refit", lambda *given: calls.append(given) or refit(*given))
    spec = make(scenario="day-night", observation="fraction").spec
    event_model.train(ScriptRun(spec, steps=20_000, settings={"refit_growth": 9}))
    data, *others = calls[-1]
    steps = data.steps._replace(options=20 - data.steps.options, rewards=7 * data.steps.rewards - 3)
    shown = 1 - data.observations[:, ::-1]
    disguised = data._replace(observations=shown, steps=steps, lasting=data.lasting[::-1])
    gains = refit(data, *others).gains(data.observations)
    assert np.ptp(gains) > 1
    assert refit(disguised, *others).gains(shown)[:, ::-1] == approx(7 * gains, abs=1e-4)


def test_it_nearly_reaches_the_optimum_of_a_workshop():
    every_policy = np.array(list(product(range(4), repeat=SHELVES)))
    optimum = workshop_rewards(np.pad(every_policy, ((0, 0), (0, 1)))).max()
    best_fixed_speed = workshop_rewards(np.arange(4)[:, np.newaxis].repeat(SHELVES + 1, 1)).max()
    speeds = event_model.train(ScriptRun(WORKSHOP, steps=60_000)).function(np.arange(SHELVES + 1))
    assert best_fixed_speed < 0.9 * optimum
    assert workshop_rewards(speeds) > 0.97 * optimum


def test_it_keeps_scarce_servers_for_high_priorities_and_takes_no_rare_outcome_for_a_regime():
    policy = event_model.train(ScriptRun(ACCESS_CONTROL, steps=30_000))
    assert isinstance(policy, BatchPolicy)
    assert policy.function([[2, 0], [2, 1], [2, 3], [8, 2]]).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("pooling", [True, False])
def test_the_effects_are_those_of_the_demand_and_departures_are_luck(pooling):
    cell = Cell()
    settings = {"exploration": 1, "refit_growth": 999, "pooling": pooling}
    event_model.train(ScriptRun(make(observation="fraction").spec, 0, 60_000, settings))
    with np.load(event_model.ACTOR_FILE) as saved:
        assert saved["changes"][:, 0] == approx([-0.05, 0, 0.05], abs=1e-6)
        departures, _, arrivals = saved["probabilities"][0].T
    sales = cell.demand(np.linspace(0, 10, 21)) / cell.tick_rate
    assert arrivals - arrivals[-1] == approx(sales, abs=0.03 if pooling else 0.06)
    assert (np.abs(departures).max() < 0.001) == pooling


def test_sampled_regimes_follow_their_posterior():
    generator = np.random.default_rng(0)
    likelihoods = generator.random((3, 1, 2))
    switching = np.array([[0.9, 0.1], [0.3, 0.7]])
    posterior = np.array([
        likelihoods[range(3), 0, path].prod() * switching[path[:-1], path[1:]].prod()
        for path in product(range(2), repeat=3)
    ])  # fmt: skip
    paths = event_model.sampled_paths(likelihoods.repeat(100_000, axis=1), switching, generator)
    shares = np.bincount([4, 2, 1] @ paths) / 100_000
    assert shares == approx(posterior / posterior.sum(), abs=0.005)


def test_it_finds_hidden_regimes_and_its_saved_policy_tracks_them():
    cheap, dear = (Cell(4, 1, 5, LinearDemand(10, slope)) for slope in (0.1, 2))
    cell = ModulatedCell([cheap, dear], [[0, 0.05], [0.05, 0]], hidden=True)
    env = make(cell=cell, observation="fraction")
    settings = {"n_envs": 64, "regimes": 2, "refit_growth": 3}
    policy = event_model.train(ScriptRun(env.spec, steps=60_000, settings=settings))
    leaving = 1 - np.diag(policy.regimes.switching)
    assert leaving == approx([0.05 / cell.tick_rate] * 2, rel=0.6)

    loaded = event_model.load_policy(".")
    observation, _ = env.reset(seed=0)
    memory = loaded_memory = None
    beliefs = []
    for _ in range(1000):
        action, memory = policy.predict(observation, memory)
        loaded_action, loaded_memory = loaded.predict([observation], loaded_memory)
        assert [action] == loaded_action.tolist()
        beliefs.append(memory[0][0, 0])
        observation, *_ = env.step(action)
    assert min(beliefs) < 0.1
    assert max(beliefs[1:]) > 0.9


@pytest.mark.parametrize(
    ("env_id", "need"),
    [(CONTINUOUS, "grid of prices"), ("CartPole-v1", "never ends"), ("MountainCar-v0", "200 ways")],
)
def test_it_declines_a_task_that_it_cannot_take(env_id, need):
    with pytest.raises(NotImplementedError, match=need):
        event_model.train(ScriptRun(env_id, steps=1000))


def test_a_newer_file_is_refused():
    np.savez(event_model.ACTOR_FILE, format_version=event_model.FORMAT_VERSION + 1)
    with pytest.raises(ValueError, match="newer format"):
        event_model.load_policy(".")


def test_a_change_is_allowed_exactly_where_the_call_fits():
    env = make(scenario="voice-video", observation="fraction")
    spaces = event_model.Spaces.of(env.observation_space, env.action_space)
    voices = np.arange(61)
    observations = np.column_stack([voices / 60, 0 * voices, voices / 60]).astype(np.float32)
    one_more = np.array([[1 / 60, 0, 1 / 60], [0, 1 / 10, 6 / 60]])
    assert (spaces.allows(observations, one_more) == (voices[:, np.newaxis] + [1, 6] <= 60)).all()


def test_no_price_gets_the_credit_for_the_sales_of_another():
    spec = make(scenario="voice-video", observation="fraction").spec
    event_model.train(ScriptRun(spec, steps=200_000, settings={"refit_growth": 3}))
    with np.load(event_model.ACTOR_FILE) as saved:
        (more_voice,) = np.flatnonzero(saved["changes"][:, 0] > 0)
        by_voice_price, by_video_price = saved["probabilities"][0, :, more_voice].reshape(2, 21)
    assert np.ptp(by_video_price) < 0.05 * np.ptp(by_voice_price)
