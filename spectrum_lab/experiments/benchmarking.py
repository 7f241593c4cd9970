"""The benchmark: a comparison with every choice made, and the step budget enforced."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from spectrum_env import checks, scenario
from spectrum_env.cell_data import cell_to_data
from spectrum_env.envs.task import Task
from spectrum_lab.experiments.requests import (
    Agents,
    Settings,
    entries_of,
    listed_seeds,
    with_settings,
)
from spectrum_lab.experiments.runner import Source, carry_out, check_workers
from spectrum_lab.results import suite
from spectrum_lab.results.comparison import Comparison
from spectrum_lab.results.plan import Plan
from spectrum_lab.results.summary import BASELINE, PUBLISHED_MARK
from spectrum_lab.runs import training
from spectrum_lab.runs.training import Job


def benchmark(
    agents: Agents,
    tasks: str | Iterable[str] | None = None,
    seeds: int | Iterable[int] = len(suite.SEEDS),
    *,
    out: Source | None = None,
    steps: int = suite.STEPS,
    settings: Settings | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    checkpoints: int | None = None,
) -> Comparison:
    """Run agents on the standard suite. The result's `mean_score` has one figure for each.

    Its `suite` has each task's score. Other `tasks`, `seeds` or `steps` give a quick try, which
    is marked as not the standard suite. A task that an agent cannot take counts as 0. The other
    arguments are those of `compare`.
    """
    workers, labelled = check_workers(workers, scheduler), with_settings(agents, settings)
    asked = suite.TASKS if tasks is None else [tasks] if isinstance(tasks, str) else tasks
    chosen = {checks.choice("task", name, suite.TASKS) for name in asked}
    names = [name for name in suite.TASKS if name in chosen]
    seeds = sorted(listed_seeds(seeds, len(labelled) * len(names)))
    steps = checks.integer("steps", steps, 1)

    planned, refused = {}, {}
    for label, (agent, own) in labelled.items():
        if label == BASELINE or label.endswith(PUBLISHED_MARK):
            raise ValueError(f"the label {label!r} would pass for one of the summary's own rows")
        if "steps" in own:
            raise ValueError("all agents have the same budget, so steps is no setting here")
        plan_on = partial(_planned, agent, own, steps, checkpoints)
        planned[label], refused[label] = _jobs_and_refusals(label, plan_on, names)
    jobs = [
        (label, by_task[name].with_seed(seed))
        for name in names
        for label, by_task in planned.items()
        for seed in (seeds if name in by_task else ())
    ]
    request = suite.Request(suite.VERSION, list(labelled), names, seeds, steps, refused)
    cells = {name: cell_to_data(scenario(name)) for name in names}
    plan = Plan(cells, suite.PRICE_LEVELS, True, entries_of(jobs), suite=request)
    return carry_out(plan, [job for _, job in jobs], out, workers, scheduler, progress)


def _planned(agent: Any, settings: Any, steps: int, checkpoints: int | None, name: str) -> Job:
    task = Task(scenario(name), suite.PRICE_LEVELS)
    return training.plan(agent, settings, name, task, steps, checkpoints, budgeted=True)


def _jobs_and_refusals(
    label: str, plan_on: Callable[[str], Job], names: list[str]
) -> tuple[dict[str, Job], dict[str, str]]:
    """What is refused on every task of the suite is a mistake in the request, not a score of 0."""
    jobs, refusals = {}, {}
    for name in names:
        try:
            jobs[name] = plan_on(name)
        except ValueError as error:
            refusals[name] = str(error)
    if not jobs and not any(_can_plan(plan_on, name) for name in suite.TASKS if name not in names):
        raise ValueError(f"{label}: {refusals[names[0]]}")
    return jobs, refusals


def _can_plan(plan_on: Callable[[str], Job], name: str) -> bool:
    with suppress(ValueError):
        return bool(plan_on(name))
    return False
