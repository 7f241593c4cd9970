"""The JAX environments beside gymnax's CartPole, and what counting their steps costs in a run.

The rows for environments step them under `jit`, `scan` and `vmap`, and leave out compilation. The
cell shows its occupancy as a fraction. `pqn` trains for a million steps with its default settings,
and with no time limit on either task. A cell gives it 21 actions, and CartPole gives it 2.

The rows "counted in a run" time the whole of `pqn.train` within a benchmark, for 3 million steps.
They include compilation, and on `paper` the counting of regret. The peer is the same function with
no callback. The last two rows time only the compiled loop, for a million steps.
"""

import json
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

import gymnax
import jax
from gymnax.environments.classic_control.cartpole import CartPole
from gymnax.environments.classic_control.cartpole import EnvParams as CartPoleParams
from stepping import CARTPOLE, EPISODE, OURS
from timing import faster, race, rate, within

from spectrum_agents.reference import pqn
from spectrum_env.jax import make
from spectrum_lab import benchmark

PEER = "gymnax's CartPole"
TRAINING_STEPS = 1_000_000
RUN_STEPS = 3_000_000
ROUNDS = 6
# Within one run, it races the script against the same script that is told that there is no run.
TIMED_SCRIPT = """
import json, jax
from timing import race
from spectrum_agents import ScriptRun
from spectrum_agents.reference import pqn
from spectrum_env.envs import metering
from spectrum_env.jax import make

def whole(env_id, steps, settings, is_counted):
    def train():
        metering.IS_IN_RUN = is_counted
        jax.clear_caches()
        return pqn.train(ScriptRun(env_id, 0, steps, settings))
    return train

def compiled(env_id, steps, settings, is_counted):
    env, params = make(env_id, -1)
    learn = jax.jit(pqn.Trainer(env, steps, pqn.Settings(**settings)).learn)
    def train():
        metering.IS_IN_RUN = is_counted
        return jax.block_until_ready(learn(jax.random.key(0), params)).as_policy()
    return train

def train(run):
    settings = dict(run.settings)
    timed = globals()[settings.pop("timed")]
    steps, rounds = settings.pop("steps_each"), settings.pop("rounds")
    counted = timed(run.env_id, steps, settings, True)
    uncounted = timed(run.env_id, steps, settings, False)
    with open("times.json", "w") as file:
        json.dump(race(counted, uncounted, rounds=rounds), file)
    return counted()
"""


def scanned(env, params, size):
    """One program that steps so many copies, and keeps what a trainer would keep."""
    keys = jax.random.split(jax.random.key(0), (EPISODE, size))
    action_keys = jax.random.split(jax.random.key(1), (EPISODE, size))
    actions = jax.vmap(jax.vmap(env.action_space(params).sample))(action_keys)
    _, start = jax.vmap(env.reset, (0, None))(keys[0], params)
    step_copies = jax.vmap(env.step, (0, 0, 0, None))

    def step(states, inputs):
        keys, actions = inputs
        seen, states, rewards, terminated, truncated, _ = step_copies(keys, states, actions, params)
        return states, (seen, rewards, terminated | truncated)

    run = jax.jit(partial(jax.lax.scan, step))
    return lambda: jax.block_until_ready(run(start, (keys, actions)))


def cartpole(size):
    return scanned(*gymnax.make(CARTPOLE), size)


class EndlessCartPole(CartPole):
    default_params = CartPoleParams(max_steps_in_episode=2**31 - 1)


def training(env):
    params = env.default_params
    learn = jax.jit(pqn.Trainer(env, TRAINING_STEPS, pqn.Settings()).learn)
    return lambda: jax.block_until_ready(learn(jax.random.key(0), params))


def counting_row(work, task, timed, steps, target, **pqn_settings):
    settings = {"timed": timed, "steps_each": steps, "rounds": ROUNDS, **pqn_settings}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("timed.py").write_text(TIMED_SCRIPT)
        options = {"report": False, "progress": False, "checkpoints": 1, "out": "out"}
        options["settings"] = {"race": settings}
        budget = (ROUNDS + 2) * steps  # with the warm-up, and the training that is scored
        benchmark({"race": "timed:train"}, task, 1, steps=budget, **options)
        times = json.loads(Path("times.json").read_text())
    return within(work, "the same, uncounted", *times, target)


def rows():
    cell = make(OURS, observation="fraction")
    hexagon = make("SpectrumPricingHexagon-v0")
    for size, target in ((256, 1), (4096, 1.5)):
        ours, network, theirs = race(
            scanned(*cell, size), scanned(*hexagon, size), cartpole(size), rounds=8
        )
        show = partial(rate, size * EPISODE)
        yield faster(f"JAX, {size:,} environments", PEER, ours, theirs, target, show)
        yield within(f"JAX, `hexagon`, {size:,} environments", PEER, network, theirs, None, show)

    show = partial(rate, TRAINING_STEPS)
    endless_cell, _ = make(OURS, max_episode_steps=-1, observation="fraction")
    times = race(training(endless_cell), training(EndlessCartPole()), rounds=10)
    yield faster("`pqn` on a cell", f"`pqn` on {PEER}", *times, 1, show)
    for task in ("paper", "hexagon"):
        yield counting_row(f"`pqn` on `{task}`, counted in a run", task, "whole", RUN_STEPS, 1.2)
    work = "its compiled loop alone, on `paper`"
    yield counting_row(work, "paper", "compiled", TRAINING_STEPS, None)
    work = "the same with 4 environments"
    yield counting_row(work, "paper", "compiled", TRAINING_STEPS, None, n_envs=4, n_steps=1024)
