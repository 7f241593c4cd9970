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
from typing import Any, NamedTuple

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
    """A run that is ready to be carried out, here or in a worker.

    Attributes:
        user_class: the agent's class; None for one of ours.
        settings: as they were given, whereas the spec's have been through JSON.
        is_live_class: whether the class was passed as an object, and not named in a string.
    """

    spec: RunSpec
    user_class: type | None
    settings: dict[str, Any]
    is_live_class: bool

    def with_seed(self, seed: int) -> "Job":
        seed = checks.integer("seed", seed, 0, MAX_SEED)
        return replace(self, spec=replace(self.spec, seed=seed))


class _AgentPlan(NamedTuple):
    """The part of a job that depends on whether the agent is ours or a user's."""

    name: str
    settings: dict[str, Any]
    env: dict[str, Any]
    default_steps: int
    code: str
    fewest_steps: int = 1
    user_class: type | None = None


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
    settings = dict(settings)
    steps = settings.pop("steps", steps)
    if "seed" in settings:
        raise ValueError("seed is not a setting; choose it with --seed, --first-seed or `seeds`")
    if isinstance(agent, str) and ":" not in agent:
        planned = _plan_ours(agent, settings, task, budgeted)
    else:
        planned = _plan_users(agent, settings, task)
    if refused := unstorable(planned.settings):
        raise ValueError(f"a run stores its settings, so {refused[0]} must be plain data")
    stored_settings = json.loads(json.dumps(planned.settings))
    steps = checks.integer("steps", planned.default_steps if steps is None else steps, 1)
    if steps < planned.fewest_steps:
        raise ValueError(
            f"one rollout takes {planned.fewest_steps:,} steps, over the budget of {steps:,}"
        )
    checkpoints = checked_checkpoints(checkpoints, task)
    spec = RunSpec(
        agent=planned.name,
        settings=stored_settings,
        scenario=scenario,
        cell=cell_to_data(task.cell),
        env=planned.env,
        seed=0,
        steps=steps,
        code=planned.code,
        checkpoints=checkpoints,
        budgeted=budgeted and planned.user_class is not None,  # ours keep to their steps
    )
    if planned.user_class is not None:
        spec.make_env()  # refuses what it asked for now, not once in each run
    return Job(
        spec=spec,
        user_class=planned.user_class,
        settings=planned.settings,
        is_live_class=not isinstance(agent, str),
    )


def _env_arguments(task: Task) -> dict[str, Any]:
    return {key: value for key, value in task.arguments().items() if key != "cell"}


def _plan_ours(name: str, settings: dict[str, Any], task: Task, budgeted: bool) -> _AgentPlan:
    agent = make_agent(name, **settings)
    all_settings = dict(agent.settings)
    default_steps = all_settings.pop("steps")
    env = _env_arguments(task)
    if not agent.supports_grid:
        env["price_levels"] = None
    if agent.needs_past:
        env["observation"] = "fraction"
    agent.check_task(Task(task.cell, **env))
    return _AgentPlan(
        name=name,
        settings=all_settings,
        env=env,
        default_steps=default_steps,
        code=package_versions()["spectrum-env"],
        fewest_steps=agent._fewest_steps() if budgeted else 1,
    )


def _plan_users(agent: str | type, settings: dict[str, Any], task: Task) -> _AgentPlan:
    user_class = user_agents.find_class(agent) if isinstance(agent, str) else agent
    env = _env_arguments(task)
    if task.hidden:  # the form of its id, which has all that an operator would see
        env["observation"] = "fraction"
    env |= user_agents.env_arguments(user_class, settings, Task(task.cell, **env))
    return _AgentPlan(
        name=f"{user_class.__module__}:{user_class.__qualname__}",
        settings=settings,
        env=env,
        default_steps=user_agents.DEFAULT_STEPS,
        code=f"{package_versions()['spectrum-env']}+{source_digest(user_class)}",
        user_class=user_class,
    )


def execute(job: Job, on_point: OnPoint = None) -> dict[str, bytes]:
    """Train, score, and return the run's files by name."""
    installed = package_versions()["spectrum-env"]
    if job.spec.code != installed and not job.spec.code.startswith(f"{installed}+"):
        raise RuntimeError(f"this worker has spectrum-env {installed}, not {job.spec.code}")
    # Standard output is kept for the command's own answer.
    with _ONE_RUN_AT_A_TIME, redirect_stdout(sys.stderr), TemporaryDirectory() as scratch:
        folder = Path(scratch)
        start = time.perf_counter()
        if job.user_class is None:
            outcome = _train_ours(job.spec, folder, on_point)
        else:
            outcome = user_agents.train(job.user_class, job.settings, job.spec, folder, on_point)
        run = Run(
            spec=job.spec,
            versions=package_versions(),
            seconds=time.perf_counter() - start,
            curve=outcome.curve,
            result=outcome.result,
            interval=outcome.interval,
            stopped=outcome.stopped,
            unsettled=outcome.unsettled,
        )
        saved = (path for path in folder.rglob("*") if path.is_file())
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in saved}
    return files | {RUN_FILE: run.to_bytes()}


def _train_ours(spec: RunSpec, folder: Path, on_point: OnPoint) -> Outcome:
    env = spec.make_env()
    curve = LearningCurve(env, on_point=on_point, checkpoints=spec.checkpoints)
    agent = make_agent(spec.agent, spec.seed, **spec.settings).learn(env, spec.steps, curve)
    agent.save(folder / AGENT_FILE)
    return final_outcome(agent, env, curve, agent.steps, spec.seed)
