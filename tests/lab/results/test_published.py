"""Comparing with the published agents: pairs, learning curves, and arrays of scores."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

from spectrum_lab import benchmark, compare, load_comparison, plot_learning_curves, published_curves
from spectrum_lab.reports.curve_plots import curves_figure
from spectrum_lab.reports.suite_tables import as_latex
from spectrum_lab.results.summarising import published, published_summary

pytestmark = pytest.mark.usefixtures("no_workers", "no_figures")
QUIET = {"report": False, "progress": False}


def published_scores(agent, task, version=1):
    return np.array(published(version)["agents"][agent]["tasks"][task]["scores"])


def against(result, agent):
    (pair,) = (pair for pair in result.published_pairs if pair.agents[1] == f"{agent} (published)")
    return pair


@pytest.mark.slow
def test_a_new_run_of_a_published_agent_ties_with_it_and_has_its_curves(answer):
    found = answer("benchmark", "mine=rvi-q", "--task", "paper", "--out", "out")
    pairs = {pair["agents"][1]: pair for pair in found["published_pairs"]}
    assert "RecurrentPPO (published)" not in pairs  # it was not run on this task
    itself = pairs["rvi-q (published)"]
    assert (itself["chance_of_better"], itself["difference"]) == approx((0.5, 0), abs=1e-9)
    ours, theirs = published_scores("rvi-q", "paper"), published_scores("blind", "paper")
    wins = np.mean([a > b for a, b in product(ours, theirs)])
    assert pairs["blind (published)"]["chance_of_better"] == approx(wins)
    gap = stats.trim_mean(ours, 0.25) - stats.trim_mean(theirs, 0.25)
    assert pairs["blind (published)"]["difference"] == approx(gap)
    assert found["suite"]["agents"][0]["learns_model"] is False
    assert "Against the published agents" in Path("out/report.html").read_text("utf-8")

    result = load_comparison("out")
    stored = published_curves("paper")["rvi-q (published)"]
    for run, curve in zip(result.curves("paper")["mine"], stored, strict=True):
        assert np.array(curve)[:, :4].astype(float) == approx(np.array(run)[:, :4], abs=1e-3)
    legend = curves_figure(result, "paper").legends[0]
    names = [text.get_text() for text in legend.texts]
    assert names == ["mine", "bid-price (published)", "actor-critic (published)"]


@pytest.mark.parametrize("task", published()["baseline"])
def test_every_curve_ends_at_the_published_score(task):
    scale = published()["ceiling"] if task == "hidden-load" else 1
    curves = published_curves(task)
    entries = published()["agents"].items()
    scored = {agent for agent, entry in entries if entry["tasks"].get(task, {}).get("scores")}
    assert set(curves) == {f"{agent} (published)" for agent in scored}
    for name, seeds in curves.items():
        scores = published_scores(name.removesuffix(" (published)"), task)
        assert [curve[-1].score / scale for curve in seeds] == approx(scores, abs=1e-4), name


def test_all_the_published_curves_of_a_task_can_be_told_apart():
    curves = published_curves("hidden-load")
    del curves["blind (published)"]  # which takes no step, and so has no line
    axes = plot_learning_curves({}, ax=Figure().add_subplot(), behind=curves)
    assert len({(line.get_linestyle(), line.get_marker()) for line in axes.lines}) == len(curves)


@pytest.mark.slow
def test_in_version_2_the_runs_that_share_a_draw_are_paired():
    result = benchmark("blind", "data-4", [2, 3, 4, 5], suite=2, **QUIET)
    itself = against(result, "blind")
    assert (itself.difference, *itself.interval) == approx((0, 0, 0), abs=1e-9)
    assert itself.notes == ("", "3 shared draws")
    both = (published_scores(agent, "data-4", 2)[2:].clip(0) for agent in ("blind", "bid-price"))
    paired = stats.ttest_rel(*both).confidence_interval()
    assert against(result, "bid-price").interval == approx(np.clip(paired, -1, 1))

    elsewhere = benchmark("blind", "data-4", [5, 6], suite=2, **QUIET)
    assert against(elsewhere, "blind").notes == ("", "other draws")
    assert benchmark("blind", "data-4", 1, suite=2, steps=2000, **QUIET).published_pairs == []
    own_budget = benchmark("blind", "data-4", 1, suite=2, steps=3000, **QUIET)
    assert against(own_budget, "blind").difference == approx(0)


@pytest.mark.slow
def test_scores_come_as_seeds_by_tasks():
    tasks = ["paper", "day-night"]
    result = benchmark("posterior-sampling", tasks, [7, 3], steps=500, checkpoints=1, **QUIET)
    runs = sorted(result.runs["paper"]["posterior-sampling"], key=lambda run: run.spec.seed)
    expected = [[run.final.score, 0] for run in runs]  # it cannot take the second task
    assert result.score_arrays()["posterior-sampling"] == approx(np.array(expected))
    with pytest.raises(ValueError, match="the suite's budget"):
        result.score_arrays(published=True)

    arrays = benchmark("blind", tasks, 1, **QUIET).score_arrays(published=True)
    assert arrays["blind"].shape == (1, 2)
    assert (
        approx(np.array([published_scores("apo", t) for t in tasks])) == arrays["apo (published)"].T
    )
    assert not arrays["posterior-sampling (published)"][:, 1].any()


@pytest.mark.slow
def test_outside_a_benchmark_a_run_with_no_score_is_nan():
    result = compare("blind", ["paper", "busy"], 2, out="out", **QUIET)
    Path("out", "runs", result.runs["busy"]["blind"][0].spec.folder_name, "run.json").unlink()
    damaged = load_comparison("out")
    assert np.isnan(damaged.score_arrays()["blind"]).tolist() == [[False, True], [False, False]]
    assert damaged.published_pairs == []


def test_agents_that_learn_a_model_are_marked_in_tables_but_keep_their_names():
    summary = published_summary()
    assert "bid-price †" in repr(summary)
    assert "apo †" not in repr(summary)
    assert r"bid-price \dag{}" in as_latex(summary)
    assert "bid-price" in dict(summary.rows())
