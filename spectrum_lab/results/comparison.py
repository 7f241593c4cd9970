"""A comparison as it stands in its folder, and the leaderboard that follows from it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path

from spectrum_baselines import Score
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_env.arrays import Floats
from spectrum_env.cell_data import cell_from_data
from spectrum_env.network import Model
from spectrum_lab.formatting import html_text, printable
from spectrum_lab.results.leaderboard import (
    CEILING_SCALE,
    CEILING_SCALE_AND_REGRET,
    Standing,
    as_html,
    as_text,
    count_missing,
)
from spectrum_lab.results.manifest import MANIFEST_FILE, RUNS_FOLDER, Entry, Manifest
from spectrum_lab.results.pairs import Contestant, Pair, pairs_of, pairs_with_published, suite_pairs
from spectrum_lab.results.scenario_results import ScenarioResults
from spectrum_lab.results.score_arrays import array_of_columns, array_of_row, published_arrays
from spectrum_lab.results.stored_baselines import StoredBaselines
from spectrum_lab.results.suite import VERSION_1
from spectrum_lab.results.summarising import declined, summarise
from spectrum_lab.results.summary import Summary
from spectrum_lab.results.used_versions import UsedVersions
from spectrum_lab.runs.record import RUN_FILE, DamagedFileError, Run, read_run

ScoreOf = Callable[[ScenarioResults, Run], float]


class Comparison:
    """The results in one folder, as `compare`, `benchmark` and `load_comparison` return them.

    It prints as its leaderboard, or for a benchmark as its summary.

    With `--json`, a command prints its `leaderboard`, `pairs`, `published_pairs`, `missing` and
    `reused`, and a benchmark adds `suite` and `mean_score`. The key "report" is the report's path.

    Args:
        folder: where the results are.
        plan: the runs that were asked for.
        results: the runs that have finished, by the name of their folder.

    Attributes:
        folder: where the results and their report are.
        agents: the agents' labels.
        cells: the cell of each scenario, by name. In version 2 of the suite each draw is a
            scenario, with a name such as "noise-3, draw 0".
        runs: the finished runs, by scenario and then by agent.
        missing: the planned runs that have no result, each with its `error` if it failed.
        reused: how many runs the last command found finished in the folder, and did not train.
        price_levels: the number of prices on offer; None if any price was allowed.
        observe_phase: whether agents were shown the phase of a changing load.
        swept_field: in a sweep, the field that was changed; else None.
        swept: in a sweep, the scenario and the field's value for each name in `cells`.
    """

    def __init__(self, folder: Path, plan: Manifest, results: dict[str, Run]) -> None:
        self.folder = folder
        self.reused = plan.reused
        self.price_levels = plan.price_levels
        self.observe_phase = plan.observe_phase
        self.swept_field = plan.swept_field
        self.swept = plan.swept
        self.cells: dict[str, Model] = {
            name: cell_from_data(data) for name, data in plan.cells.items()
        }
        self._manifest = plan
        self._results = results
        self._baselines = StoredBaselines(folder)
        labels = plan.suite.agents if plan.suite else [entry.agent for entry in plan.entries]
        self.agents = list(dict.fromkeys(labels))
        self._unfinished = [entry for entry in plan.entries if entry.folder not in results]
        self.missing = _missing(plan, self._unfinished)
        self.runs: dict[str, dict[str, list[Run]]] = {name: {} for name in self.cells}
        finished = [entry for entry in plan.entries if entry.folder in results]
        notes = _notes_on_code(finished, results)
        for entry in finished:
            run = results[entry.folder]
            run = replace(run, notes=run.notes + notes[entry.agent])
            self.runs[entry.scenario].setdefault(entry.agent, []).append(run)

    def __repr__(self) -> str:
        text = self._leaderboard_text() if self.suite is None else repr(self.suite)
        return f"{text}\n{reuse_notice(self.reused)}." if self.reused else text

    def _repr_html_(self) -> str:
        notice = f"<p>{reuse_notice(self.reused)}.</p>" if self.reused else ""
        if self.suite is not None:
            return notice + self.suite._repr_html_()
        parts = [notice]
        for name, results in self._scenarios.items():
            parts += [f"<h4>{html_text(name)}</h4>", as_html(results.shown_lines)]
            if results.scale:
                parts.append(f"<p>{CEILING_SCALE_AND_REGRET}</p>")
        return "".join(parts)

    def _leaderboard_text(self) -> str:
        scenarios = self._scenarios.values()
        lines = [as_text([line for results in scenarios for line in results.shown_lines])]
        if hidden := [printable(results.name) for results in scenarios if results.scale]:
            lines.append(f"{', '.join(hidden)}: {CEILING_SCALE}")
        return "\n".join(lines)

    @cached_property
    def suite(self) -> Summary | None:
        """For a benchmark, each agent's score on each task; else None."""
        if self._manifest.suite is None:
            return None
        return summarise(self._manifest.suite, self._scenarios, self._unfinished)

    @property
    def mean_score(self) -> dict[str, float | None] | None:
        """For a benchmark, each agent's mean score over the tasks, by label; else None."""
        if self.suite is None:
            return None
        return {row.agent: row.mean_score for row in self.suite.agents}

    @cached_property
    def leaderboard(self) -> list[Standing]:
        """Agents and baselines, best first within each scenario.

        Under a hidden load, the score that is printed for a line is its `share_of_ceiling`.
        """
        return [line for results in self._scenarios.values() for line in results.lines]

    @cached_property
    def _scenarios(self) -> dict[str, ScenarioResults]:
        request = self._manifest.suite
        return {
            name: ScenarioResults(
                name=name,
                cell=cell,
                price_levels=self.price_levels,
                baselines=self._baseline_standings(name),
                runs=self.runs[name],
                lost=[entry for entry in self._unfinished if entry.scenario == name],
                is_version_1=request is not None and request.version == VERSION_1.version,
            )
            for name, cell in self.cells.items()
        }

    def _baseline_standings(self, scenario: str) -> list[Standing]:
        cell = self.cells[scenario]
        return self._baselines.of(scenario, cell, self.price_levels, self.observe_phase)

    def _store_baselines(self) -> None:
        for scenario in self.cells:
            self._baseline_standings(scenario)
        self._baselines.write(self.folder)

    @cached_property
    def pairs(self) -> list[Pair]:
        """For each pair of agents, how likely the first is to do better, and by how much."""
        return self._pairs(ScenarioResults.share_of_optimum)

    @cached_property
    def _shown_pairs(self) -> list[Pair]:
        """They differ from `pairs` only under a hidden load, and never in a benchmark."""
        return self._pairs(ScenarioResults.shown_score)

    def _pairs(self, score_of: ScoreOf) -> list[Pair]:
        notes = self._missing_runs()
        if self.suite is not None:
            return suite_pairs(self.suite.agents, notes)
        contestants = []
        for agent, note in notes.items():
            by_seed = self._scores_of(agent, score_of)
            scores = {name: list(seeds.values()) for name, seeds in by_seed.items()}
            contestants.append(Contestant(agent, scores, note))
        return pairs_of(contestants)

    @cached_property
    def published_pairs(self) -> list[Pair]:
        """For a benchmark with the suite's budget, each agent against each published one."""
        return [] if self.suite is None else pairs_with_published(self.suite, self._missing_runs())

    def _missing_runs(self) -> dict[str, str]:
        """A note for each agent, which is empty if it has all its runs."""
        notes = {}
        for agent in self.agents:
            planned = sum(entry.agent == agent for entry in self._manifest.entries)
            missing = [entry for entry in self.missing if entry.agent == agent]
            notes[agent] = count_missing(missing, planned, "runs")
        return notes

    def _scores_of(self, agent: str, score_of: ScoreOf) -> dict[str, dict[int, float]]:
        """Outside a benchmark: by seed, on each scenario where there is anything to earn."""
        scores = {}
        for scenario, results in self._scenarios.items():
            if results.optimal.profit > 0:
                own = results.runs.get(agent, [])
                scores[scenario] = {run.spec.seed: score_of(results, run) for run in own}
        return scores

    def score_arrays(self, published: bool = False) -> dict[str, Floats]:
        """Each agent's scores as an array of seeds by tasks, which is the form that rliable takes.

        The scores are not clipped. In a benchmark, the columns are `suite.tasks`, and whatever the
        summary counts as 0 is 0, such as a task that the agent cannot take. Elsewhere the columns
        are `cells`. Any other run that has no score is NaN. In version 2 the columns include the
        families size and limit, which the mean score leaves out.

        Args:
            published: whether to add the published agents of a benchmark, under names such as
                "apo (published)". One that was not run on all the tasks is left out.

        Returns:
            An array for each agent's label, with a row for each of its seeds, from the lowest.

        Raises:
            ValueError: with `published`, unless this is a benchmark with the suite's budget.
        """
        arrays = {agent: self._score_array(agent) for agent in self.agents}
        rivals = published_arrays(self.suite) if published else {}
        for name in rivals:
            if name in arrays:
                raise ValueError(f"your label {name!r} is also the name of a published agent")
        return arrays | rivals

    def _score_array(self, agent: str) -> Floats:
        seeds = sorted({entry.seed for entry in self._manifest.entries if entry.agent == agent})
        if self.suite is None:
            scores = self._scores_of(agent, ScenarioResults.share_of_optimum)
            return array_of_columns([scores.get(scenario, {}) for scenario in self.cells], seeds)
        (row,) = (row for row in self.suite.agents if row.agent == agent)
        scored_seeds = {
            scenario: [run.spec.seed for run in runs.get(agent, [])]
            for scenario, runs in self.runs.items()
        }
        return array_of_row(row, seeds or self.suite.seeds, scored_seeds)

    def standings(self, scenario: str) -> list[Standing]:
        """One scenario's part of the leaderboard.

        Args:
            scenario: a name in `cells`.

        Returns:
            A line for each agent and baseline, with the most profitable first.
        """
        return [line for line in self.leaderboard if line.scenario == scenario]

    def curves(self, scenario: str) -> dict[str, list[list[CurvePoint]]]:
        """The learning curves on one scenario, in the form that `plot_learning_curves` takes.

        For an agent with memory, every point but the last measures its decisions in training,
        exploratory ones included. So its curve may jump at the end.

        Args:
            scenario: a name in `cells`.

        Returns:
            By each agent's label, a curve for each of its seeds.
        """
        return {agent: [run.curve for run in runs] for agent, runs in self.runs[scenario].items()}

    def baseline_scores(self, scenario: str) -> dict[str, float]:
        """The baselines of one scenario, in the form that `plot_learning_curves` takes.

        Args:
            scenario: a name in `cells`.

        Returns:
            Each baseline's share of the optimal profit, by name. It is empty if that profit is 0.
        """
        return {
            line.agent: line.score
            for line in self.standings(scenario)
            if line.is_baseline and line.score is not None
        }

    def median_results(self, scenario: str) -> dict[str, Score]:
        """A typical final policy of each agent, for `plot_prices` and the plots like it.

        Args:
            scenario: a name in `cells`.

        Returns:
            By each agent's label, the exact score of its seed with the median profit, or the lower
            of the middle two. An agent is left out if that seed was simulated.
        """
        results = {}
        for agent, runs in self.runs[scenario].items():
            by_profit = sorted(runs, key=lambda run: run.net_profit)
            median = by_profit[(len(runs) - 1) // 2]
            if median.result is not None:
                results[agent] = median.result
        return results


def reuse_notice(reused: int) -> str:
    runs = "1 run was" if reused == 1 else f"{reused:,} runs were"
    them = "it" if reused == 1 else "them"
    return f"{runs} reused; --fresh (fresh=True in Python) trains {them} again"


def _missing(plan: Manifest, unfinished: list[Entry]) -> list[Entry]:
    """In a benchmark, nothing is missing of a task that an agent declines with every seed."""
    if plan.suite is None:
        return unfinished
    task_of = plan.suite.suite.task_of
    taken = {(each.agent, task_of(each.scenario)) for each in plan.entries if not declined(each)}
    return [each for each in unfinished if (each.agent, task_of(each.scenario)) in taken]


def _notes_on_code(finished: list[Entry], results: dict[str, Run]) -> dict[str, tuple[str, ...]]:
    """For each agent. A script that is edited while its command goes on is two agents in one."""
    used: dict[str, UsedVersions] = defaultdict(UsedVersions)
    notes: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for entry in finished:
        run = results[entry.folder]
        conflict = used[entry.agent].first_conflict(run)
        used[entry.agent].add(run)
        if conflict and not notes[entry.agent]:
            notes[entry.agent] = (f"its runs used different versions of {conflict}",)
    for agent, versions in used.items():
        if len(versions.pythons) > 1:
            notes[agent] += (f"its runs used Python {' and '.join(sorted(versions.pythons))}",)
    return notes


def load_comparison(folder: str | PathLike[str]) -> Comparison:
    """Read stored results, without training anything or running any agent's code.

    Args:
        folder: one written by `compare` or `benchmark`, finished or not, or by one `train`.

    Returns:
        The results. Runs that failed, are unfinished or are damaged are listed in its `missing`.

    Raises:
        FileNotFoundError: if the folder holds no results.
    """
    folder = Path(folder)
    if not folder.exists():
        raise FileNotFoundError(f"{folder} does not exist")
    if (folder / RUN_FILE).is_file():
        return _of_one_run(folder)
    if not (folder / MANIFEST_FILE).is_file():
        raise FileNotFoundError(
            f"{folder} holds no results: it has no {MANIFEST_FILE} or {RUN_FILE}"
        )
    manifest = Manifest.read(folder)
    results = {}
    for entry in manifest.entries:
        path = folder / RUNS_FOLDER / entry.folder
        if (path / RUN_FILE).exists():
            try:
                results[entry.folder] = read_run(path)
            except DamagedFileError as error:
                entry.error = str(error)
    return Comparison(folder, manifest, results)


def _of_one_run(folder: Path) -> Comparison:
    run = read_run(folder)
    spec = run.spec
    entry = Entry(agent=spec.agent, scenario=spec.scenario, seed=spec.seed, folder="")
    manifest = Manifest(
        cells={spec.scenario: spec.cell},
        price_levels=run.env["price_levels"],
        observe_phase=spec.env["observe_phase"],
        entries=[entry],
    )
    return Comparison(folder, manifest, {entry.folder: run})
