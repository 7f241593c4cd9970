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

    A run that fails does not stop the others. It is listed in the result's `missing`, and its
    traceback is in its output.log or in errors/. The results do not depend on the number of
    workers.

    **Reuse**

    A finished run in `out` is reused, and counted in the result's `reused`, if its agent, settings,
    steps, seed and cell are the same, and if none of these has changed:

    - your source files, which are the script and each of your modules that it imports;
    - the files that the run read, unless it had written them itself;
    - the packages that it imported;
    - the environment variables that your code names in a string, such as "AGENT_LEVEL" or
      f"AGENT_{key}".

    Otherwise the run is moved to set-aside/, and done again. The check misses a variable whose name
    is computed or stands only in a configuration file. It also misses a file that only compiled
    code or another program opens, and a new file that the script finds by listing a folder or by
    testing whether it exists. If in doubt, pass `fresh=True`.

    If you use the same folder for other agents, the report shows only those of the latest call. The
    earlier runs are kept, and are reused if you ask for them again.

    **An agent that is passed as an object**

    A function or class behaves as if you had called it there and then. The run's process imports
    your modules, and gives them the top-level values that they have in your process. So if you set
    `config.LEVEL = 13` before the call, the run sees 13. A setting inside an installed library,
    such as `torch.set_default_dtype`, is not carried over, so make it within your function.

    Such an agent is identified by its bytecode and by those values. So if you join results from two
    versions of Python, it counts as two agents. Give it as "my_script:train" to avoid that.

    **On a cluster**

    If a worker shares your disk, your script runs there in your current folder. If not, it runs in
    a temporary copy of these files, and only what it writes in `run.folder` comes back:

    - your source files, and the other files of your own packages;
    - the files that the script reads as it is imported, if they lie in your current folder or
      beside your source files;
    - any file or folder whose relative path is a string in your code, or the value of a setting.

    Beside the source files, at most 100 MB is sent, the smallest files first. Put larger data on
    the workers yourself, and give its absolute path. If a script goes on without a file that was
    not sent, its score gets a note.

    Each environment variable that your code names has the value that it has here, and all others
    are the worker's own. The values are not stored with the results. A variable whose name is
    computed is not sent, so pass such a value as a setting.

    The call waits until workers arrive, and the runs of a lost worker are done again. A finished
    run is reused later only if this machine has the same libraries and files as the worker had.

    Args:
        agents: names of our agents, training functions or classes, or "module:name" for either. A
            mapping gives each a label.
        scenarios: names or TOML files; a mapping gives each a label, and takes cells too. A run
            stores its cell as data, so first turn a demand function into a table, with
            `cell.demand.to_table()`.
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
        sweep: one numeric field and its values, as {"primary_rate": [6, 8]}, for each scenario. The
            field may be one of the cell or of its demand curve. If the load changes, it is set in
            every phase.
        checkpoints: points on each learning curve; by default 80, and fewer with many states.
        fresh: whether to train again even the runs that could be reused.
        report: False writes no report, figures or CSV files, which saves seconds in a search. It
            also removes any earlier report from `out`.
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
