"""A user's module of training functions, which the tests copy into their folder as scripts.py."""

import atexit
import contextlib
import copy
import json
import multiprocessing
import os
import pickle
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import gymnasium
import numpy as np

import spectrum_env
from spectrum_baselines import BatchPolicy
from spectrum_baselines.policies import queries


def rule(limit=15):
    """On the paper's cell, it scores 0.961 at the default limit."""
    return BatchPolicy(lambda seen: np.where(20 * seen[:, 0] < limit - 0.5, 13, 20))


def walk(env, steps, action=13):
    env.reset(seed=0)
    for _ in range(steps):
        env.step(np.full(env.action_space.shape, action))


def walk_from_id(env_id, steps):
    walk(gymnasium.make(env_id), steps)


def describing(run):
    """Takes any task, and writes down what it was told."""
    envs = gymnasium.make_vec(run.env_id, 10)
    _, infos = envs.reset(seed=run.seed)
    walk(envs, run.steps // 10)
    print("learning rate", run.settings["rate"])
    told = {"seed": run.seed, "folder": str(run.folder), "keys": sorted(infos), "pid": os.getpid()}
    told["is_box"] = isinstance(envs.single_observation_space, gymnasium.spaces.Box)
    told["tick_rate"] = gymnasium.make(envs.spec.id).unwrapped.tick_rate
    (run.folder / "told.json").write_text(json.dumps(told))
    shape = envs.single_action_space.shape
    return BatchPolicy(lambda seen: np.full((len(seen), *shape), 17))


def in_every_way(run):
    """Each way takes 40 steps, but for the last, which takes 2,000."""
    make = lambda: gymnasium.make(run.env_id)  # noqa: E731
    env = make()
    for each in (env, env.unwrapped, copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        walk(each, 40)
    walk(spectrum_env.SpectrumPricingEnv(**env.unwrapped.task.arguments()), 40)
    for mode in ("vector_entry_point", "sync", "async"):
        walk(gymnasium.make_vec(run.env_id, 2, mode), 20)
    walk(gymnasium.vector.AsyncVectorEnv([make] * 2, context="spawn"), 20)
    with multiprocessing.Pool(2) as pool:
        pool.starmap(walk_from_id, [(run.env_id, 20)] * 2)
    code = f"import scripts; scripts.walk_from_id({gymnasium.spec(run.env_id).id!r}, 40)"
    subprocess.run([sys.executable, "-c", code], check=True)
    threads = [threading.Thread(target=walk, args=(make(), 500)) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return rule()


def with_libraries(run):
    """Each library's environment takes 64 steps."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize
    from torchrl.envs import GymEnv, ObservationNorm, TransformedEnv

    from spectrum_agents import make_agent
    from spectrum_agents.sb3 import SpectrumVecEnv

    form = {"observation": "thermometer"}
    scaling = ObservationNorm(loc=0.0, scale=2.0, in_keys=["observation"])
    TransformedEnv(GymEnv(run.env_id, **form), scaling).rollout(64)
    PPO("MlpPolicy", SpectrumVecEnv(run.env_id, **form), n_steps=64, n_epochs=1).learn(64)
    make_agent("rvi-q").learn(gymnasium.make(run.env_id, **form), 64)
    envs = VecNormalize(make_vec_env(run.env_id, 1, env_kwargs=form, vec_env_cls=SubprocVecEnv))
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(64)
    envs.close()
    greedy, _ = model.predict(envs.normalize_obs(np.tri(21, 20, -1)), deterministic=True)
    (run.folder / "actions.json").write_text(json.dumps(greedy.tolist()))
    return model


def overrunning(run):
    """Makes a checkpoint at 1,000 steps, changes its policy, and goes on for `rounds` more."""
    envs = gymnasium.make_vec(run.env_id, 1000, max_episode_steps=-1)
    limit = [15]
    policy = BatchPolicy(lambda seen: rule(limit[0]).predict(seen)[0])
    walk(envs, 1)
    if run.settings.get("checkpoint", True):
        run.checkpoint(policy)
    limit[0] = 12
    way = run.settings.get("way")
    if way in ("deaf", "pool"):  # which never return, so the run's patience runs out
        sys.modules["spectrum_lab.runs.users.process"].PATIENCE_SECONDS = 0.5
    if way == "pool":  # whose parent waits for ever for a worker that died
        walk(envs, 59)  # most of the way, since single steps are slow
        multiprocessing.Pool(1).apply(walk_from_id, (run.env_id, 10**6))
    if way == "async":
        walk(envs, 60)
        walk(gymnasium.make_vec(run.env_id, 2, "async"), 10**6)
    for _ in range(run.settings.get("rounds", 10**9)):
        with contextlib.suppress(BaseException if way == "deaf" else Exception):
            walk(envs, 1)
    return policy


def asking(run):
    """Passes its settings to the environment, and sells at its middle price below 13 channels."""
    walk(gymnasium.make(run.env_id), 0)
    env = gymnasium.make(run.env_id, **run.settings)
    walk(env, 5, action=1)
    return BatchPolicy(lambda busy: np.where(busy < 13, 1, 2)), run.env_id


def in_two_forms(run):
    env = gymnasium.make(run.env_id)
    steps = run.settings.get("walks", 1)
    walk(env, steps)
    walk(gymnasium.make(run.env_id, observation="occupancy"), steps)
    return (rule(), env) if run.settings.get("declares") else rule()


def on_a_fixed_id(run):
    walk(gymnasium.make("SpectrumPricingLarge-v0"), 7)
    return rule()


def for_another_id_s_observations(run):
    walk(gymnasium.make("SpectrumPricingBox-v0", scenario="busy"), 7)
    return BatchPolicy(lambda seen: seen @ np.ones((20, 21)), output="logits")


def normalising(run):
    envs = gymnasium.wrappers.vector.NormalizeObservation(gymnasium.make_vec(run.env_id, 4))
    walk(envs, 50)
    statistics = envs.obs_rms
    spread = np.sqrt(statistics.var)
    limit = (14.5 / 20 - statistics.mean[0]) / spread[0]
    on_normalised = BatchPolicy(lambda seen: np.where(seen[:, 0] < limit, 13, 20))
    on_raw = BatchPolicy(lambda seen: on_normalised.predict((seen - statistics.mean) / spread)[0])
    if run.settings["way"] == "forgets it in checkpoints":
        run.checkpoint(on_normalised)
    else:
        run.checkpoint(on_raw)
    return {
        "applies it": on_raw,
        "returns it": (on_normalised, envs),
        "returns the id": (rule(), run.env_id),
        "forgets it": on_normalised,
        "returns a plain one": (on_normalised, gymnasium.make(run.env_id)),
        "does both": (on_raw, envs),
        "forgets it in checkpoints": (on_normalised, envs),
    }[run.settings["way"]]


def normalising_around(run):
    """Its normaliser is in this process, and the steps may be taken elsewhere."""
    if run.settings["batch"] == "workers":
        envs = gymnasium.make_vec(run.env_id, 2, "async")
        walk(gymnasium.wrappers.vector.NormalizeObservation(envs), 1)
        envs.close()
    elif run.settings["batch"] == "threads":
        envs = gymnasium.make_vec(run.env_id, 2)
        step = envs.step
        with ThreadPoolExecutor(1) as pool:
            envs.step = lambda actions: pool.submit(step, actions).result()
            walk(gymnasium.wrappers.vector.NormalizeObservation(envs), 1)
    else:
        env = gymnasium.make(run.env_id)
        walk(env, 950)
        walk(gymnasium.wrappers.NormalizeObservation(env), 50)
    return rule()


def watching_its_statistics(run):
    """Its policy fails if the statistics that it applies are ever other than it left them."""
    envs = gymnasium.wrappers.vector.NormalizeObservation(gymnasium.make_vec(run.env_id, 4))
    walk(envs, 50)
    mean = envs.obs_rms.mean.copy()

    def actions(seen):
        if not np.array_equal(envs.obs_rms.mean, mean):
            os._exit(1)
        return rule().predict(seen)[0]

    gymnasium.wrappers.TransformObservation(gymnasium.make(run.env_id), abs, None).reset()
    return BatchPolicy(actions)


def returning_other_prices(run):
    walk(gymnasium.make(run.env_id, price_levels=11), 5, action=7)
    return rule(), gymnasium.make(run.env_id)


def not_returning(run):
    walk(gymnasium.make(run.env_id), 5)
    run.checkpoint(rule())


def wrapping_in_children(run):
    def halved(env):
        return gymnasium.wrappers.TransformObservation(env, lambda seen: seen / 2, None)

    walk(gymnasium.make_vec(run.env_id, 1, "async", wrappers=[halved]), 5)
    return rule()


def checkpointing(run):
    env = gymnasium.make(run.env_id)
    for limit in (8, 15, 12):
        walk(env, 100)
        assert run.checkpoint(rule(limit)) is None
    return rule()


def failing(run):
    """Leaves a child behind, and then ends badly in a way that depends on its seed."""
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    (run.folder / "child").write_text(str(child.pid))
    print("last words")
    if run.seed == 0:
        raise KeyError("no luck")
    if run.seed == 1:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    if run.seed == 2:
        return None
    if run.seed == 3:
        return BatchPolicy(lambda seen: np.random.default_rng().integers(21, size=len(seen)))
    return rule()


def reading(run):
    return rule(limit_of_module())


def limit_of_module():
    """No import statement names that module."""
    return __import__("lim" + "its").LIMIT


def reading_in_a_child(run):
    with ProcessPoolExecutor(1, multiprocessing.get_context(run.settings["method"])) as pool:
        return rule(pool.submit(limit_of_module).result())


def edited_meanwhile(run):
    with open(__file__, "a") as own_source:
        own_source.write("# an edit\n")
    return rule()


def importing_late(run):
    import backend

    return backend.policy


def choosing_starts(run):
    way = run.settings["way"]
    env = gymnasium.make_vec(run.env_id, 1) if way == "batch" else gymnasium.make(run.env_id)
    env.reset(seed=0, options=None if way == "assignment" else {"occupancy": 19})
    if way == "assignment":
        env.unwrapped.occupancy = (env.unwrapped.occupancy + 1) % 20
    for _ in range(run.steps):
        env.step(env.action_space.sample())
    return rule()


def with_an_exit_handler(run):
    seconds = run.settings["seconds"]

    def handle():
        time.sleep(seconds)
        open("handled", "w").close()

    atexit.register(handle)
    return rule()


def filling_the_disk(run):
    """For a while the system refuses its writes, as a full disk does, and it reads a file then."""
    import resource

    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    with contextlib.suppress(FileNotFoundError):
        open("settings.toml").close()
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    return rule()


def telling_its_threads(run):
    from spectrum_env.numerics.threads import thread_count

    (run.folder / "threads.txt").write_text(str(thread_count()))
    return rule()


def telling_what_it_gets(run):
    told = [type(run.env_id).__name__, run.folder.is_absolute(), random.random()]
    env = gymnasium.make(run.env_id)
    told += [repr(env.unwrapped.task), env.spec.max_episode_steps, repr(env.reset(seed=1))]
    envs = gymnasium.make_vec(run.env_id, 2, price_levels=None)
    told += [repr(envs.action_space), gymnasium.spec(run.env_id).id == envs.spec.id == run.env_id]
    try:
        gymnasium.make(run.env_id, scenario="busy")
    except ValueError as error:
        told.append(str(error))
    (run.folder / "told.json").write_text(json.dumps(told))


def scored_between_steps(run):
    """The scorer puts its environments in every state, which is no choice of the script's."""
    # Each of its probes goes to the other processes and back, and chance is not the subject here.
    queries.SAMPLE_ROWS = 50
    queries.RANDOM_WALK_STEPS = 50
    wrappers = [lambda env: gymnasium.wrappers.TransformAction(env, int, None)]
    envs = gymnasium.make_vec(run.env_id, 2, run.settings["mode"], wrappers=wrappers)
    envs.reset(seed=0)
    for _ in range(2):
        for _ in range(run.steps // 4):
            envs.step(envs.action_space.sample())
        run.checkpoint(rule(), envs)
    return rule(), envs
