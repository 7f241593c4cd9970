"""The page of a day's plan."""

from functools import partial
from importlib.metadata import version

from matplotlib.figure import Figure

from spectrum_lab.day_plans.findings import Findings, column_groups
from spectrum_lab.day_plans.picture import day_figure
from spectrum_lab.formatting import heading_row, html_row, html_text
from spectrum_lab.reports.html import embedded, whole_page

PICTURE = """Each column is one period of the day. The top panel shows your own (primary) calls.
To find the price for a secondary call, go up that period’s column in the middle panel, to the
number of channels that are busy. The bottom panel shows the share of your own calls that find every
channel busy. Calls that are sold late in one period can add to the blocking in the next."""
TABLE = """“Blocking” is the share of the period’s primary calls that are blocked, {scope}. Like the
revenue, it is computed on the real clock, where the load keeps changing and calls carry over from
one period into the next. “At steady loads” is the same share if each day’s calls were spread evenly
over the period, and the period went on for ever. “On the worst day” is the highest share on any one
day.</p>
<p>For comparison, the table also shows the best threshold policy that keeps the same limit. Such a
policy posts one price while the occupancy is below its threshold, and otherwise rejects. Its
revenue is given as a share of what the prices above earn, with both at steady loads."""


def day_page(findings: Findings, figure: Figure) -> bytes:
    parts = [f"<p><b>{html_text(findings.headline)}</b></p>"]
    if findings.warnings:
        parts.append(f'<div class="missing">{_list(findings.warnings)}</div>')
    title = "The day at a glance"
    parts += [
        f"<h3>{title}</h3><p>{PICTURE}</p>",
        embedded(figure, partial(day_figure, findings), title),
        f"<h3>Period by period</h3><p>{TABLE.format(scope=findings.scope)}</p>",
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
    rows = [f'<tr class="headings">{spanning}</tr>', heading_row(each.heading for each in columns)]
    full_headings = [
        f"{name}: {column.heading.lower()}" if name else column.heading
        for name, group in groups.items()
        for column in group
    ]
    for period in findings.periods:
        cells = (html_text(column.text(period)) for column in columns)
        rows.append(html_row(full_headings, cells, "" if period.keeps_limit else "marked"))
    return f'<div class="wide"><table class="cards figures periods">{"".join(rows)}</table></div>'
