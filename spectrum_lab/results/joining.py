"""Joining results that were made at different times, or on different machines."""

import shutil
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

from spectrum_env import checks, status_line
from spectrum_env.envs.task import Task
from spectrum_lab.formatting import prices_on_offer
from spectrum_lab.results.comparison import Comparison, load_comparison
from spectrum_lab.results.manifest import RUNS_FOLDER, Entry, claimed
from spectrum_lab.results.stored_baselines import StoredBaselines
from spectrum_lab.results.suite import Request
from spectrum_lab.runs import folders
from spectrum_lab.runs.provenance.sources import first_conflict
from spectrum_lab.runs.record import RUN_FILE, Run


@dataclass(frozen=True)
class _Member:
    """One planned run, in the results that it comes from."""

    source: Comparison
    entry: Entry

    @property
    def run(self) -> Run | None:
        return self.source._results.get(self.entry.folder)

    @property
    def path(self) -> Path:
        folder = self.source.folder
        return folder / RUNS_FOLDER / self.entry.folder if self.entry.folder else folder


@dataclass
class _Agent:
    """The runs that go under one label in the joined results, by scenario and seed."""

    label: str
    source: Comparison  # the first that has it
    members: dict[tuple[str, int], _Member]
    refused: dict[str, str] = field(default_factory=dict)
    track: str | None = None


@status_line.stage("joining the results")
def join_results(results: Iterable[str | PathLike[str]], out: str | PathLike[str]) -> Comparison:
    """Copy the runs of several folders into one, so that their agents can be compared.

    Runs of the very same agent are pooled, so its seeds may be spread over the folders. Different
    agents that share a label get their folder's name added to it. No agent's code is run.

    Args:
        results: folders written by `benchmark`, or else by `compare` or `train`.
        out: the folder for the joined results. It cannot be one of `results`.

    Returns:
        The joined results. Their `pairs` compare the agents, and `write_report` writes their page.

    Raises:
        ValueError: if the folders differ in their tasks or their budgets of steps.
    """
    out = Path(out)
    if isinstance(results, str | PathLike):
        results = [results]
    paths = {Path(each).resolve(): Path(each) for each in checks.listed("results", results)}
    if not paths:
        raise ValueError("give at least one folder of results to join")
    if any(out.resolve().is_relative_to(path) for path in paths):
        raise ValueError(f"{out} is inside one of the folders to join; choose a new folder")
    sources = [load_comparison(path) for path in paths.values()]
    for other in sources[1:]:
        _check_alike(sources[0], other)

    agents = _labelled(_pooled(sources))
    with claimed(out):
        entries = [
            replace(member.entry, agent=label, folder=_copied(member, out / RUNS_FOLDER))
            for scenario in sources[0].cells
            for label, agent in agents.items()
            for (name, _), member in sorted(agent.members.items())
            if name == scenario
        ]
        replace(sources[0]._manifest, entries=entries, suite=_request(sources, agents)).write(out)
        StoredBaselines(*paths).write(out)
    return load_comparison(out)


def _check_alike(first: Comparison, other: Comparison) -> None:
    ours = _conditions(first)
    for what, value in _conditions(other).items():
        if value and ours.get(what) and value != ours[what]:
            raise ValueError(
                f"these results cannot be compared, since their {what} differ: "
                f"{first.folder} has {ours[what]}, and {other.folder} has {value}"
            )
    for name, cell in first.cells.items():
        if cell != other.cells[name]:
            raise ValueError(
                f"these results cannot be compared, since their tasks differ: {name} is not the "
                f"same cell in {first.folder} and in {other.folder}"
            )


def _conditions(results: Comparison) -> dict[str, str]:
    """All that must be the same, in words. One is empty if no run has finished to tell it."""
    manifest = results._manifest
    suite = manifest.suite
    runs = results._results.values()
    conditions = {
        "rules": f"version {suite.version} of the suite" if suite else "no benchmark",
        "tasks": ", ".join(sorted(manifest.cells)),
        "tasks' prices": prices_on_offer(manifest.price_levels),
        "tasks' rewards": " and ".join(sorted({run.spec.env["reward"] for run in runs})),
    }
    tasks = [Task(cell, observe_phase=manifest.observe_phase) for cell in results.cells.values()]
    hiding = [name for name, task in zip(results.cells, tasks, strict=True) if task.hides_phase]
    conditions["tasks' hidden phases"] = ", ".join(sorted(hiding)) or "none"
    budgets = {suite.steps} if suite else {run.spec.steps for run in runs}
    conditions["budgets"] = " and ".join(f"{steps:,} steps" for steps in sorted(budgets))
    return conditions


def _pooled(sources: list[Comparison]) -> list[_Agent]:
    agents: list[_Agent] = []
    for source in sources:
        suite = source._manifest.suite
        for label in source.agents:
            entries = (entry for entry in source._manifest.entries if entry.agent == label)
            members = {(each.scenario, each.seed): _Member(source, each) for each in entries}
            refused = suite.refused.get(label, {}) if suite else {}
            track = suite.tracks.get(label) if suite else None
            new = _Agent(label, source, members, refused, track)
            same = next((agent for agent in agents if _are_same(agent, new)), None)
            if same is None:
                agents.append(new)
                continue
            same.track = _shared_track(same, new)
            for place, member in members.items():
                # A run that one folder has yet to do may be done in another, but a failure stands.
                known = same.members.get(place)
                if known is None or member.entry.error or not (known.run or known.entry.error):
                    same.members[place] = member
    return agents


def _shared_track(first: _Agent, second: _Agent) -> str | None:
    """The track of an agent whose runs are pooled. One declaration serves for all of them."""
    if first.track and second.track and first.track != second.track:
        raise ValueError(
            f"{first.label} is one agent, but is declared {second.track} in {second.source.folder} "
            f"and {first.track} before that; repeat one benchmark command with the right --track"
        )
    return first.track or second.track


def _are_same(first: _Agent, second: _Agent) -> bool:
    """Whether they have one label, code and settings, and the same result for any shared seed."""
    if first.label != second.label or first.refused.keys() != second.refused.keys():
        return False
    runs = [
        [run for member in agent.members.values() if (run := member.run)]
        for agent in (first, second)
    ]
    latest = {run.spec.scenario: run for run in runs[0]}
    by_seed = {(run.spec.scenario, run.spec.seed): run for run in runs[0]}
    comparable = [run for run in runs[1] if run.spec.scenario in latest]
    for run in comparable:
        twin = by_seed.get((run.spec.scenario, run.spec.seed))
        if twin is not None and twin.curve != run.curve:
            return False
        if not _have_same_code(run, latest[run.spec.scenario]):
            return False
    return bool(comparable) or not (first.members or second.members)


def _have_same_code(first: Run, second: Run) -> bool:
    is_same_request = replace(first.spec, seed=0) == replace(second.spec, seed=0)
    return is_same_request and first_conflict([first.sources, second.sources]) is None


def _labelled(agents: list[_Agent]) -> dict[str, _Agent]:
    labels = [agent.label for agent in agents]
    labelled = {}
    for agent in agents:
        label = agent.label
        if labels.count(label) > 1:
            label = f"{label} ({agent.source.folder})"
            while label in labels:  # as from an earlier join
                label += "'"
        labelled[label] = agent
    return labelled


def _request(sources: list[Comparison], agents: dict[str, _Agent]) -> Request | None:
    requests = [source._manifest.suite for source in sources if source._manifest.suite]
    if not requests:
        return None
    return replace(
        requests[0],
        agents=list(agents),
        seeds=sorted({seed for request in requests for seed in request.seeds}),
        refused={label: agent.refused for label, agent in agents.items()},
        tracks={label: agent.track for label, agent in agents.items() if agent.track},
    )


def _copied(member: _Member, runs_folder: Path) -> str:
    """Copy a run's folder, unless it is there already. Returns its name there."""
    run = member.run
    target = runs_folder / (member.entry.folder or (run.spec.folder_name if run else ""))
    if run is None:  # another agent may have a finished run of that name
        return f"{target.name}-missing"
    content = (member.path / RUN_FILE).read_bytes()
    for taken in runs_folder.glob(f"{target.name}*/{RUN_FILE}"):
        if taken.read_bytes() == content:
            return taken.parent.name
    target = folders.next_free(target)
    partial = folders.new_partial(target)
    shutil.copytree(member.path, partial, symlinks=True, dirs_exist_ok=True)
    partial.rename(target)
    return target.name
