"""The JAX environment as a trainer meets it."""

import copy
import pickle
import sys
from types import SimpleNamespace

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, CONTINUOUS, DAY_NIGHT, HIDDEN_LOAD, PLAIN, VOICE_VIDEO, grid_of_cells

from spectrum_agents import ScriptRun
from spectrum_env import Cell, Event, ModulatedCell, TableDemand, scenario
from spectrum_env.jax import make
from spectrum_env.registration import IDS

KEY = jax.random.key(0)


def stacked(all_params):
    return jax.tree.map(lambda *each: jnp.stack(each), *all_params)


def episode(env, params, steps, action=10):
    def step(state, key):
        observation, state, *rest = env.step(key, state, action, params)
        return state, (observation, state, *rest)

    return jax.lax.scan(step, env.reset(KEY, params)[1], jax.random.split(KEY, steps))[1]


@pytest.mark.parametrize("env_id", IDS)
def test_each_id_has_the_spaces_infos_and_time_limit_of_gymnasium(env_id):
    first = gymnasium.make(env_id)
    first.reset(seed=0)
    env, params = make(f"spectrum_env:{env_id}")
    assert params.max_steps_in_episode == first.spec.max_episode_steps
    for ours, theirs in (
        (env.action_space(params), first.action_space),
        (env.observation_space(), first.observation_space),
    ):
        assert (type(ours).__name__, ours.shape) == (type(theirs).__name__, theirs.shape)
        for name in {"n", "nvec", "low", "high"} & vars(theirs).keys():
            assert np.all(getattr(ours, name) == getattr(theirs, name))

    action = first.action_space.sample()
    seen, state = jax.eval_shape(env.reset, KEY)
    *after, info = jax.eval_shape(env.step, KEY, state, action)
    space = env.observation_space()
    assert (seen.shape, seen.dtype) == (space.shape, space.dtype)
    assert after[:2] == [seen, state]  # or `scan` could not carry them
    of_gymnax = {"terminated", "truncated", "final_observation"}
    assert info.keys() == first.step(action)[4].keys() | of_gymnax


@pytest.mark.parametrize("env_id", [PLAIN, CONTINUOUS, VOICE_VIDEO])
def test_a_space_holds_its_samples_and_no_more(env_id):
    space = make(env_id)[0].action_space()
    samples = jax.vmap(space.sample)(jax.random.split(KEY, 500))
    assert jax.vmap(space.contains)(samples).all()
    assert samples.dtype == space.dtype
    assert not space.contains(jnp.full(space.shape, samples.max() + 1))
    assert not space.contains(jnp.full(space.shape, samples.min() - 1))


def test_spaces_are_gymnax_s_own_where_a_trainer_has_imported_it(monkeypatch):
    theirs = SimpleNamespace(Discrete=lambda n: ("discrete", n), Box=lambda *given: ("box", *given))
    monkeypatch.setitem(sys.modules, "gymnax.environments.spaces", theirs)
    env, _ = make(BOX)
    assert env.action_space() == ("discrete", 21)
    assert env.observation_space() == ("box", 0, 1, (20,))


def test_a_truncated_episode_starts_again_at_once_and_keeps_its_last_observation():
    env, params = make(HIDDEN_LOAD, max_episode_steps=3)
    seen, states, rewards, terminated, truncated, info = episode(env, params, 300)
    assert truncated.tolist() == [False, False, True] * 100
    assert states.time.tolist() == [1, 2, 0] * 100
    assert not terminated.any()
    final = info["final_observation"]
    assert np.array_equal(final[~truncated], seen[~truncated])
    assert not seen[truncated, 1:].any()  # no last event or price
    assert (final[:, 1:-1].argmax(axis=1) == info["event"]).all()
    assert (final[:, -1] == 0.5).all()
    assert np.abs(20 * (final[2::3, 0] - final[1::3, 0])).max() == pytest.approx(1, abs=1e-5)
    assert np.abs(20 * (seen[2::3, 0] - final[2::3, 0])).max() > 3

    five = episode(*make(HIDDEN_LOAD, max_episode_steps=3, single_done=True), 300)
    assert jax.tree.all(
        jax.tree.map(np.array_equal, five, (seen, states, rewards, truncated, info))
    )


def test_the_time_limit_can_be_changed_or_removed():
    env, params = make(PLAIN)
    truncations = jax.jit(lambda params: episode(env, params, 2500)[4].sum())
    assert truncations(params) == 2
    assert truncations(params.replace(max_steps_in_episode=500)) == 5
    assert truncations(params.replace(max_steps_in_episode=jnp.int32(-1))) == 0
    assert truncations(make(PLAIN, max_episode_steps=-1)[1]) == 0


@pytest.mark.parametrize(
    ("tasks", "form"),
    [
        (["data-1", "noise-2", "horizon-4", "offset-3"], {"observation": "fraction"}),
        (["data-1", "horizon-1"], {"price_levels": None}),
        (["size-1", "size-1"], {"observation": "fraction"}),
    ],
)
def test_under_vmap_each_model_steps_as_it_does_alone(tasks, form):
    made = [make(PLAIN, 50, scenario=task, draw=draw, **form) for draw, task in enumerate(tasks)]
    env, _ = made[0]
    action = np.full(env.action_space().shape, 3 if env.task.price_levels else -0.7)
    run = jax.jit(lambda params: episode(env, params, 200, action)[:3])
    together = jax.vmap(run)(stacked([params for _, params in made]))
    for row, (_, params) in enumerate(made):
        for ours, alone in zip(*map(jax.tree.leaves, (together, run(params))), strict=True):
            np.testing.assert_allclose(ours[row], alone, rtol=1e-6)
    assert not np.array_equal(*together[0][:2])


def test_the_observation_space_is_that_of_the_params():
    env, _ = make(DAY_NIGHT)
    _, larger = make(DAY_NIGHT, channels=30)
    assert jax.jit(lambda: jnp.zeros(env.observation_space(larger).n))().shape == (93,)
    assert jax.jit(lambda params: env.observation_space(params).n)(larger) == 93


def test_an_action_that_is_not_allowed_gives_no_number():
    for env_id, actions in ((PLAIN, [0, 20, -1, 21]), (CONTINUOUS, [-np.inf, 7, np.nan, np.nan])):
        env, _ = make(env_id)
        _, state = env.reset(KEY)
        rewards = jax.vmap(env.step, (None, None, 0))(KEY, state, np.array(actions))[2]
        assert np.isnan(rewards).tolist() == [False, False, True, True]
    with jax.enable_x64(True):
        env, _ = make(PLAIN)
        _, state = env.reset(KEY)
        assert np.isnan(env.step(KEY, state, np.int64(2**32 + 14))[2])


def test_an_observation_in_place_of_the_state_is_refused():
    env, _ = make(PLAIN)
    with pytest.raises(TypeError, match="the state is the second value"):
        env.step(KEY, jnp.int32(3), 14)


def test_the_largest_offset_still_shows_a_sale_s_price():
    env, params = make(PLAIN, price_levels=22, reward_offset=-100_000)
    *_, rewards, _, _, info = episode(env, params, 300, action=13)
    sales = np.array(rewards[info["event"] == Event.SECONDARY_ADMITTED], float)
    assert sales.mean() + 100_000 == pytest.approx(env.task.prices[13], abs=0.01)
    make(PLAIN, scenario="offset-4", draw=0, reward="expected")  # the suite's largest is taken


@pytest.mark.parametrize(
    ("env_id", "action", "message"),
    [
        (PLAIN, 6.5, "integer from 0 to 20; got float32"),
        (PLAIN, [1, 2, 3], r"shape \(3,\). To step a batch, use jax.vmap"),
        (VOICE_VIDEO, 3, "one action of 2 numbers"),
        (CONTINUOUS, True, "number from -1 to 1; got bool"),
    ],
)
def test_an_action_of_the_wrong_kind_is_refused(env_id, action, message):
    env, _ = make(env_id)
    _, state = jax.eval_shape(env.reset, KEY)
    with pytest.raises(ValueError, match=message):
        jax.eval_shape(env.step, KEY, state, np.array(action))


def test_params_that_would_give_wrong_numbers_are_refused():
    env, params = make(BOX)
    with pytest.raises(ValueError, match="primary_rate cannot be replaced"):
        params.replace(primary_rate=12)
    with pytest.raises(ValueError, match="price_levels is 5 in one and 21 in the other"):
        env.reset(KEY, make(BOX, price_levels=5)[1])
    with pytest.raises(ValueError, match="thermometer_lengths"):
        env.reset(KEY, make(BOX, channels=30)[1])
    with pytest.raises(ValueError, match="a stack of several models"):
        env.reset(KEY, stacked([params, params]))


STEP_DEMAND = TableDemand([0, 5.0001, 5.00011, 10], [9, 9, 1, 0])
SLOW_PHASES = ModulatedCell([Cell(), Cell(primary_rate=3)], [[0, 1e-7], [1, 0]])


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        (PLAIN, {"render_mode": "ansi"}, "cannot render"),
        (PLAIN, {"plain_info": False}, "cannot take effect"),
        (PLAIN, {"chanels": 3}, "did you mean 'channels'"),
        (PLAIN, {"max_episode_steps": 0}, "unless it is -1, max_episode_steps must be"),
        (PLAIN, {"single_done": "no"}, "single_done must be"),
        (PLAIN, {"cell": SLOW_PHASES}, "switch rate of 1e-07 is too rare"),
        (PLAIN, {"reward_offset": -100_001}, "offset of -100001 is too large"),
        (PLAIN, {"reward_offset": 50_000, "reward": "expected"}, "is too large"),
        (CONTINUOUS, {"demand": STEP_DEMAND}, "falls too abruptly"),
        ("CartPole-v1", {}, "not an id of spectrum-env"),
        (gymnasium.wrappers.ClipReward(gymnasium.make(BOX), -1, 1).spec, {}, "ClipReward"),
        (Cell(), {}, "any model as cell="),
    ],
)
def test_what_it_cannot_honour_is_refused(env_id, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(env_id, **arguments)


def test_it_builds_a_spec_and_the_task_of_a_run():
    first = gymnasium.make(VOICE_VIDEO, price_levels=5, max_episode_steps=70)
    env, params = make(first.spec)
    assert (env.task, params.max_steps_in_episode) == (first.unwrapped.task, 70)
    run = ScriptRun.for_task("noise-3", seed=4)
    assert make(run.env_id)[0].task.cell == scenario("noise-3", draw=4)
    with pytest.raises(ValueError, match="penalty would change the task"):
        make(run.env_id, penalty=0)


def test_a_network_with_too_many_states_to_list_steps():
    env, params = make(PLAIN, cell=grid_of_cells(6, Cell(20, 3)), observation="fraction")
    seen = episode(env, params, 2000, np.zeros(36, int))[0]
    assert (seen.min(), seen.max()) == (0, 1)


def test_it_survives_copying_and_the_other_ways_to_use_jax():
    def rewards(env, params):
        return episode(env, params, 100)[2]

    made = make(BOX)
    expected = rewards(*made)
    assert np.array_equal(rewards(*pickle.loads(pickle.dumps(copy.deepcopy(made)))), expected)
    assert np.array_equal(jax.jit(lambda: rewards(*make(BOX)))(), expected)
    with jax.enable_x64(True):
        assert np.array_equal(rewards(*make(BOX)), expected)
    assert "callback" not in str(jax.make_jaxpr(lambda: rewards(*made))())
    old_key = jax.random.PRNGKey(0)
    assert np.array_equal(made[0].reset(old_key)[0], made[0].reset(KEY)[0])
