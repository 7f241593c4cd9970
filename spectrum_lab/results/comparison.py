"""A comparison as it stands in its folder, and the leaderboard that follows from it."""

import math
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from statistics import median_high

from spectrum_baselines import Score
from spectrum_baselines.baseline_table import baselines_of
from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_baselines.scoring.exact import share_of
from spectrum_env.cell_data import cell_from_data
from spectrum_env.envs.task import Task
from spectrum_env.network import Model
from spectrum_lab.formatting import figure, printable
from spectrum_lab.results.leaderboard import GOAL, Standing, as_html, as_text
from spectrum_lab.results.plan import PLAN_FILE, RUNS_FOLDER, Entry, Plan
from spectrum_lab.results.statistics import bootstrap_interval, interquartile_mean, mean_curve
from spectrum_lab.results.summarising import declined, summarise
from spectrum_lab.results.summary import Summary
from spectrum_lab.runs.record import (
    RUN_FILE,
    DamagedFileError,
    Run,
    caveats_of,
    first_to_stay,
    read_run,
)


class Comparison:
    """The results in one folder.

    Attributes:
        agents: the agents' labels.
        cells: the cell of each scenario, by name.
        runs: the finished runs, by scenario and then by agent.
        missing: the planned runs that have no result, each with its `error` if it failed.
        swept_field, swept: in a sweep, the field, and each cell's scenario and value.
        suite, mean_score: for a benchmark, its summary and each agent's one figure; else None.
    """

    def __init__(self, folder: Path, plan: Plan, results: dict[str, Run]) -> None:
        self.folder = folder
        self.price_levels = plan.price_levels
        self.observe_phase = plan.observe_phase
        self.swept_field, self.swept = plan.swept_field, plan.swept
        self.cells: dict[str, Model] = {k: cell_from_data(v) for k, v in plan.cells.items()}
        self._request = plan.suite
        labels = plan.suite.agents if plan.suite else [entry.agent for entry in plan.entries]
        self.agents = list(dict.fromkeys(labels))
        self._unfinished = [entry for entry in plan.entries if entry.folder not in results]
        self.missing = [e for e in self._unfinished if not (plan.suite and declined(e))]
        self.runs: dict[str, dict[str, list[Run]]] = {name: {} for name in self.cells}
        for entry in plan.entries:
            if entry.folder in results:
                self.runs[entry.scenario].setdefault(entry.agent, []).append(results[entry.folder])

    def __repr__(self) -> str:
        return as_text(self.leaderboard) if self.suite is None else repr(self.suite)

    def _repr_html_(self) -> str:
        if self.suite is not None:
            return self.suite._repr_html_()
        return "".join(
            f"<h4>{escape(printable(name))}</h4>{as_html(self.standings(name))}"
            for name in self.cells
        )

    @cached_property
    def suite(self) -> Summary | None:
        if self._request is None:
            return None
        baselines = [line for line in self.leaderboard if line.is_baseline]
        return summarise(self._request, self.runs, self._unfinished, baselines)

    @property
    def mean_score(self) -> dict[str, float | None] | None:
        return {row.agent: row.mean_score for row in self.suite.agents} if self.suite else None

    def standings(self, scenario: str) -> list[Standing]:
        return [line for line in self.leaderboard if line.scenario == scenario]

    @cached_property
    def leaderboard(self) -> list[Standing]:
        """Agents and baselines, best first within each scenario."""
        board = []
        for scenario, agents in self.runs.items():
            lines = self._baselines(scenario)
            lines += [self._standing(scenario, *each, lines[0].ceiling) for each in agents.items()]
            board += sorted(lines, key=lambda line: -line.profit)
        return board

    def curves(self, scenario: str) -> dict[str, list[list[CurvePoint]]]:
        """Each agent's learning curves, one per seed."""
        return {agent: [run.curve for run in runs] for agent, runs in self.runs[scenario].items()}

    def baseline_scores(self, scenario: str) -> dict[str, float]:
        return {
            line.agent: line.score
            for line in self.leaderboard
            if line.scenario == scenario and line.is_baseline and line.score is not None
        }

    def median_results(self, scenario: str) -> dict[str, Score]:
        """The final policy of each agent's median seed, where it could be read exactly."""
        medians = {
            agent: sorted(runs, key=lambda run: run.final.profit)[(len(runs) - 1) // 2].result
            for agent, runs in self.runs[scenario].items()
        }
        return {agent: result for agent, result in medians.items() if result is not None}

    def _baselines(self, scenario: str) -> list[Standing]:
        cell = self.cells[scenario]
        hides_phase = Task(cell, observe_phase=self.observe_phase).hides_phase
        baselines = baselines_of(cell, self.price_levels, hides_phase)
        best = baselines["optimal"].profit
        ceiling = share_of(baselines["ceiling"].profit, best) if "ceiling" in baselines else None
        lines = []
        for name, (profit, note, _, span) in baselines.items():
            interval = (span[0] / best, span[1] / best) if span and best else None
            score = share_of(profit, best)
            lines.append(
                Standing(scenario, name, True, score, profit, note, interval, ceiling=ceiling)
            )
        return lines

    def _standing(
        self, scenario: str, agent: str, runs: list[Run], ceiling: float | None
    ) -> Standing:
        scores = [run.final.score for run in runs if run.final.score is not None]
        steps_to_goal = median_high(run.steps_to(GOAL) or math.inf for run in runs)
        levels = runs[0].spec.env["price_levels"]
        score, notes = float(interquartile_mean(scores)) if scores else None, []
        if levels != self.price_levels:
            notes.append(f"{levels or 'all'} prices, against their own optimum")
        if any(run.result is None for run in runs):
            notes.append("simulated")
        notes += caveats_of(runs)
        ceiling = ceiling if levels == self.price_levels else None  # it holds for those prices
        if ceiling and score is not None:
            notes.append(f"{figure(score / ceiling)} of the ceiling")
        return Standing(
            scenario,
            agent,
            is_baseline=False,
            score=score,
            profit=float(interquartile_mean([run.final.profit for run in runs])),
            note=", ".join(notes),
            interval=bootstrap_interval(scores) if len(scores) > 1 else runs[0].interval,
            scores={run.spec.seed: run.final.score for run in runs},
            steps=max(run.final.steps for run in runs),
            steps_to_goal=None if steps_to_goal == math.inf else int(steps_to_goal),
            steps_to_stay=first_to_stay(mean_curve([run.curve for run in runs]), GOAL),
            cumulative_regret=float(
                interquartile_mean([run.final.cumulative_regret or 0 for run in runs])
            ),
            ceiling=ceiling,
        )


def load_comparison(folder: str | PathLike[str]) -> Comparison:
    """The results in a folder written by `compare`, finished or not, or by one `train`."""
    folder = Path(folder)
    if (folder / RUN_FILE).is_file():
        run = read_run(folder)
        spec = run.spec
        entries = [Entry(spec.agent, spec.scenario, spec.seed, "")]
        plan = Plan(
            {spec.scenario: spec.cell}, spec.env["price_levels"], spec.env["observe_phase"], entries
        )
        return Comparison(folder, plan, {"": run})
    if not (folder / PLAN_FILE).is_file():
        raise FileNotFoundError(f"{folder} holds no results: it has no {PLAN_FILE} or {RUN_FILE}")
    plan = Plan.read(folder)
    results = {}
    for entry in plan.entries:
        if (path := folder / RUNS_FOLDER / entry.folder).exists():
            try:
                results[entry.folder] = read_run(path)
            except DamagedFileError as error:
                entry.error = str(error)
    return Comparison(folder, plan, results)
