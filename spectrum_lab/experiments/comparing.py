"""A comparison of agents × scenarios × seeds, with every choice left to the user."""

from collections.abc import Iterable, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

from spectrum_env import checks, status_line
from spectrum_env.cell_data import cell_to_data
from spectrum_env.envs.task import Task
from spectrum_env.network import Model, checked_model
from spectrum_env.scenarios import ONLY_DRAWN, is_drawn, scenario
from spectrum_env.sweeps import Sweep, swept
from spectrum_lab.experiments.requests import (
    Agents,
    Settings,
    labelled_jobs,
    listed_seeds,
    with_settings,
)
from spectrum_lab.experiments.runner import Options, Source, carry_out
from spectrum_lab.results.comparison import Comparison
from spectrum_lab.results.manifest import Manifest
from spectrum_lab.runs.jobs import plan_jobs

Scenarios = Source | Iterable[Source] | Mapping[str, Source | Model]


class _Cells(NamedTuple):
    """The cells to run on, by name. In a sweep, `swept` has each one's scenario and value."""

    by_name: dict[str, Model]
    swept_field: str | None
    swept: dict[str, list[Any]]


def compare(
    agents: Agents,
    scenarios: Scenarios = "paper",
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
    fresh: bool = False,
    report: bool = True,
    draw: int | None = None,
) -> Comparison:
    """Train every agent on every scenario with every seed, and write a report into `out`.

    Runs already in `out` with exactly these settings are reused, and counted in the result's
    `reused`. A run that fails does not stop the others; it is listed in the result's `missing`.

    Args:
        agents: names of our agents, training functions or classes, or "module:name" for either. A
            mapping gives each a label.
        scenarios: names or TOML files; a mapping gives each a label, and takes cells too.
        seeds: a count, for the seeds from 0, or the seeds themselves.
        out: by default a folder in runs/ that is named for the request, so that it resumes.
        steps: environment steps for every agent, in place of its own default.
        settings: changes to each agent's settings, by its label. "steps" is allowed here too.
        price_levels: how many evenly spaced prices there are; None allows any price.
        observe_phase: whether agents see the phase of a changing load.
        reward: "sampled" for the money of each step, or "expected" for its mean.
        workers: the number of local processes; by default one per core.
        scheduler: the address of a Dask scheduler to run on instead.
        progress: whether to show progress on standard error.
        sweep: one numeric field and its values, as {"primary_rate": [6, 8]}, for each scenario.
        checkpoints: points on each learning curve; by default 80, and fewer with many states.
        fresh: whether to train again even the runs that could be reused.
        report: False writes no report, figures or CSV files, which saves seconds in a search.
        draw: the model that all seeds get on each drawn scenario, such as "noise-3".

    Returns:
        The results. Their `leaderboard` ranks the agents and the baselines on each scenario.
    """
    options = Options(out, workers, scheduler, progress, fresh, report)
    requested = with_settings(agents, settings)
    cells = _with_sweep(_named_cells(scenarios, draw), sweep)
    seeds = listed_seeds(seeds, len(requested) * len(cells.by_name))
    observe_phase = checks.flag("observe_phase", observe_phase)

    tasks = {
        name: Task(cell, price_levels, reward=reward, observe_phase=observe_phase)
        for name, cell in cells.by_name.items()
    }
    planned = {}
    for label, (agent, own_settings) in requested.items():
        with status_line.stage(f"planning the runs of {label}", shown=progress):
            planned[label] = plan_jobs(agent, own_settings, tasks, steps, checkpoints, label=label)
        for name, refusal in planned[label].refusals.items():
            raise ValueError(f"{label} on {name}: {refusal}")
    jobs = labelled_jobs(planned, dict.fromkeys(tasks, seeds))
    manifest = Manifest(
        cells={name: cell_to_data(cell) for name, cell in cells.by_name.items()},
        price_levels=next(iter(tasks.values())).price_levels,  # as checked
        observe_phase=observe_phase,
        entries=[each.entry() for each in jobs],
        swept_field=cells.swept_field,
        swept=cells.swept,
    )
    return carry_out(manifest, [each.job for each in jobs], options)


def _with_sweep(cells: dict[str, Model], sweep: Sweep | None) -> _Cells:
    if sweep is None:
        return _Cells(cells, swept_field=None, swept={})
    by_name = {}
    points = {}
    for scenario_name, cell in cells.items():
        field, by_value = swept(cell, sweep)
        for value, changed in by_value.items():
            name = f"{scenario_name}, {field}={value}"
            by_name[name] = changed
            points[name] = [scenario_name, value]
    return _Cells(by_name, swept_field=field, swept=points)


def scenario_labels(sources: Iterable[Source]) -> dict[str, Source]:
    """A file goes by its stem, unless that would make two scenarios share a name."""
    paths = list(dict.fromkeys(fspath(source) for source in sources))
    stems = [Path(path).stem for path in paths]
    return {
        stem if stems.count(stem) == 1 else path: path
        for stem, path in zip(stems, paths, strict=True)
    }


def draws_of(sources: Mapping[str, object], draw: int | None) -> dict[str, int | None]:
    """By label, the draw for each scenario that is drawn, and None for each that is fixed."""
    if draw is not None and not any(map(is_drawn, sources.values())):
        raise ValueError(f"these scenarios are all fixed, and {ONLY_DRAWN}")
    return {label: draw if is_drawn(source) else None for label, source in sources.items()}


def _named_cells(scenarios: Scenarios, draw: int | None) -> dict[str, Model]:
    if isinstance(scenarios, Mapping):
        draws = draws_of(scenarios, draw)
        return {str(name): _as_model(given, draws[name]) for name, given in scenarios.items()}
    if isinstance(scenarios, str) or not isinstance(scenarios, Iterable):
        sources: list[Source] = [scenarios]
    else:
        sources = list(scenarios)
    if not all(isinstance(source, str | PathLike) for source in sources):
        raise ValueError("a cell needs a name here: pass scenarios={'my cell': cell}")
    return _named_cells(scenario_labels(sources), draw)


def _as_model(given: Source | Model, draw: int | None) -> Model:
    return scenario(given, draw=draw) if isinstance(given, str | PathLike) else checked_model(given)
