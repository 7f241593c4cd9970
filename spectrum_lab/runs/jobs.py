"""A run's `Job`: the request, checked, with all that decides its result written out."""

import hashlib
import json
import os
import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from importlib import metadata
from typing import Any, NamedTuple

from spectrum_agents.agent import MAX_SEED, make_agent
from spectrum_agents.registry import AGENTS, LIMIT_ADVICE, SCRIPTS, script_named
from spectrum_agents.settings import as_plain_data
from spectrum_agents.storage import unstorable
from spectrum_baselines.scoring.checkpoints import checked_checkpoints
from spectrum_baselines.solvers.solving import known_optimum
from spectrum_env import checks
from spectrum_env.blocking_limits import has_limit, refuse_limit
from spectrum_env.cell_data import cell_to_data
from spectrum_env.envs.task import Task
from spectrum_lab.runs.budgets import Budget
from spectrum_lab.runs.record import RunSpec
from spectrum_lab.runs.users import loading
from spectrum_lab.runs.users.inspection import Description, describe, describe_named
from spectrum_lab.runs.users.loading import UserAgent
from spectrum_lab.runs.users.packing import NamedAgent, PackedAgent, pack

PACKAGES = (
    "spectrum-env",
    "gymnasium",
    "numpy",
    "scipy",
    "numba",
    "stable-baselines3",
    "torch",
    "jax",
    "optax",
)
SCRIPT_STEPS = 3_000_000  # the budget that our scripts' settings were tuned for


class UserPart(NamedTuple):
    """What a job needs beside its spec, if the agent is a user's. `Order` explains the last two."""

    agent: PackedAgent
    description: Description
    settings: dict[str, Any]
    default_env: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """A run that is ready to be carried out, here or in a worker. `user` is None for an `Agent`."""

    spec: RunSpec
    user: UserPart | None

    def with_seed(self, seed: int) -> "Job":
        seed = checks.integer("seed", seed, 0, MAX_SEED)
        return replace(self, spec=replace(self.spec, seed=seed))


class Planned(NamedTuple):
    """One agent's job on each scenario that it can take, and why it cannot take the others."""

    jobs: dict[str, Job]
    refusals: dict[str, str]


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


def plan_jobs(
    agent: str | UserAgent,
    settings: Mapping[str, Any],
    tasks: Mapping[str, Task],
    steps: int | None,
    checkpoints: int | None = None,
    budgets: Mapping[str, Budget] | None = None,
    label: str = "",
) -> Planned:
    """Check a request, and write out every default that it relies on. Each job has the seed 0.

    `tasks` are by the name of their scenario, and so are any `budgets`. Those take the place of
    `steps`, and a class is then stopped at its budget, as a function always is. An agent that is
    passed as an object shares no run with one of another `label`. What is wrong whatever the task,
    such as an error on import, is raised.
    """
    loading.check_is_not_importing()
    settings = dict(settings)
    steps = settings.pop("steps", steps)
    if "seed" in settings:
        raise ValueError("seed is not a setting; choose it with --seed, --first-seed or `seeds`")
    budgeted = budgets is not None
    part_on: Callable[[str, Task], _AgentPart]
    if isinstance(agent, str) and agent in SCRIPTS:
        part_on = partial(_part_of_script, agent, settings)
    elif isinstance(agent, str) and ":" not in agent:
        part_on = partial(_part_of_ours, agent, settings, budgeted)
    else:
        _check_storable(settings)
        packed, description = _inspected(agent, settings, tasks)
        part_on = partial(_part_of_users, packed, description, settings, label)

    planned = Planned({}, {})
    for scenario, task in tasks.items():
        try:
            part = part_on(scenario, task)
            own_budget = Budget(part.default_steps if steps is None else steps)
            budget = own_budget if budgets is None else budgets[scenario]
            planned.jobs[scenario] = _job(part, scenario, task, budget, checkpoints, budgeted)
        except ValueError as refusal:
            planned.refusals[scenario] = str(refusal)
    return planned


def _check_storable(settings: dict[str, Any]) -> None:
    if refused := unstorable(settings):
        raise ValueError(
            f"a run stores its settings, so {refused[0]} must be plain data, such as a number, "
            "text or a list"
        )


def _job(
    part: _AgentPart,
    scenario: str,
    task: Task,
    budget: Budget,
    checkpoints: int | None,
    budgeted: bool,
) -> Job:
    _check_storable(part.settings)
    stored_settings = json.loads(json.dumps(part.settings))
    steps = checks.integer("steps", budget.steps, 1)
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
        budgeted=user is not None and (budgeted or user.description.is_function),
        overrun=budget.overrun,
    )
    if user is not None:
        spec.make_env()  # refuses what it asked for now, not once in each run
    return Job(spec, user)


def _env_arguments(task: Task) -> dict[str, Any]:
    return {key: value for key, value in task.arguments().items() if key != "cell"}


def _part_of_ours(
    name: str, settings: dict[str, Any], budgeted: bool, scenario: str, task: Task
) -> _AgentPart:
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


def _part_of_script(name: str, settings: dict[str, Any], scenario: str, task: Task) -> _AgentPart:
    """One of our scripts runs just as a user's copy of it does, but is checked beforehand."""
    refuse_limit(task.cell, name, LIMIT_ADVICE)
    script = script_named(name)
    checks.keywords(name, settings, checks.field_names(script.Settings))
    given = {key: as_plain_data(value) for key, value in settings.items()}
    all_settings = asdict(script.Settings(**given))
    if task.price_levels is None:
        raise ValueError(f"{name} needs a price grid; set price_levels, for example to 21")
    packed = NamedAgent(f"{SCRIPTS[name]}:train")
    description = describe(script.train, all_settings, _default_arguments({scenario: task}))
    part = _part_of_users(packed, description, all_settings, name, scenario, task)
    return part._replace(name=name, default_steps=SCRIPT_STEPS)


def _inspected(
    agent: str | UserAgent, settings: dict[str, Any], tasks: Mapping[str, Task]
) -> tuple[PackedAgent, Description]:
    arguments = _default_arguments(tasks)
    if isinstance(agent, str):
        return NamedAgent(agent), describe_named(agent, settings, arguments)
    packed = pack(agent)
    modules = [*packed.modules, *packed.names]  # since a name may be a module that it will import
    return packed, describe(agent, settings, arguments, modules, packed.strings)


def _default_arguments(tasks: Mapping[str, Task]) -> dict[str, dict[str, Any]]:
    for task in tasks.values():
        cell_to_data(task.cell)  # refuses a cell that cannot be stored, before it is sent anywhere
    return {name: {"cell": task.cell, **_default_env(task)} for name, task in tasks.items()}


def _default_env(task: Task) -> dict[str, Any]:
    """For a user's agent that asks for nothing."""
    arguments = _env_arguments(task)
    if task.hidden:  # the form of its id, which has all that an operator would see
        arguments["observation"] = "fraction"
    return arguments


def _part_of_users(
    packed: PackedAgent,
    description: Description,
    settings: dict[str, Any],
    label: str,
    scenario: str,
    task: Task,
) -> _AgentPart:
    asked = description.asked[scenario]
    if isinstance(asked, str):
        raise ValueError(asked)
    # An agent may hold what no digest can see, so two that go by different names share no run.
    known_as = packed.name if isinstance(packed, NamedAgent) else [label, packed.digest]
    code = description.code
    identity = ascii([known_as, code.source_digest, code.named_variables(os.environ)])
    digest = hashlib.sha256(identity.encode()).hexdigest()[:16]
    return _AgentPart(
        name=description.name,
        settings=settings,
        env=_default_env(task) | asked,
        default_steps=loading.DEFAULT_STEPS,
        code=f"{package_versions()['spectrum-env']}+{digest}",
        user=UserPart(packed, description, settings, _default_env(task)),
    )
