import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import TESTS
from pytest import approx

from spectrum_env import scenario
from spectrum_env.cell_data import cell_to_data
from spectrum_lab import benchmark, load_comparison
from spectrum_lab.results.suite import SUITES, VERSION_1, VERSION_2, Request
from spectrum_lab.results.summarising import published, published_summary


def test_a_version_of_the_suite_never_changes():
    cells = {task: cell_to_data(scenario(task)) for task in VERSION_1.tasks}
    choices = json.dumps(
        [cells, VERSION_1.steps, VERSION_1.seeds, VERSION_1.price_levels], sort_keys=True
    )
    assert (VERSION_1.version, hashlib.sha256(choices.encode()).hexdigest()[:16]) == (
        1,
        "3462688d0cd72785",
    )
    assert published()["suite"] == VERSION_1.version


def test_only_the_whole_request_is_standard():
    whole = Request(1, ["a"], list(VERSION_1.tasks), [0, 1, 2, 3, 4], 3_000_000, {})
    assert whole.departures() == []
    assert replace(whole, seeds=[1, 2, 3, 4, 5]).departures() == ["seeds 1 to 5"]
    assert replace(whole, steps=3_000_001).departures() == ["3,000,001 steps"]


@pytest.mark.usefixtures("no_drawing")
def test_stored_results_are_held_to_their_own_version_of_the_suite(monkeypatch):
    """The stored request is one task with two seeds, which here is the whole of version 1."""
    folder = shutil.copytree(TESTS / "data" / "format-4" / "script", Path("stored"))
    small = replace(VERSION_1, tasks={"paper": "The first."}, steps=20_000, seeds=(0, 1))
    larger = replace(small, version=9, tasks=small.tasks | {"busy": "The second."})
    monkeypatch.setitem(SUITES, 1, small)
    monkeypatch.setitem(SUITES, 9, larger)
    assert load_comparison(folder).suite.title() == "Standard suite, version 1"

    manifest = folder / "comparison.json"
    manifest.write_text(manifest.read_text().replace('"version": 1', '"version": 9'))
    summary = load_comparison(folder).suite
    assert (summary.departures, summary.published) == (["1 of 2 tasks"], [])

    monkeypatch.delitem(SUITES, 9)
    with pytest.raises(ValueError, match=r"version 9 of the suite.*upgrade"):
        load_comparison(folder)


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers", "no_figures")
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


def test_version_2_has_its_budgets_and_a_low_floor():
    budgets = [VERSION_2.budget(task, VERSION_2.steps) for task in VERSION_2.tasks]
    small = [(100_000, 10_000), (30_000, 3_000), (10_000, 1_000), (3_000, 300)]
    assert budgets == small + [(1_000_000, 60_000)] * 24
    assert (VERSION_2.seeds, VERSION_2.price_levels) == ((0, 1, 2, 3, 4), 21)
    (blind,) = (row for row in published_summary(2).published if row.agent == "blind")
    assert blind.mean_score <= 0.35


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_the_published_results_of_version_2_are_what_this_code_gives():
    again = benchmark(["blind", "bid-price"], "data-3", 2, suite=2, report=False, checkpoints=1)
    for row in [*again.suite.agents, again.suite.baseline]:
        entry = published(2)["agents"].get(row.agent, {"tasks": published(2)["baseline"]})
        expected = entry["tasks"]["data-3"]["scores"][:2]
        assert row.tasks["data-3"].scores == approx(expected, abs=1e-5)
