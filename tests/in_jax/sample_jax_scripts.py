"""Users' training functions in JAX. They post level 13 below 15 busy channels, or else reject."""

import jax
import jax.numpy as jnp
import numpy as np

from spectrum_baselines import BatchPolicy
from spectrum_env.jax import counting, make

KEY = jax.random.key(0)


def rule(observations, limit=15):
    return jnp.where(observations[..., :1] < (limit - 0.5) / 20, 13, 20)


POLICY = BatchPolicy(rule)


def rollout(env, params, steps, key=KEY):
    """The observations that it acted on."""

    def step(now, key):
        action = jnp.resize(rule(now[0]), env.action_space().shape)
        return env.step(key, now[1], action, params)[:2], now[0]

    return jax.lax.scan(step, env.reset(key, params), jax.random.split(key, steps))[1]


def in_every_way(run):
    """Each checkpoint follows one way of taking steps."""
    env, params = make(run.env_id)
    keys = jax.random.split(KEY, (3, 4))
    _, state = env.reset(KEY)

    def reward(action, key=KEY):
        return env.step(key, state, action)[2]

    def after_slow_work():
        slow = jax.jit(lambda x: jax.lax.fori_loop(0, 3_000_000, lambda _, x: jnp.sin(x), x))
        return jax.jit(lambda x: rollout(env, params, 9, jax.random.key(x.astype(int))))(slow(1.0))

    twice = jax.tree.map(lambda each: jnp.stack([each, each]), params)
    ways = [
        lambda: reward(3),
        lambda: jax.jit(lambda: rollout(env, params, 7))(),
        lambda: jax.vmap(jax.vmap(lambda key: rollout(env, params, 5, key)))(keys),
        lambda: jax.vmap(reward)(jnp.arange(21)),  # from one state, with one key
        lambda: jax.vmap(lambda params: rollout(env, params, 3))(twice),
        lambda: jax.grad(lambda weight: weight * reward(weight.astype(int)))(jnp.float32(2)),
        after_slow_work,
    ]
    if run.settings.get("portable"):
        counting._can_read_buffers = lambda: False
    for way in ways:
        way()
        run.checkpoint(POLICY)
    return POLICY, env


def records_its_states(run):
    env, params = make(run.env_id, max_episode_steps=200)
    seen = jax.vmap(lambda key: rollout(env, params, run.steps // 8, key))(jax.random.split(KEY, 8))
    np.save(run.folder / "seen.npy", seen)
    return BatchPolicy(lambda seen: np.full((len(seen), *env.action_space().shape), 20))


def runs_over(run):
    env, params = make(run.env_id)

    def learn(_, limit):
        limit += rollout(env, params, 500, jax.random.key(limit)).max() >= 0
        jax.debug.callback(checkpoint, jnp.minimum(limit, 15))
        return limit

    def checkpoint(limit):
        run.checkpoint(BatchPolicy(jax.jit(lambda seen: rule(seen, limit))))

    jax.lax.fori_loop(0, 10**9, learn, 0).block_until_ready()


def swaps_the_params(run):
    env, _ = make(run.env_id)
    _, easier = make("SpectrumPricingBox-v0", observation="fraction", penalty=0)
    rollout(env, easier, run.steps)
    return POLICY


def posts_no_level(run):
    env, _ = make(run.env_id)
    env.step(KEY, env.reset(KEY)[1], 21)
    return POLICY


class Learner:
    env_arguments = {"observation": "fraction"}  # noqa: RUF012
    memoryless = True

    def __init__(self, seed):
        self.act = jax.jit(rule)

    def learn(self, env, steps):
        rollout(*make(env.spec.id), 2 * steps).block_until_ready()

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.array(self.act(observation))[..., 0], None
