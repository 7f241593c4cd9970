"""Every run of suite version 2, in a folded table for each family and in a CSV file."""

from html import escape
from itertools import product

from spectrum_env.draws.families import DRAWN_TASKS, FAMILIES
from spectrum_lab.formatting import NO_VALUE, CsvTable, figure, heading_row, html_row, html_text
from spectrum_lab.reports import captions
from spectrum_lab.reports.presentation import presentation_of
from spectrum_lab.results.comparison import Comparison
from spectrum_lab.results.drawn_summary import DrawnSummary, finished_scores
from spectrum_lab.results.suite import SUITES
from spectrum_lab.results.summary import ScoreCell

SCORES_COLUMNS = ("scenario", "agent", "seed", "family", "task", "dial", "score")


def runs_section(comparison: Comparison, summary: DrawnSummary) -> list[str]:
    command = f"spectrum-env report FOLDER --task {summary.tasks[0]} --draw {summary.seeds[0]}"
    parts = [f"<h3>Every run</h3><p>{captions.EVERY_RUN}</p><pre>{command}</pre>"]
    for family, tasks in summary.families.items():
        heading = f"<b>{family}</b>. {escape(FAMILIES[family].description)}"
        tables = "".join(_level(comparison, summary, task) for task in tasks)
        parts.append(f"<details><summary>{heading}</summary>{tables}</details>")
    return parts


def _level(comparison: Comparison, summary: DrawnSummary, task: str) -> str:
    suite = SUITES[summary.version]
    rows = [*summary.agents, summary.baseline]
    columns = [finished_scores(row, task) for row in rows]
    lines = []
    for seed in summary.seeds:
        model = comparison.cells[suite.scenario_name(task, seed)]
        scores = [figure(column[seed]) if seed in column else NO_VALUE for column in columns]
        description = presentation_of(model).describe(comparison.price_levels)
        lines.append([f"draw {seed}", *scores, html_text(description)])
    headings = ["Run", *(html_text(row.agent) for row in rows), "Model"]
    means = [ScoreCell.of_task(row.tasks[task]).html() for row in rows]
    lines.append(["clipped mean", *means, ""])
    body = heading_row(headings) + "".join(html_row(headings, line) for line in lines)
    return f'<h4>{task}</h4><div class="wide"><table class="cards runs">{body}</table></div>'


def scores_table(summary: DrawnSummary) -> CsvTable:
    """Each finished run's score on the suite's scale, before it is clipped."""
    suite = SUITES[summary.version]
    lines = []
    for row, task in product(summary.agents, summary.tasks):
        family = DRAWN_TASKS[task].family
        dial = summary._dial(task)
        for seed, score in finished_scores(row, task).items():
            scenario = suite.scenario_name(task, seed)
            lines.append([scenario, row.agent, seed, family, task, dial, score])
    return CsvTable(SCORES_COLUMNS, lines)
