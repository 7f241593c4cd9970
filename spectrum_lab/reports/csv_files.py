"""A comparison as tidy CSV files: one row for each observation."""

from collections.abc import Iterable

from spectrum_env.network import Model
from spectrum_lab.formatting import CsvTable, to_csv
from spectrum_lab.reports.blocking import blocking_csv
from spectrum_lab.reports.cells.presentation import PRICES_COLUMNS, PRICES_FILE
from spectrum_lab.reports.drawn_runs import scores_table
from spectrum_lab.reports.presentation import presentation_of
from spectrum_lab.results.comparison import Comparison
from spectrum_lab.results.drawn_summary import DrawnSummary
from spectrum_lab.results.leaderboard import GOAL, Standing
from spectrum_lab.runs.record import Run

STEPS_TO_GOAL = f"steps_to_{GOAL}"
STAYS = f"stays_at_{GOAL}_from"
LEADERBOARD_COLUMNS = (
    "scenario", "agent", "is_baseline", "score", "score_low", "score_high", "profit", "seeds",
    "steps", STEPS_TO_GOAL, "cumulative_regret", "note", STAYS, "share_of_ceiling",
)  # fmt: skip
RUN_COLUMNS = ("scenario", "agent", "seed")  # these start every row about one run
POINT_COLUMNS = ("steps", "score", "profit", "regret", "cumulative_regret")
CURVE_COLUMNS = (*POINT_COLUMNS, "share_of_ceiling")
FINAL_COLUMNS = (*POINT_COLUMNS, STEPS_TO_GOAL, "exact", STAYS, "share_of_ceiling")
# These files are written even if no run has a row for them.
STANDARD_FILES = {
    "runs.csv": FINAL_COLUMNS,
    "curves.csv": CURVE_COLUMNS,
    PRICES_FILE: PRICES_COLUMNS,
}


def csv_files(comparison: Comparison) -> dict[str, bytes]:
    """The content of each file, by name."""
    leaderboard = _File(comparison, LEADERBOARD_COLUMNS)
    for line in comparison.leaderboard:
        leaderboard.add(line.scenario, _leaderboard_row(line))
    files = {"leaderboard.csv": leaderboard}
    for name, columns in STANDARD_FILES.items():
        files[name] = _File(comparison, [*RUN_COLUMNS, *columns])

    for scenario, agent, run in _all_runs(comparison):
        shares = comparison._scenarios[scenario].shares_of_ceiling(run)
        for name, table in _run_tables(run, shares, comparison.cells[scenario]).items():
            if name not in files:
                files[name] = _File(comparison, [*RUN_COLUMNS, *table.columns])
            for row in table.rows:
                files[name].add(scenario, [scenario, agent, run.spec.seed, *row])
    contents = {name: file.content() for name, file in files.items()}
    if isinstance(comparison.suite, DrawnSummary):
        contents["scores.csv"] = to_csv(scores_table(comparison.suite))
    return contents


class _File:
    """The rows of one file. In a sweep, each ends with the value of the swept field."""

    def __init__(self, comparison: Comparison, columns: Iterable[str]) -> None:
        self._comparison = comparison
        self._columns = list(columns)
        if comparison.swept_field:
            self._columns.append(comparison.swept_field)
        self._rows: list[list[object]] = []

    def add(self, scenario: str, row: list[object]) -> None:
        if self._comparison.swept_field:
            _, value = self._comparison.swept[scenario]
            row = [*row, value]
        self._rows.append(row)

    def content(self) -> bytes:
        return to_csv(CsvTable(self._columns, self._rows))


def _leaderboard_row(line: Standing) -> list[object]:
    low, high = line.interval or (None, None)
    return [
        line.scenario,
        line.agent,
        line.is_baseline,
        line.score,
        low,
        high,
        line.profit,
        len(line.scores),
        line.steps,
        line.steps_to_goal,
        line.cumulative_regret,
        line.note,
        line.steps_to_stay,
        line.share_of_ceiling,
    ]


def _all_runs(comparison: Comparison) -> list[tuple[str, str, Run]]:
    """Each run, after its scenario and its agent's label."""
    return [
        (scenario, agent, run)
        for scenario, agents in comparison.runs.items()
        for agent, seeds in agents.items()
        for run in seeds
    ]


def _run_tables(run: Run, shares: list[float | None], model: Model) -> dict[str, CsvTable]:
    """One run's rows, by file name. `shares` has the share of the ceiling at each point."""
    is_exact = run.result is not None
    final = [*run.final, run.steps_to(GOAL), is_exact, run.steps_to_stay(GOAL), shares[-1]]
    curve = [[*point, share] for point, share in zip(run.curve, shares, strict=True)]
    tables = {
        "runs.csv": CsvTable(FINAL_COLUMNS, [final]),
        "curves.csv": CsvTable(CURVE_COLUMNS, curve),
    }
    if run.result is not None:
        tables |= presentation_of(model).csv_tables(run.result)
        tables |= blocking_csv(model, run.result)
    return tables
