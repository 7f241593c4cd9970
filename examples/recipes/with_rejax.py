"""rejax's PPO as a script for the benchmark.

    spectrum-env benchmark with_rejax:train --track general --task paper

By default, rejax runs 128 evaluation episodes after every few thousand steps. Those would use up
the budget, so this script turns them off. rejax also rounds its steps up to a multiple of
`eval_freq`.
"""

import jax
from rejax import PPO

from spectrum_baselines import BatchPolicy
from spectrum_env.jax import make


def train(run):
    env, params = make(run.env_id, max_episode_steps=-1, single_done=True)
    if env.action_space(params).shape:
        raise NotImplementedError("rejax sets only one price")
    sizes = {"total_timesteps": run.steps, "num_envs": 16, "num_steps": 16, "eval_freq": 256}
    ppo = PPO.create(env=env, env_params=params, normalize_rewards=True, **sizes)
    ppo = ppo.replace(eval_callback=lambda *arguments: 0)
    state, _ = jax.jit(ppo.train)(jax.random.key(run.seed))

    def logits(seen):
        return ppo.actor.apply(state.actor_ts.params, seen, method="_action_dist").logits

    return BatchPolicy(logits, "logits")
