import hashlib
import json
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from pytest import approx
from scipy import stats

from spectrum_env import scenario
from spectrum_env.cell_data import cell_to_data
from spectrum_lab import benchmark
from spectrum_lab.reports.style import PHONE_WIDTH, picture
from spectrum_lab.reports.suite_plot import suite_figure
from spectrum_lab.reports.suite_tables import as_latex, as_markdown
from spectrum_lab.results import suite
from spectrum_lab.results.summarising import published, published_summary
from spectrum_lab.results.summary import Row


def test_a_version_of_the_suite_never_changes():
    cells = {task: cell_to_data(scenario(task)) for task in suite.TASKS}
    choices = json.dumps([cells, suite.STEPS, suite.SEEDS, suite.PRICE_LEVELS], sort_keys=True)
    assert (suite.VERSION, hashlib.sha256(choices.encode()).hexdigest()[:16]) == (
        1,
        "3462688d0cd72785",
    )
    assert published()["suite"] == suite.VERSION


def test_only_the_whole_request_is_standard():
    whole = suite.Request(1, ["a"], list(suite.TASKS), [0, 1, 2, 3, 4], 3_000_000, {})
    assert whole.departures() == []
    assert replace(whole, seeds=[1, 2, 3, 4, 5]).departures() == ["seeds 1 to 5"]
    assert replace(whole, steps=3_000_001).departures() == ["3,000,001 steps"]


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
    scores = [stats.trim_mean(tasks[task]["scores"], 0.25) for task in suite.TASKS]
    assert " ".join(f"{score:.{decimals}f}" for score in scores) in " ".join(filter(None, texts))


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_drawing")
def test_the_published_results_are_what_this_code_gives():
    """If this fails after a change that was meant, run `./run publish`."""
    again = benchmark(
        ["differential-q", "rvi-q"], ["busy", "hidden-load"], 2, out="out", checkpoints=1
    )
    rows = [*again.suite.agents, again.suite.baseline]
    assert [list(row.tasks) for row in rows] == [["busy", "hidden-load"]] * 3
    for row in rows:
        entry = published()["agents"].get(row.agent, {"tasks": published()["baseline"]})
        for name, task in row.tasks.items():
            assert task.scores == approx(entry["tasks"][name]["scores"][:2], abs=1e-5)
