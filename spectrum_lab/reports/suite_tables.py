"""A benchmark's summary as Markdown and LaTeX, in which users' names stay plain text."""

import re
from collections.abc import Callable
from typing import NamedTuple

from spectrum_lab.formatting import Table, to_markdown
from spectrum_lab.reports.latex import latex_text
from spectrum_lab.results.suite import SUITES
from spectrum_lab.results.summary import ScoreCell, ScoreLine, ScoreTable, Summary

SIGNATURE = "a negative or missing score counts as 0."
# A file is known to be ours by its caption, as it is now or as version 0.3 wrote it.
SIGNATURES = (SIGNATURE, "the mean floors each task at 0.")


def reading_notes(summary: Summary) -> str:
    """How to read the summary's figures, in any of its forms."""
    suite = SUITES[summary.version]
    sentences = ["A score is the interquartile mean over seeds, and 1 is optimal."]
    if "hidden-load" in summary.tasks:
        sentences.append("On hidden-load, 1 is the ceiling: the most possible without the phase.")
    sentences += [
        f"In the mean over tasks, {SIGNATURE}",
        f"Published rows always have {suite.steps:,} steps and {len(suite.seeds)} seeds.",
    ]
    return " ".join(sentences)


def _caption(summary: Summary) -> str:
    intervals = "The brackets hold 95% intervals."
    return f"spectrum-env. {summary.title()}. {reading_notes(summary)} {intervals}"


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", text)


def as_markdown(summary: Summary, with_intervals: bool = True) -> str:
    table = ScoreTable.of(summary)
    rows = []
    for section in table.sections:
        if section.heading:
            rows.append([f"**{section.heading}**", *[""] * (len(table.headings) - 1)])
        for line in section.lines:
            rows.append(line._replace(name=_markdown_text(line.name)).texts(with_intervals))
    rules = ["---"] + ["--:"] * (len(table.headings) - 1)
    return to_markdown(Table(table.headings, rows), rules)


def as_latex(summary: Summary) -> str:
    """Scores, with their intervals on a smaller line beneath, so that nine tasks fit a page."""
    table = ScoreTable.of(summary)
    rows = [_latex_row(table.headings) + r" \midrule"]
    for section in table.sections:
        if section.heading:
            span = rf"\multicolumn{{{len(table.headings)}}}{{l}}{{\emph{{{section.heading}}}}}"
            rows += [r"\midrule", _latex_row([span])]
        for line in section.lines:
            rows += _latex_rows(line)
    return "\n".join([
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table}",
        rf"\caption{{{latex_text(_caption(summary))}}}",
        r"\smallskip\centering",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",  # shrinks, never grows
        rf"\begin{{tabular}}{{l{'r' * (len(table.headings) - 1)}}} \toprule",
        *rows,
        r"\bottomrule \end{tabular}}",
        *(rf"\par{{\footnotesize {latex_text(note)}}}" for note in summary.notes()),
        r"\end{table}",
        "",
    ])  # fmt: skip


def _latex_rows(line: ScoreLine) -> list[str]:
    scores = [_latex_number(cell.score_text()) for cell in line.cells]
    rows = [_latex_row([latex_text(line.name), *scores])]
    if any(cell.interval for cell in line.cells):
        rows.append(_latex_row(["", *map(_latex_interval, line.cells)]))
    return rows


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex_interval(cell: ScoreCell) -> str:
    if not cell.interval:
        return ""
    return rf"\tiny [{_latex_number(cell.interval_text(between=', '))}]"


def _latex_number(text: str) -> str:
    return text.replace("-", "$-$").replace("–", "--")


def _markdown_file(summary: Summary) -> str:
    notes = "".join(f"\n{_markdown_text(note)}\n" for note in summary.notes())
    return f"{_caption(summary)}\n\n{as_markdown(summary)}{notes}"


class TableFile(NamedTuple):
    name: str
    language: str
    render: Callable[[Summary], str]


TABLE_FILES = (
    TableFile("summary.md", "Markdown", _markdown_file),
    TableFile("summary.tex", "LaTeX", as_latex),
)
