"""Planning a run and carrying it out. The result is a set of files in memory, so that it can
come back from another process or another machine."""

import json
import platform
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from spectrum_agents import make_agent
from spectrum_agents.agent import MAX_SEED
from spectrum_agents.storage import unstorable
from spectrum_baselines import LearningCurve
from spectrum_baselines.scoring.checkpoints import checked_checkpoints
from spectrum_env import checks
from spectrum_env.cell_data import cell_to_data
from spectrum_env.envs.task import Task
from spectrum_lab.runs import user_agents
from spectrum_lab.runs.measuring import Outcome, final_outcome
from spectrum_lab.runs.record import AGENT_FILE, RUN_FILE, OnPoint, Run, RunSpec
from spectrum_lab.runs.user_code import source_digest

PACKAGES = ("spectrum-env", "gymnasium", "numpy", "scipy", "numba", "stable-baselines3", "torch")
# SB3 draws from global generators, so runs in the threads of one cluster worker take turns.
_ONE_RUN_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    spec: RunSpec
    user_class: type | None
    settings: dict[str, Any]  # as given: the spec's have been through JSON
    is_live_class: bool

    def with_seed(self, seed: int) -> "Job":
        seed = checks.integer("seed", seed, 0, MAX_SEED)
        return replace(self, spec=replace(self.spec, seed=seed))


@cache
def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def plan(
    agent: str | type,
    settings: Mapping[str, Any],
    scenario: str,
    task: Task,
    steps: int | None,
    checkpoints: int | None = None,
    budgeted: bool = False,
) -> Job:
    """Check a request, and write out every default that it relies on. The seed is 0.

    If it is `budgeted`, the run cannot take more than `steps`.
    """
    env = {key: value for key, value in task.arguments().items() if key != "cell"}
    code = package_versions()["spectrum-env"]
    user_class, fewest_steps, is_live_class = None, 1, not isinstance(agent, str)
    settings = dict(settings)
    steps = settings.pop("steps", steps)
    if "seed" in settings:
        raise ValueError("seed is not a setting; choose it with --seed, --first-seed or `seeds`")
    if isinstance(agent, str) and ":" not in agent:
        ours = make_agent(agent, **settings)
        settings = dict(ours.settings)
        default_steps = settings.pop("steps")
        if not ours.supports_grid:
            env["price_levels"] = None
        if ours.needs_past:
            env["observation"] = "fraction"
        ours.check_task(Task(task.cell, **env))
        fewest_steps = ours._fewest_steps() if budgeted else 1
    else:
        user_class = user_agents.find_class(agent) if isinstance(agent, str) else agent
        if task.hidden:  # the form of its id, which has all that an operator would see
            env["observation"] = "fraction"
        env |= user_agents.env_arguments(user_class, settings, Task(task.cell, **env))
        agent = f"{user_class.__module__}:{user_class.__qualname__}"
        code += "+" + source_digest(user_class)
        default_steps = user_agents.DEFAULT_STEPS
    if refused := unstorable(settings):
        raise ValueError(f"a run stores its settings, so {refused[0]} must be plain data")
    stored = json.loads(json.dumps(settings))
    steps = checks.integer("steps", default_steps if steps is None else steps, 1)
    if steps < fewest_steps:
        raise ValueError(f"one rollout takes {fewest_steps:,} steps, over the budget of {steps:,}")
    checkpoints = checked_checkpoints(checkpoints, task)
    spec = RunSpec(
        agent, stored, scenario, cell_to_data(task.cell), env, 0, steps, code, checkpoints
    )
    if user_class is not None:
        spec = replace(spec, budgeted=budgeted)
        spec.make_env()  # refuses what it asked for now, not once in each run
    return Job(spec, user_class, settings, is_live_class)


def execute(job: Job, on_point: OnPoint = None) -> dict[str, bytes]:
    """Train, score, and return the run's files by name."""
    installed = package_versions()["spectrum-env"]
    if not f"{job.spec.code}+".startswith(f"{installed}+"):
        raise RuntimeError(f"this worker has spectrum-env {installed}, not {job.spec.code}")
    # Standard output is kept for the command's own answer.
    with _ONE_RUN_AT_A_TIME, redirect_stdout(sys.stderr), TemporaryDirectory() as scratch:
        folder, start = Path(scratch), time.perf_counter()
        if job.user_class is None:
            outcome = _train_ours(job.spec, folder, on_point)
        else:
            outcome = user_agents.train(job.user_class, job.settings, job.spec, folder, on_point)
        run = Run(job.spec, package_versions(), time.perf_counter() - start, *outcome)
        saved = (path for path in folder.rglob("*") if path.is_file())
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in saved}
    return files | {RUN_FILE: run.to_bytes()}


def _train_ours(spec: RunSpec, folder: Path, on_point: OnPoint) -> Outcome:
    env = spec.make_env()
    curve = LearningCurve(env, on_point=on_point, checkpoints=spec.checkpoints)
    agent = make_agent(spec.agent, spec.seed, **spec.settings).learn(env, spec.steps, curve)
    agent.save(folder / AGENT_FILE)
    return final_outcome(agent, env, curve, agent.steps, spec.seed)
