"""From a benchmark's runs to its summary, and our own results, which are kept in published.json."""

import json
import math
from collections import defaultdict
from functools import cache
from importlib.resources import files
from typing import Any

from spectrum_env.files.stored import check_version
from spectrum_lab.results.leaderboard import Standing, count_missing
from spectrum_lab.results.manifest import Entry
from spectrum_lab.results.suite import SUITES, Request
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

PUBLISHED_FILE = "published.json"
PUBLISHED_FORMAT = 3
NOT_SIMPLE = ("optimal", "ceiling", "filter")
DECLINED = "NotImplementedError:"


def declined(entry: Entry) -> bool:
    """A user's agent says that it cannot take a task by raising NotImplementedError."""
    return (entry.error or "").startswith(DECLINED)


def summarise(
    request: Request,
    runs: dict[str, dict[str, list[Run]]],
    unfinished: list[Entry],
    baselines: list[Standing],
) -> Summary:
    """`runs` are by task and then by agent, and `baselines` are those of every task."""
    baselines_by_task = {
        task: {line.agent: line for line in baselines if line.scenario == task}
        for task in request.tasks
    }

    def task_score(agent: str, task: str) -> TaskScore:
        if task in request.refused.get(agent, {}):
            return TaskScore(CANNOT_TAKE, note=request.refused[agent][task])
        lost = [entry for entry in unfinished if entry.agent == agent and entry.scenario == task]
        seeds = runs[task].get(agent, [])
        if lost:
            return _forfeited(lost, len(lost) + len(seeds))
        optimal = baselines_by_task[task]["optimal"]
        scores = [run_score(optimal, run) for run in seeds]
        return TaskScore(SCORED, scores, note=", ".join(notes_on_scores(seeds)))

    rows = []
    for agent in request.agents:
        tasks = {task: task_score(agent, task) for task in request.tasks}
        rows.append(Row(agent, tasks, request.tracks.get(agent) or _track_by_runs(agent, runs)))
    statuses = {task.status for row in rows for task in row.tasks.values()}
    departures = request.departures()
    if _seeds_differ(runs, unfinished):
        departures.append("not every agent has every seed")
    departures += [f"some runs {status}" for status in (FAILED, UNFINISHED) if status in statuses]
    best_simple = {task: _best_simple(baselines_by_task[task]) for task in request.tasks}
    has_published_rows = request.version == published()["suite"]
    return Summary(
        version=request.version,
        standard=not departures,
        departures=departures,
        tasks=request.tasks,
        seeds=request.seeds,
        steps=request.steps,
        agents=rows,
        baseline=Row(BASELINE, best_simple),
        published=_published_rows(request.tasks) if has_published_rows else [],
    )


def _track_by_runs(agent: str, runs: dict[str, dict[str, list[Run]]]) -> str | None:
    """Results from before format 4 hold no tracks, but a run tells if the agent is one of ours."""
    specs = [run.spec for by_agent in runs.values() for run in by_agent.get(agent, [])]
    return track_of_ours(specs[0].agent, specs[0].settings) if specs else None


def _seeds_differ(runs: dict[str, dict[str, list[Run]]], unfinished: list[Entry]) -> bool:
    """They can, in results that were joined."""
    planned = defaultdict(set)
    for entry in unfinished:
        planned[entry.agent].add(entry.seed)
    for by_agent in runs.values():
        for agent, seeds in by_agent.items():
            planned[agent].update(run.spec.seed for run in seeds)
    return len(set(map(frozenset, planned.values()))) > 1


def _forfeited(lost: list[Entry], seed_count: int) -> TaskScore:
    """One lost seed forfeits the task, or an agent would gain by crashing on its bad ones."""
    errors = [entry.error for entry in lost if entry.error]
    if len(lost) == seed_count and all(map(declined, lost)):
        return TaskScore(CANNOT_TAKE, note=errors[0].removeprefix(DECLINED).strip())
    missing = count_missing(lost, seed_count, "seeds")
    if errors:
        return TaskScore(FAILED, note=f"{missing}: {errors[0]}")
    return TaskScore(UNFINISHED, note=missing)


def _best_simple(baselines: dict[str, Standing]) -> TaskScore:
    simple = [line for name, line in baselines.items() if name not in NOT_SIMPLE]
    best = max(simple, key=lambda line: line.profit)
    score = _suite_score(baselines["optimal"], best.profit, regret=0.0)
    return TaskScore(SCORED, [score], note=best.agent)


def run_score(optimal: Standing, run: Run) -> float:
    """A run's score on the scale that all agents share, given the line of its task's optimum."""
    return _suite_score(optimal, run.net_profit, run.final.regret)


def _suite_score(optimal: Standing, profit: float, regret: float) -> float:
    """Fewer prices than the suite's do not lower the bar, and more of them raise it."""
    return profit / max(optimal.profit, profit + regret) / (optimal.ceiling or 1.0)


@cache
def published() -> dict[str, Any]:
    """The content of published.json."""
    data = json.loads(files("spectrum_lab.results").joinpath(PUBLISHED_FILE).read_text("utf-8"))
    check_version(PUBLISHED_FILE, data, PUBLISHED_FORMAT)
    return data


def _row(name: str, stored: dict[str, Any], tasks: list[str], track: str | None = None) -> Row:
    scores = {task: TaskScore(**stored.get(task, {"status": NOT_RUN})) for task in tasks}
    return Row(name, scores, track)


def _published_rows(tasks: list[str]) -> list[Row]:
    """Best first, and only those that take one of the tasks."""
    entries = published()["agents"].items()
    rows = [_row(name, entry["tasks"], tasks, entry["track"]) for name, entry in entries]
    rows = [row for row in rows if any(task.scores for task in row.tasks.values())]
    return sorted(rows, key=lambda row: math.inf if row.mean_score is None else -row.mean_score)


def published_summary() -> Summary:
    """Our own results alone, as the docs show them."""
    suite = SUITES[published()["suite"]]
    tasks = list(suite.tasks)
    return Summary(
        version=suite.version,
        standard=True,
        departures=[],
        tasks=tasks,
        seeds=list(suite.seeds),
        steps=suite.steps,
        agents=[],
        baseline=_row(BASELINE, published()["baseline"], tasks),
        published=_published_rows(tasks),
    )
