"""Train `pqn` on 32 drawn cells in one JAX program, and score each policy in its own cell.

Any one of the environments can step all the cells, because it reads their numbers from `params`.
But `score` uses the model that its environment was made with, so give it the right one.

The stacked models may differ in their channels or capacities, rates, demand curves, penalties and
time limits. They must have the same numbers of phases, types of call and resources, and the same
values of `observation`, `price_levels`, `reward` and `hidden`. Either all of them have a limit on
blocking, or none has. Otherwise `jax.tree.map` raises an error when you stack them.

If the cells have different numbers of channels, use `observation="fraction"`, which gives them all
the same observation space. With "occupancy" their spaces differ in size, and with "thermometer"
they cannot be stacked at all.
"""

from operator import itemgetter

import jax
import jax.numpy as jnp

from spectrum_agents.reference import pqn
from spectrum_baselines import score
from spectrum_env.jax import make

form = {"observation": "fraction", "max_episode_steps": -1}
draws = range(1000, 1032)
made = [make("SpectrumPricing-v0", scenario="data-1", draw=draw, **form) for draw in draws]
envs, all_params = zip(*made, strict=True)
stacked = jax.tree.map(lambda *each: jnp.stack(each), *all_params)

settings = pqn.Settings(n_envs=16, n_steps=8, n_minibatches=1)
trainer = pqn.Trainer(envs[0], steps=100_000, settings=settings)
networks = jax.jit(jax.vmap(trainer.learn))(jax.random.split(jax.random.key(0), 32), stacked)

scores = []
for row, env in enumerate(envs):
    network = jax.tree.map(itemgetter(row), networks)
    scores.append(score(network.as_policy(), env).score)
print(f"median score {jnp.median(jnp.array(scores)):.3f}")
