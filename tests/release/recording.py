"""Describes what the installed code offers. `python recording.py FOLDER` records it as a release.

recording_formats.py records the files that it stores.

A recorded folder is never edited: test_releases.py holds all later code to it.
"""

import dataclasses
import enum
import importlib
import inspect
import io
import json
import pickle
import sys
from contextlib import chdir, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import gymnasium
import numpy as np
from recording_formats import LOAD, PLAN

from spectrum_env import (
    Cell,
    CustomDemand,
    ExponentialDemand,
    GaussianDemand,
    LinearDemand,
    TableDemand,
    scenario,
)
from spectrum_lab.cli import command_line, main

DATA = Path(__file__).parents[1] / "data"
PACKAGES = [f"spectrum_{name}" for name in ("env", "baselines", "agents", "agents.sb3", "lab")]
COMMANDS = [
    "solve",
    "solve --scenario day-night",
    "train rvi-q --steps 1000 --out run",
    "score run",
    "demo --steps 1 --out demo",
    "compare rvi-q --steps 1000 --seeds 2 --workers 1 --out results",
    "report results",
    "paper --out paper",
    "solve --scenario voice-video",
    "solve --sweep penalty=50,100",
    "train bid-price --scenario voice-video --steps 1000 --set updates=1 --out network",
    "solve --scenario hidden-load --channels 4 --price-levels 5",
    "train phase-filter --scenario hidden-load --channels 4 --steps 1000 --out hidden",
    "benchmark rvi-q --task paper --steps 1000 --seeds 2 --workers 1 --out benchmark",
    "benchmark differential-q --task paper --steps 1000 --seeds 2 --workers 1 --out rival",
    "report benchmark rival --out joined",
    "solve --scenario blocking-limit",
    "train bid-price --scenario blocking-limit --steps 1000 --set updates=1 --out limited",
    f"{PLAN} --out plan",
    f"{PLAN} --out plan --check plan/prices.csv",
]
# What the docs tell users to import from the scripts that they may copy.
SCRIPTS = [f"spectrum_agents.reference.{name}" for name in ("apo", "rvi_sac")]
SCRIPT_NAMES = ["Settings", "load_policy", "train"]


def parameters(function):
    """Each as [name, kind, default]. A default is None if it is required, else its repr."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def is_ours(cls):
    return cls.__module__.startswith("spectrum_")


def members(thing):
    """The parameters of each public method, and None for any other public attribute."""
    cls = thing if isinstance(thing, type) else type(thing)
    names = {name for base in filter(is_ours, cls.__mro__) for name in vars(base)}
    names |= set() if thing is cls else set(getattr(thing, "__dict__", ()))
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    found = {name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_"}
    methods = {k: v for k, v in found.items() if inspect.isfunction(v) or inspect.ismethod(v)}
    return {name: parameters(methods[name]) if name in methods else None for name in found}


def day_plan():
    from spectrum_lab import plan_day

    with TemporaryDirectory() as folder:
        load = Path(folder, "calls.csv")
        load.write_text(LOAD)
        demand = LinearDemand(max_price=2, slope=20)
        return plan_day(load, channels=13, call_length="3min", max_blocking=0.02, demand=demand)


def results():
    """Objects that users are handed, by the call that gives them."""
    import spectrum_baselines as baselines
    from spectrum_agents import ScriptRun, make_agent
    from spectrum_lab import load_comparison

    cell, env = Cell(), gymnasium.make("SpectrumPricing-v0")
    curve = baselines.LearningCurve(env)
    comparison = load_comparison(DATA / "format-1" / "plain")
    benchmark = load_comparison(DATA / "format-3" / "benchmark")
    network = scenario("voice-video")
    limited = baselines.solve_optimal(scenario("blocking-limit"), 21)
    plan = day_plan()
    return {
        "make": env.unwrapped,
        "make_vec": gymnasium.make_vec("SpectrumPricing-v0", 2),
        "solve_optimal": baselines.solve_optimal(cell),
        "solve_threshold": baselines.solve_threshold(cell),
        "unlimited_capacity": baselines.unlimited_capacity(cell),
        "profit_region": baselines.profit_region(),
        "to_quantecon": baselines.to_quantecon(cell),
        "simulate": baselines.simulate(6.5, env, 10_000),
        "RecordRegret": baselines.RecordRegret(env),
        "make_agent": make_agent("rvi-q").learn(env, 10, curve),
        "LearningCurve": curve,
        "LearningCurve.points": curve.points[0],
        "load_comparison": comparison,
        "Comparison.leaderboard": comparison.leaderboard[0],
        "Comparison.runs": comparison.runs["cell"]["ppo"][0],
        "Comparison.suite": benchmark.suite,
        "Comparison.suite.agents": benchmark.suite.agents[0],
        "Comparison.suite.agents.tasks": benchmark.suite.agents[0].tasks["paper"],
        "make[network]": gymnasium.make("SpectrumPricingVoiceVideo-v0").unwrapped,
        "solve_optimal[network]": baselines.solve_optimal(network),
        "solve_static[network]": baselines.solve_static(network),
        "solve_hidden": baselines.solve_hidden(scenario("hidden-load", channels=2), 5),
        "solve_optimal[limit]": limited,
        "solve_optimal[limit].mixed_prices": limited.mixed_prices[0],
        "Solution.for_env": baselines.solve_optimal(cell, 21).for_env(env),
        "BatchPolicy": baselines.BatchPolicy(np.zeros_like),
        "ScriptRun": ScriptRun("SpectrumPricingBox-v0"),
        "evaluate": baselines.evaluate(6.5, env),
        "plan_day": plan,
        "plan_day.periods": plan.periods[0],
        "Comparison.pairs": benchmark.pairs[0],
    }


def names():
    found = {}
    for package in map(importlib.import_module, PACKAGES + SCRIPTS):
        for name in SCRIPT_NAMES if package.__name__ in SCRIPTS else package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            if isinstance(thing, type) and issubclass(thing, Exception | enum.Enum):
                found[path] = None
            else:
                found[path] = parameters(thing.__init__ if isinstance(thing, type) else thing)
            if isinstance(thing, type):
                found |= {f"{path}.{key}": value for key, value in members(thing).items()}
    for call, thing in results().items():
        found |= {f"{call}().{key}": value for key, value in members(thing).items()}
    return found


def flags():
    commands = {"spectrum-env": command_line, **command_line.commands}
    return {
        f"{name} {spelling}": {
            "takes_value": not getattr(parameter, "is_flag", False),
            "repeats": parameter.multiple or parameter.nargs == -1,
            "required": parameter.required,
        }
        for name, command in commands.items()
        for parameter in command.params
        for spelling in parameter.opts
    }


def keys_of(value, path=""):
    if isinstance(value, list):
        return {key for each in value for key in keys_of(each, f"{path}[]")}
    if isinstance(value, dict):
        return {path}.union(*(keys_of(each, f"{path}.{key}") for key, each in value.items()))
    return {path}


def json_keys():
    found = {}
    with TemporaryDirectory() as folder, chdir(folder):
        Path("calls.csv").write_text(LOAD)
        for line in COMMANDS:
            arguments = [*line.split(), "--json"]
            if arguments[0] in ("train", "compare", "benchmark"):
                arguments += ["--checkpoints", "2"]  # which is quicker, and gives the same keys
            with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
                main(arguments)
            found[line] = sorted(keys_of(json.loads(printed.getvalue())))
    return found


def play(env_id, actions, **arguments):
    """What a seeded environment answers, with a reset half way."""
    env = gymnasium.make(env_id, **arguments)
    steps = [repr((env.observation_space, env.action_space, env.spec.max_episode_steps))]
    for seed, half in zip((7, None), np.array_split(np.array(actions), 2), strict=True):
        observation, info = env.reset(seed=seed)
        steps.append([np.asarray(observation).tolist(), repr(info)])
        for action in half:
            observation, *outcome, info = env.step(action)
            steps.append([np.asarray(observation).tolist(), *outcome, repr(info)])
    return steps


def trajectories():
    found = {}
    for env_id in (name for name in gymnasium.registry if name.startswith("SpectrumPricing")):
        space = gymnasium.make(env_id).action_space
        space.seed(0)
        actions = [space.sample().tolist() for _ in range(600)]
        found[env_id] = {"actions": actions, "steps": play(env_id, actions)}
    return found


def cells():
    demands = {
        "linear": LinearDemand(12, 2),
        "gaussian": GaussianDemand(10, 0.04, 0.1, 2),
        "exponential": ExponentialDemand(14, 0.3, 0.2),
        "table": TableDemand([0, 4, 9], [12, 5, 0]),
        # NumPy's own callable, since a pickled lambda is bytecode for one version of Python.
        "custom": CustomDemand(np.polynomial.Polynomial([12, 0, -0.12]), max_price=10),
    }
    plain = {kind: Cell(12, 5, 40, demand, 0.8) for kind, demand in demands.items()}
    named = {"modulated": "day-night", "hidden": "hidden-load", "network": "voice-video"}
    models = plain | {kind: scenario(name) for kind, name in named.items()}
    return models | {"limited": replace(plain["linear"], penalty=0, max_blocking=0.02)}


def figures():
    """Numbers that a user's program gets from a `BatchPolicy`, from `evaluate` and from a plan."""
    from spectrum_baselines import BatchPolicy, evaluate, score

    def policy_for(env):
        """Fixed logits, whose peak moves to higher prices as the cell fills."""

        def logits(seen):
            peak = 8 + 12 * seen.mean(axis=1, dtype=np.float64)
            rows = -((np.arange(21) - peak[:, None]) ** 2) / 4
            return np.stack([rows, rows], axis=1) if env.action_space.shape else rows

        return BatchPolicy(logits, output="logits")

    found = {}
    for name in ("Box", "BlockingLimit", "VoiceVideo"):
        env = gymnasium.make(f"SpectrumPricing{name}-v0")
        policy = policy_for(env)
        for greedy in (True, False):
            scored = score(policy, env, greedy)
            found[f"score {name} {greedy}"] = [scored.score, scored.profit, scored.limit_charge]
        for discount in (None, 0.99):
            truth = evaluate(policy, env, deterministic=False, discount=discount)
            found[f"values {name} {discount}"] = truth.values[:21].tolist()
            found[f"advantages {name} {discount}"] = truth.advantages[5].ravel().tolist()
        gradient = evaluate(policy, env, deterministic=False).logit_gradient
        found[f"gradient {name}"] = gradient[5].ravel().tolist()
    plan = day_plan()
    found["plan"] = [plan.revenue, plan.blocking]
    return found | {f"plan {period.start}": list(period.prices) for period in plan.periods}


# Each zip's agent, environment and further settings.
MODELS = {
    "ppo": ("ppo", "SpectrumPricing-v0", {}),
    "dqn": ("dqn", "SpectrumPricing-v0", {"buffer_size": 2000, "learning_starts": 100}),
    "ppo-network": ("ppo", "SpectrumPricingVoiceVideo-v0", {}),
}


def save_models(folder):
    """Zips that name our classes, and the prices that each posts."""
    from spectrum_agents import make_agent
    from spectrum_baselines import score

    small = {"n_envs": 8, "batch_size": 64, "net_arch": [8], "anneal": False, "price_terms": 3}
    prices = {}
    for name, (agent, env_id, settings) in MODELS.items():
        env = gymnasium.make(env_id, observation="thermometer")
        model = make_agent(agent, **small, **settings).learn(env, 4096).model
        model.save(folder / f"{name}.zip")
        prices[name] = [score(model, env, greedy).prices.tolist() for greedy in (True, False)]
    return prices


def record(folder):
    from spectrum_baselines import solve_optimal

    folder.mkdir(parents=True)
    profits = {kind: solve_optimal(cell).profit for kind, cell in cells().items()}
    # Pickled after use, as users' cells are, so that cached fields are in the file.
    used = {kind: cell for kind, cell in cells().items() if cell.tick_rate}
    (folder / "cells.pickle").write_bytes(pickle.dumps(used))
    for name, content in {
        "names": names(),
        "flags": flags(),
        "json-keys": json_keys(),
        "trajectories": trajectories(),
        "cell-profits": profits,
        "figures": figures(),
        "model-prices": save_models(folder),
    }.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
