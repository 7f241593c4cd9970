"""The commands for many runs: `benchmark`, `compare` and `report`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spectrum_env.draws.families import FAMILIES
from spectrum_lab.cli import options
from spectrum_lab.cli.cell_flags import CellFlags, cell_flags, note_unmeasured, sweep_from
from spectrum_lab.cli.options import DEFAULT_SCENARIO, OptionWithNames
from spectrum_lab.results.suite import DEFAULT_SUITE

if TYPE_CHECKING:
    from spectrum_lab.results.comparison import Comparison


@options.command()
@click.argument("agents", nargs=-1, required=True)
@click.option(
    "--suite",
    type=int,
    default=DEFAULT_SUITE.version,
    show_default=True,
    help="The version of the suite. Version 1 has nine fixed tasks. Version 2 draws a new model "
    "for every seed, in seven families of four levels each.",
)
@click.option(
    "--task",
    "tasks",
    multiple=True,
    metavar="NAME",
    help="Run only this task. Repeat the flag for more tasks. Version 1 has "
    f"{', '.join(DEFAULT_SUITE.tasks)}. Version 2 has the families {', '.join(FAMILIES)}. Name a "
    "family, or one of its levels, as in noise-3.",
)
@click.option(
    "--steps",
    type=options.Count(),
    help="How many environment steps each run may take. A level of the family data keeps its own "
    "budget, if that is smaller.  [default: 3000000 in version 1, and 1000000 in version 2]",
)
@click.option(
    "--track",
    "tracks",
    multiple=True,
    metavar="[LABEL=]TRACK",
    help="Declare the track of your own agent. It is general if the agent uses only "
    "observations, rewards and spaces, and informed if it is told anything about the "
    "model.",
)
@options.assignments
@options.checkpoints
@options.many_runs
@options.as_json
def benchmark(
    agents: tuple[str, ...],
    tasks: tuple[str, ...],
    tracks: tuple[str, ...],
    assignments: tuple[str, ...],
    seeds: int,
    first_seed: int,
    as_json: bool,
    **passed_on: Any,
) -> None:
    """Run AGENTS on the standard suite, and report each one's mean score.

    To run your own training script, give its module and function, and declare its track:

    \b
        spectrum-env benchmark my_script:train --suite 2 --track general

    An agent may also be module:Class, such as stable_baselines3:PPO, or one of ours: {agents}. To
    give an agent a label, write LABEL=AGENT.

    For a quick try, give --task, --seeds or --steps. The result is then marked as not the standard
    suite. If a benchmark is interrupted, repeat the command to finish it.
    """
    from spectrum_lab.experiments import benchmarking

    labelled = _labelled(agents)
    settings = _settings(labelled, assignments)
    chosen_seeds = _seeds(first_seed, seeds)
    comparison = benchmarking.benchmark(
        labelled, tasks or None, chosen_seeds, settings=settings, track=_track(tracks), **passed_on
    )
    _answer(comparison, as_json)
    _fail_if_runs_did(comparison)


@options.command()
@click.argument("agents", nargs=-1, required=True)
@click.option(
    "--scenario",
    "scenarios",
    cls=OptionWithNames,
    multiple=True,
    metavar="NAME|FILE",
    help=f"{options.SCENARIO_HELP} Repeat the flag for more scenarios.",
)
@cell_flags
@options.training
@options.sweep
@options.many_runs
@options.as_json
def compare(
    agents: tuple[str, ...],
    scenarios: tuple[str, ...],
    flags: CellFlags,
    assignments: tuple[str, ...],
    hide_phase: bool,
    seeds: int,
    first_seed: int,
    sweep: str | None,
    as_json: bool,
    **passed_on: Any,
) -> None:
    """Train AGENTS on scenarios of your choice, and compare them with the baselines.

    \b
        spectrum-env compare rvi-q bid-price --scenario paper --scenario busy

    An agent may be module:function for your own training script, module:Class for your own class
    or one from Stable-Baselines3, or one of ours: {agents}.

    To give an agent a label, write LABEL=AGENT. To change a setting of only that agent, use --set
    LABEL.KEY=VALUE. If a comparison is interrupted, repeat the command to finish it.
    """
    from spectrum_lab.experiments import comparing

    labelled = _labelled(agents)
    if passed_on["steps"] is not None and "steps" in options.settings_from(assignments):
        raise ValueError("give either --steps or --set steps, not both")
    settings = _settings(labelled, assignments)
    chosen_seeds = _seeds(first_seed, seeds)
    sources = comparing.scenario_labels(scenarios or [DEFAULT_SCENARIO])
    draws = comparing.draws_of(sources, flags.draw)
    cells = {name: replace(flags, draw=draws[name]).cell(sources[name]) for name in sources}
    for name, cell in cells.items():
        note_unmeasured(cell, passed_on["price_levels"], f"on {name}, ")

    comparison = comparing.compare(
        labelled,
        cells,
        chosen_seeds,
        settings=settings,
        observe_phase=not hide_phase,
        sweep=sweep_from(sweep, flags),
        **passed_on,
    )
    _answer(comparison, as_json)
    _fail_if_runs_did(comparison)


@options.command()
@click.argument("folder", type=options.FOLDER, nargs=-1, required=True)
@click.option(
    "--out", type=options.FOLDER, help="When joining several folders, a new folder for the result."
)
@click.option(
    "--task",
    metavar="NAME",
    help="For version 2 of the suite, write a page about the runs on one model of this task.",
)
@click.option("--draw", type=options.Count(), help="Which model of --task that page is about.")
@options.as_json
def report(
    folder: tuple[Path, ...], out: Path | None, task: str | None, draw: int | None, as_json: bool
) -> None:
    """Write the report for finished results again, or join several results.

    FOLDER was written by benchmark, compare or train. With several folders and --out, their runs
    are copied into one new folder, whose report compares all their agents. The folders must have
    the same tasks and the same number of steps.
    """
    from spectrum_lab import join_results, load_comparison, write_report
    from spectrum_lab.cli.output import terminal

    if out is None and len(folder) > 1:
        raise click.UsageError("to join several folders, give a new one for the result with --out")
    comparison = load_comparison(folder[0]) if out is None else join_results(folder, out)
    page = write_report(comparison, task=task, draw=draw)
    if task is None:
        _answer(comparison, as_json)
    elif as_json:
        terminal.show_json({"report": str(page)})
    else:
        terminal.say(f"Report: {page}")


def _labelled(agents: tuple[str, ...]) -> dict[str, str]:
    labelled: dict[str, str] = {}
    for given in agents:
        label, _, agent = given.rpartition("=")
        label = label or agent
        if labelled.setdefault(label, agent) != agent:
            raise ValueError(f"two agents are labelled {label!r}")
    return labelled


def _settings(labels: Iterable[str], assignments: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    """One agent's own setting wins over one for all, in whatever order they were typed."""
    settings: dict[str, dict[str, Any]] = {}
    given = options.settings_from(assignments)
    for key in sorted(given, key=lambda key: "." in key):
        owner, _, name = key.rpartition(".")
        owners = [owner] if owner else labels
        for label in owners:
            settings.setdefault(label, {})[name] = given[key]
    return settings


def _track(declared: tuple[str, ...]) -> str | dict[str, str] | None:
    """One track for all of the user's agents, or one for each label."""
    by_label: dict[str, str] = {}
    for given in declared:
        label, _, track = given.rpartition("=")
        if by_label.setdefault(label, track) != track:
            raise ValueError(f"--track gives {label or 'your agents'} two tracks; use LABEL=TRACK")
    if "" not in by_label:
        return by_label or None
    if len(by_label) > 1:
        raise ValueError("give either one --track for all your agents, or LABEL=TRACK for each")
    return by_label[""]


def _seeds(first: int, count: int) -> range:
    from spectrum_env import checks
    from spectrum_lab.experiments.requests import MAX_RUNS

    return range(first, first + checks.integer("--seeds", count, 1, MAX_RUNS))


def _fail_if_runs_did(comparison: "Comparison") -> None:
    from spectrum_env.checks import how_many
    from spectrum_lab.results.leaderboard import describe_missing
    from spectrum_lab.results.manifest import RUNS_FOLDER
    from spectrum_lab.runs.folders import LOG_FILE

    if comparison.missing:
        first = comparison.missing[0]
        log = comparison.folder / RUNS_FOLDER / first.folder / LOG_FILE
        details = log if log.exists() else comparison.folder / "errors"
        runs = how_many(len(comparison.missing), "run")
        raise click.ClickException(f"{runs} failed; {describe_missing(first)}; see {details}")


def _answer(comparison: "Comparison", as_json: bool) -> None:
    from spectrum_lab.cli.output import comparisons, terminal

    if as_json:
        terminal.show_json(comparisons.comparison_json(comparison))
    else:
        comparisons.show_comparison(comparison)
