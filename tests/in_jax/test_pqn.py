"""PQN's update against one worked out in NumPy, and the script as an agent."""

import shutil
from itertools import product
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import BOX, CONTINUOUS, PLAIN, VOICE_VIDEO
from pytest import approx

from spectrum_agents import ScriptRun
from spectrum_agents.reference import pqn
from spectrum_baselines import score
from spectrum_env import Cell, LinearDemand
from spectrum_env.jax import make
from spectrum_lab import benchmark

KEY = jax.random.key(0)


def q_table(network, weights, observation):
    """Q of every joint action of two types, in double precision."""
    units = (observation - network.input_mean) / np.sqrt(network.input_variance + 1e-4)
    for layer in ("first", "second"):
        sums = units @ weights[layer] + weights[f"{layer}_bias"]
        normalised = (sums - sums.mean()) / np.sqrt(sums.var() + 1e-5)
        units = np.maximum(normalised * weights[f"{layer}_gain"] + weights[f"{layer}_shift"], 0)
    value, *rest = units @ weights["output"] + weights["output_bias"]
    positions = np.linspace(-1, 1, 3)
    first, second = (
        np.polynomial.Legendre([0, *each])(positions) for each in np.split(np.array(rest), 2)
    )
    return pqn.VALUE_SCALE * value + pqn.HEAD_SCALE * np.add.outer(first, second)


def test_an_update_is_a_gradient_step_towards_the_mean_of_the_differential_n_step_returns():
    settings = pqn.Settings(n_envs=2, n_steps=5, n_minibatches=1, hidden=4, degree=2, q_lambda=0.6)
    env, params = make(VOICE_VIDEO, -1, price_levels=3)
    trainer = pqn.Trainer(env, 10, settings)
    trainer.optimiser = optax.sgd(1.0)
    learner, copies, _ = jax.jit(trainer.start)(KEY, params)
    random = np.random.default_rng(0)
    weights = {
        name: random.normal(0, 0.5, each.shape) for name, each in learner.network.weights.items()
    }
    network = learner.network._replace(weights=jax.tree.map(jnp.float32, weights))
    learner = pqn.Learner(network, trainer.optimiser.init(weights), jnp.int32(3), 0.7, 20.0)
    last, rollout = jax.jit(trainer.collect)(KEY, learner, copies, params)
    rewards = random.normal(0, 3, (5, 2))  # since the real ones are nearly all 0
    updated = jax.jit(trainer.update)(KEY, learner, rollout._replace(rewards=rewards))

    network = jax.tree.map(lambda each: np.array(each, float), network)
    seen = np.array([*rollout.observations, last.observations], float)
    actions = np.array(rollout.actions)
    scale = np.sqrt((3 * 20.0 + rewards.var()) / 4)
    targets = {}
    for time, copy in product(range(5), range(2)):
        lengths = np.arange(1, 6 - time)
        shares = 0.6 ** (lengths - 1) * np.where(time + lengths < 5, 0.4, 1)
        earned = np.cumsum(rewards[time:, copy] - 0.7) / scale
        ends = [q_table(network, weights, each).max() for each in seen[time + 1 :, copy]]
        targets[time, copy] = shares @ (earned + ends)

    def errors(weights):
        return np.array(
            [
                target - q_table(network, weights, seen[place])[*actions[place]]
                for place, target in targets.items()
            ]
        )

    rise = settings.reward_step_size * scale * errors(weights).mean()
    assert updated.average_reward == approx(0.7 + rise, rel=1e-4)
    for name, array in weights.items():
        direction = 1e-6 * random.normal(size=array.shape)
        up, down = (
            np.mean(errors(weights | {name: array + sign * direction}) ** 2) / 2 for sign in (1, -1)
        )
        change = np.array(updated.network.weights[name]) - array
        assert np.sum(change * direction) == approx((down - up) / 2, rel=2e-3)


def test_it_reaches_the_optimal_prices_and_average_reward_of_tiny_cells_in_one_program():
    """Exploration must not bias the average reward, as it would in an on-policy method."""
    cells = [Cell(2, 1, penalty, LinearDemand(10, 0.5)) for penalty in (0, 12)]
    made = [make(BOX, -1, cell=cell) for cell in cells]
    settings = pqn.Settings(n_envs=64, q_lambda=0, final_epsilon=0.8, reward_step_size=0.05)
    trainer = pqn.Trainer(made[0][0], 400_000, settings)

    def learner_after(params):
        start = trainer.start(KEY, params)
        return jax.lax.fori_loop(
            0, trainer.rollouts, lambda _, now: trainer.advance(now, params), start
        ).learner

    all_params = jax.tree.map(lambda *each: jnp.stack(each), *(params for _, params in made))
    learners = jax.jit(jax.vmap(learner_after))(all_params)
    for row, (env, _) in enumerate(made):
        learner = jax.tree.map(lambda each, row=row: each[row], learners)
        result = score(learner.network.as_policy(), env)
        assert result.score > 0.97
        assert learner.average_reward == approx(result.average_reward, abs=0.05)


@pytest.mark.parametrize("steps", [1, 300, 3000, 30_000, 3_000_000])
def test_it_spends_nearly_all_its_budget_and_no_more(steps):
    trainer = pqn.Trainer(make(BOX, -1)[0], steps, pqn.Settings())
    assert 0.85 * steps <= trainer.rollouts * trainer.length * trainer.copies <= steps


@pytest.mark.parametrize(
    ("steps", "message"), [(0, "steps must be"), (1e3, "steps must be"), (256_000, "truncation")]
)
def test_a_budget_that_it_cannot_spend_is_refused(steps, message):
    with pytest.raises(ValueError, match=message):
        pqn.Trainer(make(BOX)[0], steps, pqn.Settings())


def test_a_single_step_gives_a_policy_with_plain_heads_too():
    policy = pqn.train(ScriptRun(BOX, steps=1, settings={"smooth_heads": False}))
    assert np.isfinite(score(policy, BOX).profit)


@pytest.mark.parametrize(
    ("env_id", "need"), [(CONTINUOUS, "grid of prices"), (PLAIN, "Box observations")]
)
def test_it_declines_spaces_that_it_cannot_use(env_id, need):
    with pytest.raises(NotImplementedError, match=need):
        pqn.train(ScriptRun(env_id))


@pytest.mark.usefixtures("no_workers")
def test_a_copy_scores_as_the_name_does_and_the_run_can_be_scored_again(cli, answer):
    shutil.copy(pqn.__file__, "my_copy.py")
    agents = {"ours": "pqn", "copy": "my_copy.py:train"}
    result = benchmark(
        agents, "voice-video", 1, steps=40_960, checkpoints=2, out="out", report=False
    )
    (ours,), (copy,) = result.runs["voice-video"].values()
    assert ours.final.profit == copy.final.profit
    assert (ours.steps_taken, ours.caveats, len(copy.curve)) == (40_960, [], 10)
    assert [row.track for row in result.suite.agents] == ["general", None]

    folder = Path("out", "runs", ours.spec.folder_name)
    assert answer("score", folder)["profit"] == approx(ours.final.profit)
    file = folder / pqn.ACTOR_FILE
    arrays = dict(np.load(file))
    np.savez(file, **arrays | {"format_version": 2})
    assert "has a newer format" in cli("score", folder)[2]
    del arrays["second_gain"]
    np.savez(file, **arrays)
    assert "pqn.npz is damaged" in cli("score", folder)[2]
    file.write_bytes(b"cut short")
    assert "pqn.npz is damaged" in cli("score", folder)[2]


def test_it_runs_in_double_precision_too():
    with jax.enable_x64(True):
        env, params = make(BOX, -1)
        network = jax.eval_shape(pqn.Trainer(env, 100, pqn.Settings()).learn, KEY, params)
    assert network.weights["first"].dtype == np.float64
