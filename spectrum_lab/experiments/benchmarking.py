"""The benchmark: a comparison with every choice made, and the step budget enforced."""

from collections.abc import Iterable, Mapping

from spectrum_env import checks, scenario, status_line
from spectrum_env.cell_data import cell_to_data
from spectrum_env.envs.task import Task
from spectrum_lab.experiments.requests import (
    Agents,
    RequestedAgent,
    Settings,
    labelled_jobs,
    listed_seeds,
    tracks_by_label,
    with_settings,
)
from spectrum_lab.experiments.runner import Options, Source, carry_out
from spectrum_lab.results.comparison import Comparison
from spectrum_lab.results.manifest import Manifest
from spectrum_lab.results.suite import DEFAULT_SUITE, Request
from spectrum_lab.results.summary import BASELINE, PUBLISHED_MARK
from spectrum_lab.runs.jobs import Planned, plan_jobs


def benchmark(
    agents: Agents,
    tasks: str | Iterable[str] | None = None,
    seeds: int | Iterable[int] = len(DEFAULT_SUITE.seeds),
    *,
    out: Source | None = None,
    steps: int = DEFAULT_SUITE.steps,
    settings: Settings | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    checkpoints: int | None = None,
    track: str | Mapping[str, str] | None = None,
    fresh: bool = False,
    report: bool = True,
) -> Comparison:
    """Run agents on the standard suite, and write a report into `out`.

    Leave out `tasks`, `seeds` and `steps` to get a mean score that papers can compare. Other values
    give a quick try, which is marked as not the standard suite. A task that an agent cannot take
    counts as 0. Runs already in `out` with exactly these settings are reused, and counted in the
    result's `reused`.

    Args:
        agents: names of our agents, training functions or classes, or "module:name" for either. A
            mapping gives each a label.
        tasks: the name of one of the suite's tasks, or several; by default all of them.
        seeds: a count, for the seeds from 0, or the seeds themselves.
        out: by default a folder in runs/ that is named for the request, so that it resumes.
        steps: each run's budget of environment steps. An agent that is a class is stopped
            there. A training function is stopped if it goes 60,000 steps over.
        settings: changes to each agent's settings, by its label.
        workers: the number of local processes; by default one per core.
        scheduler: the address of a Dask scheduler to run on instead.
        progress: whether to show progress on standard error.
        checkpoints: points on each learning curve; by default 80, and fewer with many states.
        track: "general" if your agents use only observations, rewards and spaces, or "informed" if
            they are told anything of the model. A mapping gives a track for each label. Our own
            agents have theirs already.
        fresh: whether to train again even the runs that could be reused.
        report: False writes no report, figures or CSV files, which saves seconds in a search.

    Returns:
        The results. Their `mean_score` has one figure for each agent, and their `suite` has each
        task's score. A run that failed is listed in `missing`.
    """
    options = Options(out, workers, scheduler, progress, fresh, report)
    requested = with_settings(agents, settings)
    tracks = tracks_by_label(requested, track)
    names = _task_names(tasks)
    seeds = sorted(listed_seeds(seeds, len(requested) * len(names)))
    steps = checks.integer("steps", steps, 1)

    planned = {}
    for label, agent in requested.items():
        if label == BASELINE or label.endswith(PUBLISHED_MARK):
            raise ValueError(
                f"the label {label!r} could be mistaken for one of the summary's own rows; "
                "choose another"
            )
        if "steps" in agent.settings:
            raise ValueError(
                "all agents in a benchmark have the same budget, so give it as steps or "
                "--steps, not as a setting"
            )
        with status_line.stage(f"planning the runs of {label}", shown=progress):
            planned[label] = _planned(label, agent, names, steps, checkpoints)
    jobs = labelled_jobs(planned, names, seeds)

    request = Request(
        version=DEFAULT_SUITE.version,
        agents=list(requested),
        tasks=names,
        seeds=seeds,
        steps=steps,
        refused={label: each.refusals for label, each in planned.items()},
        tracks=tracks,
    )
    manifest = Manifest(
        cells={name: cell_to_data(scenario(name)) for name in names},
        price_levels=DEFAULT_SUITE.price_levels,
        observe_phase=True,
        entries=[each.entry() for each in jobs],
        suite=request,
    )
    return carry_out(manifest, [each.job for each in jobs], options)


def _task_names(tasks: str | Iterable[str] | None) -> list[str]:
    """Those that were asked for, in the suite's order."""
    if tasks is None:
        return list(DEFAULT_SUITE.tasks)
    asked = [tasks] if isinstance(tasks, str) else tasks
    chosen = {checks.choice("task", name, DEFAULT_SUITE.tasks) for name in asked}
    return [name for name in DEFAULT_SUITE.tasks if name in chosen]


def _planned(
    label: str, requested: RequestedAgent, names: list[str], steps: int, checkpoints: int | None
) -> Planned:
    """What is refused on every task of the suite is a mistake in the request, not a score of 0."""

    def plan_on(chosen: Iterable[str]) -> Planned:
        tasks = {name: Task(scenario(name), DEFAULT_SUITE.price_levels) for name in chosen}
        return plan_jobs(*requested, tasks, steps, checkpoints, budgeted=True, label=label)

    planned = plan_on(names)
    if not planned.jobs and not plan_on(DEFAULT_SUITE.tasks).jobs:
        raise ValueError(f"{label}: {planned.refusals[names[0]]}")
    return planned
