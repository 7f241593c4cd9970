"""From a benchmark's runs to its summary, and our own results, which come with the package."""

import json
import math
from collections import defaultdict
from functools import cache
from importlib.resources import files
from typing import Any

from spectrum_agents.registry import MODEL_AGENTS
from spectrum_env.files.stored import check_version
from spectrum_lab.results.drawn_summary import DrawnRow, DrawnScore, DrawnSummary, as_drawn
from spectrum_lab.results.leaderboard import count_missing
from spectrum_lab.results.manifest import Entry
from spectrum_lab.results.scenario_results import ScenarioResults
from spectrum_lab.results.suite import SUITES, DrawnSuite, Request, Suite
from spectrum_lab.results.summary import (
    BASELINE,
    CANNOT_TAKE,
    FAILED,
    NOT_RUN,
    SCORED,
    UNFINISHED,
    Row,
    Summary,
    TaskScore,
)
from spectrum_lab.results.tracks import track_of_ours
from spectrum_lab.runs.record import Run, notes_on_scores

PUBLISHED_FILES = {1: "published.json", 2: "published-2.json"}  # by the version of the suite
PUBLISHED_FORMAT = 3
NOT_SIMPLE = ("optimal", "ceiling", "filter")
DECLINED = "NotImplementedError:"


def declined(entry: Entry) -> bool:
    """A user's agent says that it cannot take a task by raising NotImplementedError."""
    return (entry.error or "").startswith(DECLINED)


def summarise(
    request: Request, scenarios: dict[str, ScenarioResults], unfinished: list[Entry]
) -> Summary:
    suite = request.suite
    runs = {name: results.runs for name, results in scenarios.items()}
    seeds_of = _planned_seeds(runs, unfinished)

    def task_score(agent: str, task: str) -> TaskScore:
        if task in request.refused.get(agent, {}):
            return TaskScore(CANNOT_TAKE, note=request.refused[agent][task])
        names = _scenarios(suite, task, seeds_of[agent])
        lost = [entry for entry in unfinished if entry.agent == agent and entry.scenario in names]
        done = [run for name in names for run in runs[name].get(agent, [])]
        scores = {run.spec.seed: scenarios[run.spec.scenario].shown_score(run) for run in done}
        caveats = notes_on_scores(done)
        if not lost:
            return TaskScore(SCORED, list(scores.values()), note=", ".join(caveats))
        forfeited = _forfeited(lost, len(lost) + len(done))
        if not (done and isinstance(suite, DrawnSuite)):
            return forfeited
        # Every run is clipped at 0, so a crash gains nothing, and need cost only that run.
        with_zeros = [scores.get(seed, 0.0) for seed in seeds_of[agent]]
        note = ", ".join([*caveats, f"a missing run counts as 0, and {forfeited.note}"])
        return DrawnScore(forfeited.status, with_zeros, note, sorted(entry.seed for entry in lost))

    rows = []
    for agent in request.agents:
        tasks = {task: task_score(agent, task) for task in request.tasks}
        own_track, learns_model = _known_by_runs(agent, runs)
        track = request.tracks.get(agent) or own_track
        seeds = seeds_of.get(agent, request.seeds)
        rows.append(row_of(suite, agent, tasks, seeds, track, learns_model))
    best_simple = {}
    for task in request.tasks:
        names = _scenarios(suite, task, request.seeds)
        best_simple[task] = _best_simple([scenarios[name] for name in names])

    statuses = {task.status for row in rows for task in row.tasks.values()}
    departures = request.departures()
    if len(set(map(tuple, seeds_of.values()))) > 1:  # as it can be in results that were joined
        departures.append("not every agent has every seed")
    departures += [f"some runs {status}" for status in (FAILED, UNFINISHED) if status in statuses]
    baseline = row_of(suite, BASELINE, best_simple, request.seeds)
    return _summary(request, departures, rows, baseline)


def row_of(
    suite: Suite,
    name: str,
    tasks: dict[str, TaskScore],
    seeds: list[int],
    track: str | None = None,
    learns_model: bool | None = None,
) -> Row:
    """With the statistics of that suite."""
    if not isinstance(suite, DrawnSuite):
        return Row(name, tasks, track, learns_model=learns_model)
    levels: dict[str, TaskScore] = {task: as_drawn(each) for task, each in tasks.items()}
    return DrawnRow(name, levels, track, seeds, learns_model=learns_model)


def _summary(request: Request, departures: list[str], rows: list[Row], baseline: Row) -> Summary:
    kind: type[Summary] = DrawnSummary if isinstance(request.suite, DrawnSuite) else Summary
    return kind(
        version=request.version,
        standard=not departures,
        departures=departures,
        tasks=request.tasks,
        seeds=request.seeds,
        steps=request.steps,
        agents=rows,
        baseline=baseline,
        published=_published_rows(request.suite, request.tasks),
    )


def _scenarios(suite: Suite, task: str, seeds: list[int]) -> list[str]:
    """One for a fixed task, and one for each seed if it is drawn."""
    return list(dict.fromkeys(suite.scenario_name(task, seed) for seed in seeds))


def _known_by_runs(
    agent: str, runs: dict[str, dict[str, list[Run]]]
) -> tuple[str | None, bool | None]:
    """For one of ours, its track, which formats before 4 lack, and whether it learns a model."""
    specs = [run.spec for by_agent in runs.values() for run in by_agent.get(agent, [])]
    track = track_of_ours(specs[0].agent, specs[0].settings) if specs else None
    return track, specs[0].agent in MODEL_AGENTS if track else None


def _planned_seeds(
    runs: dict[str, dict[str, list[Run]]], unfinished: list[Entry]
) -> dict[str, list[int]]:
    """By agent, for those that have any run."""
    planned = defaultdict(set)
    for entry in unfinished:
        planned[entry.agent].add(entry.seed)
    for by_agent in runs.values():
        for agent, seeds in by_agent.items():
            planned[agent].update(run.spec.seed for run in seeds)
    return {agent: sorted(seeds) for agent, seeds in planned.items()}


def _forfeited(lost: list[Entry], seed_count: int) -> TaskScore:
    """One lost seed forfeits the task, or an agent would gain by crashing on its bad ones."""
    errors = [entry.error for entry in lost if entry.error]
    if len(lost) == seed_count and all(map(declined, lost)):
        return TaskScore(CANNOT_TAKE, note=errors[0].removeprefix(DECLINED).strip())
    missing = count_missing(lost, seed_count, "seeds")
    if errors:
        return TaskScore(FAILED, note=f"{missing}: {errors[0]}")
    return TaskScore(UNFINISHED, note=missing)


def _best_simple(models: list[ScenarioResults]) -> TaskScore:
    """Given each of a task's models."""
    scores = []
    names = []
    for model in models:
        simple = [line for line in model.shown_lines if line.is_baseline]
        simple = [line for line in simple if line.agent not in NOT_SIMPLE]
        best = max(simple, key=lambda line: line.profit)
        scores.append(best.score or 0.0)
        names.append(best.agent)
    return TaskScore(SCORED, scores, note=" or ".join(dict.fromkeys(names)))


def read_packaged(name: str, format_version: int) -> dict[str, Any]:
    """The content of a JSON file that comes with the package."""
    data = json.loads(files("spectrum_lab.results").joinpath(name).read_text("utf-8"))
    check_version(name, data, format_version)
    return data


@cache
def published(version: int = 1) -> dict[str, Any]:
    """The content of the file with our own results on that version of the suite."""
    return read_packaged(PUBLISHED_FILES[version], PUBLISHED_FORMAT)


def _stored_row(
    suite: Suite, name: str, stored: dict[str, Any], tasks: list[str], track: str | None = None
) -> Row:
    scores = {task: TaskScore(**stored.get(task, {"status": NOT_RUN})) for task in tasks}
    learns_model = None if name == BASELINE else name in MODEL_AGENTS
    return row_of(suite, name, scores, list(suite.seeds), track, learns_model)


def _published_rows(suite: Suite, tasks: list[str]) -> list[Row]:
    """Best first, and only those that take one of the tasks."""
    if suite.version not in PUBLISHED_FILES:
        return []
    entries = published(suite.version)["agents"].items()
    rows = [_stored_row(suite, name, it["tasks"], tasks, it["track"]) for name, it in entries]
    rows = [row for row in rows if any(task.scores for task in row.tasks.values())]
    return sorted(rows, key=lambda row: math.inf if row.mean_score is None else -row.mean_score)


def published_summary(version: int = 1) -> Summary:
    """Our own results alone, as the docs show them."""
    suite = SUITES[version]
    tasks = list(suite.tasks)
    request = Request(version, [], tasks, list(suite.seeds), suite.steps, refused={})
    baseline = _stored_row(suite, BASELINE, published(version)["baseline"], tasks)
    return _summary(request, departures=[], rows=[], baseline=baseline)
