"""Joining results that were made at different times, or on different machines.

Runs with the same label, code and settings are pooled. Runs with different versions of a library
count as two agents, unless they were made under different versions of Python. Each Python needs its
own builds of the libraries, so those runs are pooled, with a note.
"""

import shutil
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from spectrum_env import checks, status_line
from spectrum_env.envs.task import Task
from spectrum_lab.formatting import prices_on_offer
from spectrum_lab.results.comparison import Comparison, load_comparison
from spectrum_lab.results.manifest import RUNS_FOLDER, Entry, claimed
from spectrum_lab.results.stored_baselines import StoredBaselines
from spectrum_lab.results.suite import Request
from spectrum_lab.results.used_versions import UsedVersions
from spectrum_lab.runs import folders
from spectrum_lab.runs.record import RUN_FILE, Run, RunSpec


@dataclass(frozen=True)
class _Member:
    """One planned run, in the results that it comes from."""

    source: Comparison
    entry: Entry

    @property
    def run(self) -> Run | None:
        return self.source._results.get(self.entry.folder)

    @property
    def task(self) -> str:
        """Its scenario, whichever draw of it this is."""
        request = self.source._manifest.suite
        return request.suite.task_of(self.entry.scenario) if request else self.entry.scenario

    @property
    def path(self) -> Path:
        folder = self.source.folder
        return folder / RUNS_FOLDER / self.entry.folder if self.entry.folder else folder


@dataclass
class _Agent:
    """The runs that go under one label in the joined results, by scenario and seed."""

    label: str
    source: Comparison  # the first that has it
    refused: dict[str, str]
    track: str | None
    members: dict[tuple[str, int], _Member] = field(default_factory=dict)
    specs: dict[str, RunSpec] = field(default_factory=dict)  # by task, less what a seed changes
    versions: UsedVersions = field(default_factory=UsedVersions)

    def add(self, member: _Member) -> None:
        """A run that one folder has yet to do may be done in another, but a failure stands."""
        place = (member.entry.scenario, member.entry.seed)
        known = self.members.get(place)
        if known is None or member.entry.error or not (known.run or known.entry.error):
            self.members[place] = member
        if run := member.run:
            self.specs[member.task] = replace(run.spec, seed=0, scenario="", cell={})
            self.versions.add(run)

    def is_same_as(self, other: "_Agent") -> bool:
        """Whether they have one code and settings, and the same result for any shared seed."""
        if self.refused.keys() != other.refused.keys():
            return False
        shared_tasks = self.specs.keys() & other.specs.keys()
        if any(self.specs[name] != other.specs[name] for name in shared_tasks):
            return False
        for place, member in other.members.items():
            if member.run is None:
                continue
            twin = self.members[place].run if place in self.members else None
            if twin is not None and not _have_same_curve(twin, member.run):
                return False
            if self.versions.first_conflict(member.run):
                return False
        return bool(shared_tasks) or not (self.members or other.members)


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
    conditions = _conditions(sources[0])
    for other in sources[1:]:
        _check_alike(sources[0], conditions, other)
    cells = _all_cells(sources)

    agents = _labelled(_pooled(sources))
    with claimed(out):
        entries = [
            replace(member.entry, agent=label, folder=_copied(member, out / RUNS_FOLDER))
            for label, agent in agents.items()
            for _, member in sorted(agent.members.items())
        ]
        places = {scenario: place for place, scenario in enumerate(cells)}
        entries.sort(key=lambda entry: places[entry.scenario])
        request = _request(sources, agents)
        first = sources[0]._manifest
        replace(first, cells=cells, entries=entries, suite=request, reused=0).write(out)
        StoredBaselines(*paths).write(out)
    return load_comparison(out)


def _check_alike(first: Comparison, ours: dict[str, str], other: Comparison) -> None:
    """`ours` are the `_conditions` of the first."""
    for what, value in _conditions(other).items():
        if value and ours.get(what) and value != ours[what]:
            raise ValueError(
                f"these results cannot be compared, since their {what} differ: "
                f"{first.folder} has {ours[what]}, and {other.folder} has {value}"
            )


def _all_cells(sources: list[Comparison]) -> dict[str, dict[str, Any]]:
    """As a manifest keeps them. In a drawn suite, each seed brings its own."""
    first_with: dict[str, Comparison] = {}
    for source in sources:
        for name, cell in source.cells.items():
            first = first_with.setdefault(name, source)
            if cell != first.cells[name]:
                raise ValueError(
                    f"these results cannot be compared, since their tasks differ: {name} is not "
                    f"the same cell in {first.folder} and in {source.folder}"
                )
    return {name: source._manifest.cells[name] for name, source in first_with.items()}


def _conditions(results: Comparison) -> dict[str, str]:
    """All that must be the same, in words. One is empty if no run has finished to tell it."""
    manifest = results._manifest
    suite = manifest.suite
    runs = results._results.values()
    conditions = {
        "rules": f"version {suite.version} of the suite" if suite else "no benchmark",
        "tasks": ", ".join(sorted(suite.tasks if suite else manifest.cells)),
        "tasks' prices": prices_on_offer(manifest.price_levels),
        "tasks' rewards": " and ".join(sorted({run.spec.env["reward"] for run in runs})),
    }
    if suite is None:
        shown = manifest.observe_phase
        tasks = {name: Task(cell, observe_phase=shown) for name, cell in results.cells.items()}
        hiding = [name for name, task in tasks.items() if task.hides_phase]
        conditions["tasks' hidden phases"] = ", ".join(sorted(hiding)) or "none"
    budgets = {suite.steps} if suite else {run.spec.steps for run in runs}
    conditions["budgets"] = " and ".join(f"{steps:,} steps" for steps in sorted(budgets))
    return conditions


def _pooled(sources: list[Comparison]) -> list[_Agent]:
    agents = []
    by_label: dict[str, list[_Agent]] = defaultdict(list)
    for source in sources:
        for new in _agents_of(source):
            same = next((agent for agent in by_label[new.label] if agent.is_same_as(new)), None)
            if same is None:
                agents.append(new)
                by_label[new.label].append(new)
                continue
            same.track = _shared_track(same, new)
            for member in new.members.values():
                same.add(member)
    return agents


def _agents_of(source: Comparison) -> Iterable[_Agent]:
    suite = source._manifest.suite
    agents = {}
    for label in source.agents:
        refused = suite.refused.get(label, {}) if suite else {}
        track = suite.tracks.get(label) if suite else None
        agents[label] = _Agent(label, source, refused, track)
    for entry in source._manifest.entries:
        agents[entry.agent].add(_Member(source, entry))
    return agents.values()


def _shared_track(first: _Agent, second: _Agent) -> str | None:
    """The track of an agent whose runs are pooled. One declaration serves for all of them."""
    if first.track and second.track and first.track != second.track:
        raise ValueError(
            f"{first.label} is one agent, but is declared {second.track} in {second.source.folder} "
            f"and {first.track} before that; repeat one benchmark command with the right --track"
        )
    return first.track or second.track


def _have_same_curve(first: Run, second: Run) -> bool:
    """To within rounding, which differs between builds of the libraries."""
    if len(first.curve) != len(second.curve):
        return False
    ours, theirs = np.array([first.curve, second.curve], float)  # with NaN for None
    return np.allclose(ours, theirs, rtol=1e-6, equal_nan=True)


def _labelled(agents: list[_Agent]) -> dict[str, _Agent]:
    labels = Counter(agent.label for agent in agents)
    labelled = {}
    for agent in agents:
        label = agent.label
        if labels[label] > 1:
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
    for candidate in folders.numbered(target):
        if not candidate.exists():
            break
        if (candidate / RUN_FILE).is_file() and (candidate / RUN_FILE).read_bytes() == content:
            return candidate.name
    target = candidate
    partial = folders.new_partial(target)
    shutil.copytree(member.path, partial, symlinks=True, dirs_exist_ok=True)
    partial.rename(target)
    return target.name
