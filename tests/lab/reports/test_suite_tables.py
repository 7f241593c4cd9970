"""A benchmark's summary in each of its tables, and as a picture."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest
from scipy import stats

from spectrum_lab.reports.style import PHONE_WIDTH, picture
from spectrum_lab.reports.suite_plot import suite_figure
from spectrum_lab.reports.suite_tables import as_latex, as_markdown
from spectrum_lab.results.suite import VERSION_1
from spectrum_lab.results.summarising import published, published_summary
from spectrum_lab.results.summary import Row, ScoreCell


def test_names_stay_text_in_every_table():
    ours = published_summary()
    name = r"[x] <b>a|b</b> & 5% $\input{f}_"
    summary = replace(ours, agents=[Row(name, ours.published[0].tasks)])
    assert "<b>" not in summary._repr_html_()
    assert r"| \[x\] \<b\>a\|b\</b\> \& 5% \$\\input{f}\_ |" in as_markdown(summary)
    assert r"\& 5\% \$\textbackslash{}input\{f\}\_ & " in as_latex(summary)
    assert "bid-price (published)" in repr(summary)


@pytest.mark.parametrize(("width", "decimals"), [(9, 3), (PHONE_WIDTH, 2)])
def test_the_picture_shows_names_as_text_and_each_task_s_score(width, decimals):
    ours = published_summary()
    name = r"<b>a</b> & $x_1$ 5%"
    (theirs,) = (row for row in ours.published if row.agent == "bid-price")
    summary = replace(ours, agents=[Row(name, theirs.tasks)], published=[])
    drawing = ElementTree.fromstring(picture(suite_figure(summary, width), "svg"))
    texts = [each.text for each in drawing.findall(".//{*}text")]
    assert name in texts
    tasks = published()["agents"]["bid-price"]["tasks"]
    scores = [stats.trim_mean(tasks[task]["scores"], 0.25) for task in VERSION_1.tasks]
    assert " ".join(f"{score:.{decimals}f}" for score in scores) in " ".join(filter(None, texts))


@pytest.mark.parametrize(
    ("cell", "html"),
    [
        (ScoreCell(0.9, (0.85, 0.95)), "0.900<br><small>[0.850, 0.950]</small>"),
        (ScoreCell(-61.4, (-103.9, -18.84)), "-61.400<br><small>[-104, -18.8]</small>"),
        (ScoreCell(None, None, "cannot take"), "0<br><small>cannot take</small>"),
        (ScoreCell(None, None, "not run"), "not run"),
    ],
)
def test_the_small_print_beneath_a_score_is_short(cell, html):
    assert cell.html() == html
