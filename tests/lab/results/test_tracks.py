"""Which track an agent is in, and how each output sets it beside the best of that track."""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import SAMPLE_AGENTS, TESTS, stamps

from spectrum_lab import benchmark, join_results, load_comparison
from spectrum_lab.cli.output.comparisons import _agent_table
from spectrum_lab.experiments.requests import tracks_by_label, with_settings
from spectrum_lab.reports.style import picture
from spectrum_lab.reports.suite_plot import suite_figure
from spectrum_lab.reports.suite_tables import as_latex, as_markdown
from spectrum_lab.results.summarising import published, published_summary
from spectrum_lab.results.summary import Row, TaskScore
from spectrum_lab.results.tracks import track_of_ours

quickly = pytest.mark.usefixtures("no_workers", "no_figures")


def row(name, track, score):
    return Row(name, {"paper": TaskScore("scored", [score])}, track)


def summary_with(track):
    return replace(
        published_summary(),
        tasks=["paper"],
        agents=[row("mine", track, 0.1)],
        baseline=row("best simple baseline", None, 0.9),
        published=[row("wise", "informed", 0.8), row("good", "general", 0.5)],
    )


def picture_from_top_to_bottom(summary):
    drawing = ElementTree.fromstring(picture(suite_figure(summary), "svg"))
    texts = [each for each in drawing.findall(".//{*}text") if each.get("y")]
    return " ".join(each.text for each in sorted(texts, key=lambda each: float(each.get("y"))))


@pytest.mark.parametrize(
    ("track", "order"),
    [
        ("general", ["General track", "mine", "good", "Informed track", "wise"]),
        ("informed", ["Informed track", "mine", "wise", "General track", "good"]),
        (None, ["No track declared", "mine", "General track", "good", "Informed track", "wise"]),
    ],
)
def test_every_table_shows_the_user_s_own_track_first(track, order):
    summary = summary_with(track)
    renderers = repr, as_markdown, as_latex, type(summary)._repr_html_, picture_from_top_to_bottom
    for render in renderers:
        text = render(summary)
        assert sorted(order, key=text.index) == order


@pytest.mark.parametrize(
    ("track", "best"),
    [("general", ["0.500 good", "0.800 wise"]), ("informed", ["0.800 wise", "0.500 good"])],
)
def test_the_terminal_puts_the_best_of_its_track_next_to_a_score(track, best):
    summary = summary_with(track)
    table = _agent_table(summary, summary.agents[0])
    assert table.headings[2].endswith(track)
    assert [line[1:] for line in table.rows] == [["0.100", *best, "0.900"]] * 2


def test_programs_still_find_the_flat_table_and_the_best_of_both_tracks():
    summary = summary_with("general")
    names = [line[0] for line in summary.table()]
    assert names == [
        "Agent",
        "mine",
        "best simple baseline",
        "wise (published)",
        "good (published)",
    ]
    assert summary.best_published("paper") == "0.800 wise"
    with pytest.raises(ValueError, match="did you mean 'general'"):
        summary.best_published(track="generic")


def test_a_setting_that_tells_of_the_model_changes_the_track_and_one_word_is_for_the_user_s():
    agents = {"ppo": "ppo", "credited": "ppo", "rvi-q": "rvi-q", "mine": "mine:train"}
    requested = with_settings(agents, {"credited": {"sale_credit": True}})
    ours = {"ppo": "general", "credited": "informed", "rvi-q": "informed"}
    assert tracks_by_label(requested, None) == ours
    assert tracks_by_label(requested, "general") == ours | {"mine": "general"}


def test_the_published_tracks_are_those_of_the_registry():
    for name, entry in published()["agents"].items():
        assert entry["track"] == (track_of_ours(name, {}) or "general"), name


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a:b --track generic", "did you mean 'general'"),
        ("a:b --track nobody=general", "unknown agent label"),
        ("a:b --track general --track informed", "two tracks"),
        ("a:b --track general --track a:b=informed", "either one --track"),
        ("bid-price --track general", "it is in the informed track"),
        ("a:b ppo --set ppo.sale_credit=true --track ppo=general", "it is in the informed track"),
    ],
)
def test_a_declaration_that_cannot_hold_is_refused(cli, line, message):
    status, _, errors = cli("benchmark", *line.split())
    assert (status, message in errors, Path("runs").exists()) == (1, True, False)


@pytest.mark.slow
@quickly
def test_a_track_is_declared_without_training_again_and_goes_with_its_runs(cli, answer):
    Path("mine.py").write_text(SAMPLE_AGENTS)
    line = "benchmark", "mine=mine:Coarse", "--task", "paper", "--seeds", 1, "--steps", 10
    assert "no track declared" in cli(*line)[1]
    (folder,) = Path("runs").iterdir()
    before = stamps(folder)
    shutil.copytree(folder, "undeclared")

    assert answer(*line, "--track", "mine=informed")["suite"]["agents"][0]["track"] == "informed"
    shutil.copytree(folder, "informed")
    assert "mine (general track)" in cli(*line, "--track", "general")[1]
    assert (list(Path("runs").iterdir()), stamps(folder)) == ([folder], before)

    assert join_results(["undeclared", folder], "both").suite.agents[0].track == "general"
    with pytest.raises(ValueError, match="declared general in runs"):
        join_results(["informed", folder], "neither")


def test_results_stored_without_tracks_give_ours_theirs_and_guess_none_for_a_user():
    shutil.copytree(TESTS / "data" / "format-3" / "benchmark", "stored")
    tracks = {each.agent: each.track for each in load_comparison("stored").suite.agents}
    assert tracks == {"bid-price": "informed", "rvi-q": "informed", "mine": None}


@quickly
@pytest.mark.parametrize("tracks", [{"rvi-q": "open"}, ["general"]])
def test_a_stored_track_that_is_none_of_ours_is_damage(tracks):
    benchmark("rvi-q", "paper", 1, steps=10, out="out", checkpoints=1)
    path = Path("out/comparison.json")
    plan = json.loads(path.read_text())
    plan["suite"]["tracks"] = tracks
    path.write_text(json.dumps(plan))
    with pytest.raises(ValueError, match="is damaged"):
        load_comparison("out")
