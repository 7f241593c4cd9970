"""The tables in the docs that are made from the published results."""

import re
from collections.abc import Callable

import dials

from spectrum_baselines import score, solve_discounted
from spectrum_env import scenario
from spectrum_env.draws.families import FAMILIES, by_family
from spectrum_lab.formatting import NO_VALUE, Table, to_markdown
from spectrum_lab.results import summarising
from spectrum_lab.results.hardness import HEADINGS, hardness_of
from spectrum_lab.results.suite import DEFAULT_SUITE, VERSION_2
from spectrum_lab.results.summary import (
    CANNOT_TAKE,
    NOT_RUN,
    ScoreCell,
    ScoreLine,
    ScoreTable,
    TaskScore,
)

PPO_DISCOUNT = 0.995
HARDEST_CELLS = ("edge", "large")
# By their labels in published.json.
ABLATIONS = {
    "ppo": f"**`ppo`**, with γ = {PPO_DISCOUNT}",
    "ppo-0.9999": "with γ = 0.9999",
    "sales": "with sale credit",
    "sales-0.9999": "with γ = 0.9999 and sale credit",
    "relu-0.9999": "with γ = 0.9999 and ReLU",
    "relu-sales": "with ReLU and sale credit",
    "relu-sales-0.9999": "with γ = 0.9999, ReLU and sale credit",
    "apo": "**`apo`**",
    "unscaled": "without scaling advantages by state",
    "actor-critic": "**`actor-critic`**",
    "discounted": "with a discounted TD(0) critic",
    "every-step": "without sale credit",
    "event-model": "**`event-model`**",
    "unpooled": "without pooling",
}


def score_text(cell: ScoreCell) -> str:
    if cell.status == CANNOT_TAKE:
        return NO_VALUE
    if cell.score is None:
        return cell.status
    return cell.score_text().replace("-", "−")


def interval_text(cell: ScoreCell) -> str:
    return cell.interval_text().replace("-", "−")


def suite_table(
    version: int, headings: list[str], texts: Callable[[ScoreLine], list[str]]
) -> Table:
    """A line for each agent, under the name of its track."""
    rows = []
    for section in ScoreTable.of(summarising.published_summary(version)).sections:
        if section.heading:
            track, _, _ = section.heading.partition(":")
            rows.append([f"**{track}**", *[""] * len(headings)])
        rows += [[line.name, *texts(line)] for line in section.lines]
    return Table(["Agent", *headings], rows)


def headline_table() -> Table:
    def texts(line: ScoreLine) -> list[str]:
        mean, *_, losing = line.cells
        return [score_text(mean), interval_text(mean), score_text(losing)]

    return suite_table(2, ["Mean score", "95% interval", "Runs that lose money"], texts)


def scores_and_intervals(version: int) -> str:
    """The table of scores, and below it one of their intervals, which opens on request."""
    _, *headings = ScoreTable.of(summarising.published_summary(version)).headings
    scores = suite_table(version, headings, lambda line: [*map(score_text, line.cells)])

    def intervals_of(line: ScoreLine) -> list[str]:
        return [interval_text(cell) for cell in line.cells if not cell.is_share]

    scored = headings[: 1 + len(FAMILIES)] if version == 2 else headings
    intervals = suite_table(version, scored, intervals_of)
    return (
        f"{to_markdown(scores)}\n"
        "<details><summary>Show the 95% intervals</summary>\n\n"
        f"{to_markdown(intervals)}\n"
        "</details>\n\n"
    )


def hardness_table() -> Table:
    rows = [[f"`{task}`", *hardness_of(task).texts()] for task in DEFAULT_SUITE.tasks]
    return Table(["Task", *HEADINGS], rows)


def families_table() -> Table:
    rows = []
    for name, family in FAMILIES.items():
        values = [f"{value:,g}" for value in family.values]
        rows.append([f"`{name}`", family.description, family.dial, " · ".join(values)])
    return Table(["Family", "What it tests", "The dial", "Levels 1 to 4"], rows)


def dials_table() -> Table:
    measured = summarising.published(2)["dials"]
    rows = []
    for family, tasks in by_family(VERSION_2.tasks).items():
        description, _, text = dials.MEASURES[family]
        rows.append([f"`{family}`: {description}", *(text(measured[task]) for task in tasks)])
    return Table(["Family and measure", *(f"Level {level}" for level in range(1, 5))], rows)


def discounted_optimum(task: str) -> ScoreCell:
    cell = scenario(task)
    optimum = solve_discounted(cell, PPO_DISCOUNT, DEFAULT_SUITE.price_levels)
    return ScoreCell(score(optimum, cell).score, None)


def published_score(label: str, task: str) -> ScoreCell:
    entries = summarising.published()["agents"] | summarising.published()["ablations"]
    stored = entries[label]["tasks"].get(task, {"status": NOT_RUN})
    return ScoreCell.of_task(TaskScore(**stored))


def ablations_table() -> Table:
    optimum = f"the discounted optimum for γ = {PPO_DISCOUNT}"
    lines = {optimum: [discounted_optimum(task) for task in HARDEST_CELLS]}
    for label, name in ABLATIONS.items():
        lines[name] = [published_score(label, task) for task in HARDEST_CELLS]
    rows = [
        [name, *(text(cell) for cell in cells for text in (score_text, interval_text))]
        for name, cells in lines.items()
    ]
    headings = [heading for task in HARDEST_CELLS for heading in (f"`{task}`", "95% interval")]
    return Table(["Policy", *headings], rows)


def with_tables(text: str) -> str:
    """A page of the docs, with the current table at each place that is marked for one."""
    tables = {
        "families": to_markdown(families_table(), has_figures=False),
        "dials": to_markdown(dials_table()),
        "headline": to_markdown(headline_table()),
        "drawn": scores_and_intervals(2),
        "results": scores_and_intervals(1),
        "hardness": to_markdown(hardness_table()),
        "ablations": to_markdown(ablations_table()),
    }

    def filled(found: re.Match[str]) -> str:
        return found["start"] + tables[found["name"]] + found["end"]

    marked = r"(?P<start><!-- published: (?P<name>\w+) -->\n).*?(?P<end><!-- end -->)"
    return re.sub(marked, filled, text, flags=re.DOTALL)
