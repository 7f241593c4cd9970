"""A run's `Job`: the request, checked, with all that decides its result written out."""

import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib import import_module, metadata
from typing import Any, NamedTuple

from spectrum_agents import make_agent
from spectrum_agents.agent import MAX_SEED
from spectrum_agents.registry import AGENTS, LIMIT_ADVICE, SCRIPTS
from spectrum_agents.settings import as_plain_data
from spectrum_agents.storage import unstorable
from spectrum_baselines.scoring.checkpoints import checked_checkpoints
from spectrum_baselines.solvers.solving import known_optimum
from spectrum_env import checks
from spectrum_env.blocking_limits import has_limit, refuse_limit
from spectrum_env.cell_data import cell_to_data
from spectrum_env.envs.task import Task
from spectrum_lab.runs.provenance.code_digest import defining_modules, source_digest
from spectrum_lab.runs.record import RunSpec
from spectrum_lab.runs.users import loading
from spectrum_lab.runs.users.loading import UserAgent
from spectrum_lab.runs.users.packing import PackedAgent

PACKAGES = ("spectrum-env", "gymnasium", "numpy", "scipy", "numba", "stable-baselines3", "torch")
SCRIPT_STEPS = 3_000_000  # the budget that our scripts' settings were tuned for


class UserPart(NamedTuple):
    """What a job needs beside its spec, if the agent is a user's. `Order` explains the fields."""

    agent: PackedAgent
    settings: dict[str, Any]
    default_env: dict[str, Any]
    is_function: bool


@dataclass(frozen=True)
class Job:
    """A run that is ready to be carried out, here or in a worker. `user` is None for an `Agent`."""

    spec: RunSpec
    user: UserPart | None

    def for_another_machine(self) -> "Job":
        if self.user is None:
            return self
        return replace(self, user=self.user._replace(agent=self.user.agent.for_another_machine()))

    def with_seed(self, seed: int) -> "Job":
        seed = checks.integer("seed", seed, 0, MAX_SEED)
        return replace(self, spec=replace(self.spec, seed=seed))


class _AgentPart(NamedTuple):
    """The part of a job that depends on whether the agent is ours or a user's."""

    name: str
    settings: dict[str, Any]
    env: dict[str, Any]
    default_steps: int
    code: str
    fewest_steps: int = 1
    user: UserPart | None = None


@cache
def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def make_job(
    agent: str | UserAgent,
    settings: Mapping[str, Any],
    scenario: str,
    task: Task,
    steps: int | None,
    checkpoints: int | None = None,
    budgeted: bool = False,
    label: str = "",
) -> Job:
    """Check a request, and write out every default that it relies on. The seed is 0.

    If it is `budgeted`, a class is stopped at `steps`. A function always has a budget. An agent
    that is passed as an object shares no run with one of another `label`.
    """
    settings = dict(settings)
    steps = settings.pop("steps", steps)
    if "seed" in settings:
        raise ValueError("seed is not a setting; choose it with --seed, --first-seed or `seeds`")
    if isinstance(agent, str) and agent in SCRIPTS:
        part = _part_of_script(agent, settings, task)
    elif isinstance(agent, str) and ":" not in agent:
        part = _part_of_ours(agent, settings, task, budgeted)
    elif isinstance(agent, str):
        with loading.borrowed_agent(agent) as found:
            part = _part_of_users(found, agent, settings, task, label)
    else:
        part = _part_of_users(agent, None, settings, task, label)
    if refused := unstorable(part.settings):
        raise ValueError(
            f"a run stores its settings, so {refused[0]} must be plain data, such as a number, "
            "text or a list"
        )
    stored_settings = json.loads(json.dumps(part.settings))
    steps = checks.integer("steps", part.default_steps if steps is None else steps, 1)
    if steps < part.fewest_steps:
        raise ValueError(
            f"one rollout takes {part.fewest_steps:,} steps, over the budget of {steps:,}"
        )
    checkpoints = checked_checkpoints(checkpoints, task)
    if has_limit(task.cell):  # one that cannot be kept is refused now, not once in each run
        known_optimum(task.cell, task.price_levels)
    user = part.user
    spec = RunSpec(
        agent=part.name,
        settings=stored_settings,
        scenario=scenario,
        cell=cell_to_data(task.cell),
        env=part.env,
        seed=0,
        steps=steps,
        code=part.code,
        checkpoints=checkpoints,
        budgeted=user is not None and (budgeted or user.is_function),  # ours keep to their steps
    )
    if user is not None:
        spec.make_env()  # refuses what it asked for now, not once in each run
    return Job(spec, user)


def _env_arguments(task: Task) -> dict[str, Any]:
    return {key: value for key, value in task.arguments().items() if key != "cell"}


def _part_of_ours(name: str, settings: dict[str, Any], task: Task, budgeted: bool) -> _AgentPart:
    try:
        checks.choice("agent", name, SCRIPTS | AGENTS)
    except ValueError as error:
        raise ValueError(
            f"{error}. To run your own script, give its module and function, as in my_script:train"
        ) from None
    agent = make_agent(name, **settings)
    all_settings = dict(agent.settings)
    default_steps = all_settings.pop("steps")
    env = _env_arguments(task)
    if not agent.supports_grid:
        env["price_levels"] = None
    if agent._wants_past(task):
        env["observation"] = "fraction"
    agent.check_task(Task(task.cell, **env))
    return _AgentPart(
        name=name,
        settings=all_settings,
        env=env,
        default_steps=default_steps,
        code=package_versions()["spectrum-env"],
        fewest_steps=agent._fewest_steps() if budgeted else 1,
    )


def _part_of_script(name: str, settings: dict[str, Any], task: Task) -> _AgentPart:
    """One of our scripts runs just as a user's copy of it does, but is checked beforehand."""
    refuse_limit(task.cell, name, LIMIT_ADVICE)
    script = import_module(SCRIPTS[name])
    checks.keywords(name, settings, checks.field_names(script.Settings))
    given = {key: as_plain_data(value) for key, value in settings.items()}
    all_settings = asdict(script.Settings(**given))
    if task.price_levels is None:
        raise ValueError(f"{name} needs a price grid; set price_levels, for example to 21")
    part = _part_of_users(script.train, f"{SCRIPTS[name]}:train", all_settings, task, label="")
    return part._replace(name=name, default_steps=SCRIPT_STEPS)


def _part_of_users(
    agent: UserAgent, name: str | None, settings: dict[str, Any], task: Task, label: str
) -> _AgentPart:
    """`name` is None if the agent was passed as an object."""
    default_env = _env_arguments(task)
    if task.hidden:  # the form of its id, which has all that an operator would see
        default_env["observation"] = "fraction"
    asked = loading.env_arguments(agent, settings, Task(task.cell, **default_env))
    packed = PackedAgent.of(agent, name)
    digest = source_digest(agent, name or label, is_live=name is None)
    own_name = getattr(agent, "__qualname__", None) or loading.name_of(agent)
    return _AgentPart(
        name=f"{defining_modules(agent)[0]}:{own_name}",
        settings=settings,
        env=default_env | asked,
        default_steps=loading.DEFAULT_STEPS,
        code=f"{package_versions()['spectrum-env']}+{digest}",
        user=UserPart(packed, settings, default_env, loading.is_function(agent)),
    )
