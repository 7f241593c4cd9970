"""A comparison of agents × scenarios × seeds, with every choice left to the user."""

from collections.abc import Iterable, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from spectrum_env import checks
from spectrum_env.cell_data import cell_to_data
from spectrum_env.envs.task import Task
from spectrum_env.network import Model, checked_model
from spectrum_env.scenarios import scenario
from spectrum_env.sweeps import Sweep, swept
from spectrum_lab.experiments.requests import (
    Agents,
    Settings,
    entries_of,
    listed_seeds,
    with_settings,
)
from spectrum_lab.experiments.runner import Source, carry_out, check_workers
from spectrum_lab.results.comparison import Comparison
from spectrum_lab.results.plan import Plan
from spectrum_lab.runs import training


def compare(
    agents: Agents,
    scenarios: Source | Iterable[Source] | Mapping[str, Source | Model] = "paper",
    seeds: int | Iterable[int] = 5,
    *,
    out: Source | None = None,
    steps: int | None = None,
    settings: Settings | None = None,
    price_levels: int | None = 21,
    observe_phase: bool = True,
    reward: str = "sampled",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    sweep: Sweep | None = None,
    checkpoints: int | None = None,
) -> Comparison:
    """Train every agent on every scenario with every seed, and write a report into `out`.

    Runs already in `out` with exactly these settings are reused. A run that fails does not stop
    the others; it is listed in the result's `missing`.

    Args:
        agents: names, "module:Class" or classes; a mapping gives each a label.
        scenarios: names or TOML files; a mapping gives each a label, and takes cells too.
        seeds: a count, for the seeds from 0, or the seeds themselves.
        out: by default a folder in runs/ that is named for the request, so that it resumes.
        steps: for every agent, in place of its own default.
        settings: overrides, by agent label; "steps" here is for that agent alone.
        workers: local processes; by default one per core.
        scheduler: the address of a Dask scheduler to run on instead.
        sweep: one numeric field and its values, as {"primary_rate": [6, 8]}, for each scenario.
        checkpoints: points on each curve; by default 80, and fewer with many states.
    """
    workers = check_workers(workers, scheduler)
    labelled, cells = with_settings(agents, settings), _cells(scenarios)
    swept_field = None
    points: dict[str, list[Any]] = {}
    if sweep is not None:
        swept_field, cells, points = _swept(cells, sweep)
    seeds = listed_seeds(seeds, len(labelled) * len(cells))
    observe_phase = checks.flag("observe_phase", observe_phase)

    jobs = []
    for name, cell in cells.items():
        task = Task(cell, price_levels, reward=reward, observe_phase=observe_phase)
        for label, (agent, own) in labelled.items():
            try:
                planned = training.plan(agent, own, name, task, steps, checkpoints)
            except ValueError as error:
                raise ValueError(f"{label} on {name}: {error}") from error
            jobs += [(label, planned.with_seed(seed)) for seed in seeds]
    stored = {name: cell_to_data(cell) for name, cell in cells.items()}
    plan = Plan(stored, task.price_levels, observe_phase, entries_of(jobs), swept_field, points)
    return carry_out(plan, [job for _, job in jobs], out, workers, scheduler, progress)


def _swept(
    cells: dict[str, Model], sweep: Sweep
) -> tuple[str, dict[str, Model], dict[str, list[Any]]]:
    labelled, points = {}, {}
    for name, cell in cells.items():
        field, by_value = swept(cell, sweep)
        for value, changed in by_value.items():
            label = f"{name}, {field}={value}"
            labelled[label], points[label] = changed, [name, value]
    return field, labelled, points


def scenario_labels(sources: Iterable[Source]) -> dict[str, Source]:
    """A file goes by its stem, unless that would make two scenarios share a name."""
    paths = list(dict.fromkeys(fspath(source) for source in sources))
    stems = [Path(path).stem for path in paths]
    return {
        stem if stems.count(stem) == 1 else path: path
        for stem, path in zip(stems, paths, strict=True)
    }


def _cells(scenarios: Any) -> dict[str, Model]:
    if not isinstance(scenarios, Mapping):
        given = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
        given = [scenarios] if isinstance(scenarios, str) else given
        if not all(isinstance(each, str | PathLike) for each in given):
            raise ValueError("a cell needs a name here: pass scenarios={'my cell': cell}")
        scenarios = scenario_labels(given)
    return {
        str(name): scenario(each) if isinstance(each, str | PathLike) else checked_model(each)
        for name, each in scenarios.items()
    }
