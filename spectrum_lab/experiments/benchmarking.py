"""The benchmark: a comparison with every choice made, and the step budget enforced."""

from collections.abc import Iterable, Mapping
from itertools import product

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
from spectrum_lab.results.suite import DEFAULT_SUITE, SUITES, Request, Suite
from spectrum_lab.results.summary import BASELINE, PUBLISHED_MARK
from spectrum_lab.runs.budgets import Budget
from spectrum_lab.runs.jobs import Planned, plan_jobs


class _NotGiven(int):
    """A default that keeps its released value, and can be told from the same number when given."""


OWN_BUDGET = _NotGiven(DEFAULT_SUITE.steps)


def benchmark(
    agents: Agents,
    tasks: str | Iterable[str] | None = None,
    seeds: int | Iterable[int] = len(DEFAULT_SUITE.seeds),
    *,
    out: Source | None = None,
    steps: int | None = OWN_BUDGET,
    settings: Settings | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    checkpoints: int | None = None,
    track: str | Mapping[str, str] | None = None,
    fresh: bool = False,
    report: bool = True,
    suite: int = DEFAULT_SUITE.version,
) -> Comparison:
    """Run agents on a version of the standard suite, and write a report into `out`.

    Leave out `tasks`, `seeds` and `steps` to get a mean score that papers can compare. Other values
    give a quick try, which is marked as not the standard suite. So is a result in which a run
    failed. The published agents beside it always have the standard budgets, and the seeds 0 to 4.

    A task that an agent cannot take counts as 0. If it can take none, the call fails. If a script
    raises `NotImplementedError` with only some of a task's seeds, or while a module is being
    imported, that is a failure like any other error.

    `compare` explains when a run in `out` is reused, how an agent that is passed as an object is
    run, and what is sent to a cluster.

    Args:
        agents: names of our agents, training functions or classes, or "module:name" for either. A
            mapping gives each a label.
        tasks: the name of one of the suite's tasks, or several; by default all of them. In
            version 2, the name of a family stands for its four levels.
        seeds: a count, for the seeds from 0, or the seeds themselves. In version 2, the run with
            the seed s gets the draw s.
        out: by default a folder in runs/ that is named for the request, so that it resumes.
        steps: each run's budget of environment steps; by default 3 million in version 1, and 1
            million in version 2. A level of the family data keeps its own, if that is smaller. An
            agent that is a class is stopped at its budget. A training function may go 60,000 steps
            over, but in version 2 by no more than a tenth.
        settings: changes to each agent's settings, by its label.
        workers: the number of local processes; by default one per core.
        scheduler: the address of a Dask scheduler to run on instead.
        progress: whether to show progress on standard error.
        checkpoints: points on each learning curve; by default 80, and fewer with many states.
        track: "general" if your agents use only observations, rewards and spaces, or "informed" if
            they are told anything of the model. A mapping gives a track for each label. Our own
            agents have theirs already. To change a track afterwards, repeat the whole call. Nothing
            is trained again, and the new tracks replace all earlier ones.
        fresh: whether to train again even the runs that could be reused.
        report: False writes no report, figures or CSV files, which saves seconds in a search.
        suite: 1 for the nine fixed tasks, or 2 for the seven families of drawn tasks.

    Returns:
        The results. Their `mean_score` has one figure for each agent, and their `suite` has each
        task's score. A run that failed is listed in `missing`.
    """
    options = Options(out, workers, scheduler, progress, fresh, report)
    requested = with_settings(agents, settings)
    tracks = tracks_by_label(requested, track)
    version = SUITES[checks.integer("suite", suite, 1, len(SUITES))]
    names = _task_names(version, tasks)
    seeds = sorted(listed_seeds(seeds, len(requested) * len(names)))
    steps = _checked_steps(version, names, steps)
    problems = _Problems(version, names, seeds, steps)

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
            planned[label] = _planned(label, agent, problems, checkpoints)
    jobs = labelled_jobs(planned, problems.seeds)

    request = Request(
        version=version.version,
        agents=list(requested),
        tasks=names,
        seeds=seeds,
        steps=steps,
        refused={label: each.refusals for label, each in planned.items()},
        tracks=tracks,
    )
    manifest = Manifest(
        cells={name: cell_to_data(task.cell) for name, task in problems.tasks.items()},
        price_levels=version.price_levels,
        observe_phase=True,
        entries=[each.entry() for each in jobs],
        suite=request,
    )
    return carry_out(manifest, [each.job for each in jobs], options)


def _task_names(suite: Suite, tasks: str | Iterable[str] | None) -> list[str]:
    """Those that were asked for, in the suite's order."""
    if tasks is None:
        return list(suite.tasks)
    chosen = set()
    for name in [tasks] if isinstance(tasks, str) else tasks:
        for other in SUITES.values():
            if other is not suite and name in list(other.groups):
                raise ValueError(
                    f"{name} belongs to version {other.version} of the suite; choose that with "
                    f"--suite {other.version} (suite={other.version} in Python)"
                )
        chosen.update(suite.groups[checks.choice("task", name, suite.groups)])
    return [name for name in suite.tasks if name in chosen]


def _checked_steps(suite: Suite, names: list[str], steps: int | None) -> int:
    if steps is None or steps is OWN_BUDGET:
        return suite.steps
    steps = checks.integer("steps", steps, 1)
    if steps != suite.steps and all(suite.budget(name, steps).steps < steps for name in names):
        raise ValueError(
            "the levels of the family data have budgets of their own, which steps can only lower; "
            f"{steps:,} steps would have no effect on {', '.join(names)}"
        )
    return steps


class _Problems:
    """The models of some tasks for some seeds. Each dict is by the name of a model's scenario."""

    def __init__(self, suite: Suite, names: Iterable[str], seeds: list[int], steps: int) -> None:
        self.suite = suite
        self.steps = steps
        self.tasks: dict[str, Task] = {}
        self.seeds: dict[str, list[int]] = {}
        self.budgets: dict[str, Budget] = {}
        for name, seed in product(names, seeds):
            key = suite.scenario_name(name, seed)
            if key not in self.tasks:
                self.tasks[key] = Task(scenario(name, draw=suite.draw(seed)), suite.price_levels)
                self.budgets[key] = suite.budget(name, steps)
            self.seeds.setdefault(key, []).append(seed)

    def plan(self, label: str, requested: RequestedAgent, checkpoints: int | None) -> Planned:
        """Its refusals are by task. An agent that is refused one draw cannot take that task."""
        jobs, refusals = plan_jobs(*requested, self.tasks, None, checkpoints, self.budgets, label)
        task_of = self.suite.task_of
        refused = {task_of(key): refusal for key, refusal in refusals.items()}
        return Planned({key: jobs[key] for key in jobs if task_of(key) not in refused}, refused)


def _planned(
    label: str, requested: RequestedAgent, problems: _Problems, checkpoints: int | None
) -> Planned:
    """What is refused on every task of the suite is a mistake in the request, not a score of 0."""
    planned = problems.plan(label, requested, checkpoints)
    if not planned.jobs:
        whole_suite = _Problems(problems.suite, problems.suite.tasks, [0], problems.steps)
        if not whole_suite.plan(label, requested, checkpoints).jobs:
            raise ValueError(f"{label}: {next(iter(planned.refusals.values()))}")
    return planned
