"""The page of a day's plan."""

from functools import partial
from importlib.metadata import version

from matplotlib.figure import Figure

from spectrum_lab.day_plans.findings import Findings
from spectrum_lab.day_plans.picture import day_figure
from spectrum_lab.day_plans.tables import column_groups
from spectrum_lab.formatting import html_text
from spectrum_lab.reports.html import embedded, whole_page

PICTURE = """Each column is a period. Read the price at the number of channels that are busy when a
secondary call arrives. A white column has no data. The lower panel shows the share of each period’s
primary calls that are blocked."""
TABLE = """Revenue and blocking are for each period’s mean load, as if it lasted. “On the real
clock” is the blocking as the load changes through the mean day, and calls run on from one period
into the next. “On the busiest day” is the blocking at the highest load that the period had on any
day, less what chance alone would explain. A threshold rule posts one price while fewer channels
than its threshold are busy, and otherwise rejects. The table shows the best one that keeps the
promise. Selling nothing earns nothing. The promise is “at risk” where it holds at the mean load,
but blocking on the real clock is more than 1.1 times the limit."""


def day_page(findings: Findings, figure: Figure) -> bytes:
    parts = [f"<p><b>{html_text(findings.headline)}</b></p>"]
    if findings.warnings:
        parts.append(f'<div class="missing">{_list(findings.warnings)}</div>')
    title = "Price by time of day and occupancy"
    parts += [
        f"<h3>{title}</h3><p>{PICTURE}</p>",
        embedded(figure, partial(day_figure, findings), title),
        f"<h3>Period by period</h3><p>{TABLE}</p>",
        _table(findings),
        "<h3>What was assumed</h3>",
        _list(findings.assumptions),
    ]
    kind = "a check of edited prices" if findings.checked_file else "a day’s plan"
    return whole_page(kind, parts, f"spectrum-env {version('spectrum-env')}")


def _list(sentences: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{html_text(sentence)}</li>' for sentence in sentences)}</ul>"


def _table(findings: Findings) -> str:
    groups = column_groups(findings)
    columns = [column for group in groups.values() for column in group]
    spanning = "".join(f'<th colspan="{len(group)}">{name}</th>' for name, group in groups.items())
    headings = "".join(f"<th>{column.heading}</th>" for column in columns)
    rows = [f"<tr>{spanning}</tr>", f"<tr>{headings}</tr>"]
    for period in findings.periods:
        cells = "".join(f"<td>{html_text(column.text(period))}</td>" for column in columns)
        mark = "" if period.keeps_limit else ' class="marked"'
        rows.append(f"<tr{mark}>{cells}</tr>")
    body = "\n".join(rows)
    return f'<div class="wide"><table class="figures periods">{body}</table></div>'
