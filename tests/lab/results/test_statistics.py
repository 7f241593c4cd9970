"""The intervals are held to their level by simulation, and to SciPy where it has the same."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from spectrum_baselines.scoring.curves import CurvePoint
from spectrum_lab.results.drawn_summary import DrawnRow, DrawnScore
from spectrum_lab.results.pairs import suite_pairs
from spectrum_lab.results.statistics import (
    chance_of_better,
    difference,
    interquartile_mean,
    mean_over_tasks,
    scores_by_step,
    seed_interval,
)
from spectrum_lab.results.suite import VERSION_2
from spectrum_lab.results.summary import Row, TaskScore

TRIALS = 2500  # so a coverage of 95% is measured to within 0.9%


def coverage(intervals, truth):
    low, high = np.array(list(intervals)).T
    return np.mean((low <= truth) & (truth <= high))


def test_the_interquartile_mean_and_small_intervals_are_scipy_s():
    values = np.random.default_rng(0).normal(0.5, 0.01, size=30)
    for count in (1, 4, 5, 30):
        assert interquartile_mean(values[:count]) == approx(stats.trim_mean(values[:count], 0.25))
    for count in (2, 3):
        theirs = stats.ttest_1samp(values[:count], 0).confidence_interval()
        assert seed_interval(values[:count]) == approx(tuple(theirs))


@pytest.mark.parametrize("seeds", [2, 3, 4, 5, 10, 30])
def test_a_task_s_interval_holds_the_true_mean(seeds):
    scores = np.random.default_rng(seeds).normal(0.8, 0.05, (TRIALS, seeds))
    assert 0.935 < coverage(map(seed_interval, scores), 0.8) < 0.975


def test_an_interval_neither_vanishes_in_a_tie_nor_passes_the_optimum():
    low, high = seed_interval([0.2, 0.96, 0.96, 0.96, 0.99])
    assert (low < 0.7, high) == (True, 1)


# Each task's true mean and spread, and the share of the variance that a seed has in all tasks.
SUITES = {
    "alike": ([0.8] * 4, [0.02] * 4, 0),
    "one noisy": ([0.99, 0.9, 0.7], [0.001, 0.001, 0.05], 0),
    "lucky seeds": ([0.8] * 4, [0.02] * 4, 1),
    "near the floor": ([0.9, 0.05, -40], [0.01, 0.2, 15], 0),
}


def draw(name, seeds, generator, trials):
    means, spreads, shared = (np.array(each)[..., None] for each in SUITES[name])
    own = generator.normal(size=(trials, len(means), seeds))
    luck = generator.normal(size=(trials, 1, seeds))
    noise = np.sqrt(shared) * luck + np.sqrt(1 - shared) * own
    return means + spreads * noise, np.maximum(means, 0).mean()


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [2, 3, 5])
def test_the_intervals_of_mean_scores_and_of_their_differences_hold_the_truth(seeds):
    generator = np.random.default_rng(seeds)
    estimates = {}
    for name in SUITES:
        trials, truth = draw(name, seeds, generator, TRIALS)
        estimates[name] = [mean_over_tasks(tasks, floored=True) for tasks in trials], truth
        assert coverage((each.interval for each in estimates[name][0]), truth) > 0.935, name
    firsts, first_truth = estimates.pop("one noisy")
    for seconds, second_truth in estimates.values():
        intervals = (difference(*pair).interval for pair in zip(firsts, seconds, strict=True))
        assert coverage(intervals, first_truth - second_truth) > 0.935


@pytest.fixture(scope="module")
def rival():
    trials, truth = draw("one noisy", 5, np.random.default_rng(100), 600)
    return [mean_over_tasks(tasks, floored=True) for tasks in trials], truth


@pytest.mark.slow
@pytest.mark.parametrize("shared", [0, 0.5, 1])
@pytest.mark.parametrize(("count", "mean"), [(1, 0), (2, 0), (4, 0), (9, 0), (4, 0.15), (4, 0.5)])
def test_the_interval_holds_with_many_tasks_at_the_floor(monkeypatch, rival, count, mean, shared):
    means = [0.95] * (9 - count) + [mean] * count
    monkeypatch.setitem(SUITES, "floor", (means, [0.01] * (9 - count) + [0.3] * count, shared))
    generator = np.random.default_rng(count)
    trials, truth = draw("floor", 5, generator, 600)
    estimates = [mean_over_tasks(tasks, floored=True) for tasks in trials]
    assert coverage((each.interval for each in estimates), truth) >= 0.93

    others, rival_truth = rival
    intervals = (difference(*pair).interval for pair in zip(estimates, others, strict=True))
    assert coverage(intervals, truth - rival_truth) >= 0.93


# How a run's score depends on a standard normal number, and the dial's level from 0 to 3.
DRAWN_AGENTS = {
    "good": lambda luck, level: 1 - 0.03 * (1 + level) * np.exp(0.6 * luck),
    "breaking": lambda luck, level: np.minimum(0.7 - 0.3 * level + 0.4 * luck, 1),
    "all or nothing": lambda luck, level: np.where(luck > level / 2 - 1, 0.95, -40),
    "mostly losing": lambda luck, level: np.minimum(-0.1 - 0.1 * level + 0.4 * luck, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("agent", DRAWN_AGENTS)
def test_the_intervals_of_version_2_hold_the_truth(agent):
    """The levels of a family share their draw, so most of their luck is shared too."""
    generator = np.random.default_rng(0)
    tasks = list(VERSION_2.tasks)[:20]

    def scores(name, of_draws):
        luck = 0.8 * of_draws + 0.6 * generator.normal(size=(len(of_draws), 5, 4, 5))
        return DRAWN_AGENTS[name](luck, np.arange(4)[:, None]).reshape(-1, 20, 5)

    def row(name, runs):
        levels = {
            task: DrawnScore("scored", each)
            for task, each in zip(tasks, runs.tolist(), strict=True)
        }
        return DrawnRow(name, levels, seeds=list(range(5)))

    of_draws = generator.normal(size=(10_000, 5, 1, 5))
    ours, theirs = scores(agent, of_draws), scores("breaking", of_draws)
    truth, their_truth = np.maximum(ours, 0).mean(), np.maximum(theirs, 0).mean()
    rows = [(row("a", ours[n]), row("b", theirs[n])) for n in range(600)]
    # Student's interval falls a little short where the clipped scores are skewed.
    level = 0.90 if agent == "mostly losing" else 0.93
    assert coverage((first.interval for first, _ in rows), truth) >= level
    pairs = (suite_pairs(both, {"a": "", "b": ""})[0] for both in rows)
    assert coverage((pair.interval for pair in pairs), truth - their_truth) >= 0.93


@pytest.mark.parametrize("their_seeds", [[0, 1], [5, 6]])
def test_a_difference_of_clipped_scores_stays_within_1(their_seeds):
    first = DrawnRow("a", {"noise-1": DrawnScore("scored", [0.9, -3])}, seeds=[0, 1])
    second = DrawnRow("b", {"noise-1": DrawnScore("scored", [0.1, 0.7])}, seeds=their_seeds)
    (pair,) = suite_pairs([first, second], {"a": "", "b": ""})
    assert (pair.difference, pair.interval) == (approx(0.05), (-1, 1))


def test_the_mean_floors_each_task_and_counts_a_missing_one_as_0():
    assert mean_over_tasks([[0.5], [-1], []], floored=True) == (approx(0.5 / 3), None)
    assert mean_over_tasks([[0.5], [-1]], floored=False) == (approx(-0.25), None)
    mean, (low, high) = mean_over_tasks([[0.5, 0.52, 0.54], [-9, -9.1, -9.2]], floored=True)
    assert np.array([low, mean, high]) * 2 == approx([0.4703, 0.52, 0.5697], abs=1e-4)


@given(*[st.lists(st.integers(0, 4), min_size=1, max_size=6)] * 2)
def test_the_chance_of_better_is_a_count_of_all_pairs(first, second):
    wins = [(a > b) + (a == b) / 2 for a, b in product(first, second)]
    assert chance_of_better(first, second) == approx(np.mean(wins))


def test_a_task_without_a_score_does_not_beat_runs_that_lose_money():
    scores = {"edge": [-4.0, -2.0], "paper": [-1.0, 0.5]}
    working = Row("working", {task: TaskScore("scored", each) for task, each in scores.items()})
    crashed = Row("crashed", dict.fromkeys(scores, TaskScore("failed")))
    (pair,) = suite_pairs([working, crashed], {"working": "", "crashed": ""})
    assert (pair.chance_of_better, pair.interval) == ((0.5 + 0.75) / 2, None)


def test_seeds_with_points_at_different_steps_count_with_their_latest():
    def curve(*points):
        return [CurvePoint(steps, score, 0, 0, 0) for steps, score in points]

    by_step = scores_by_step([curve((1, 0.1), (5, 0.5)), curve((2, 0.2), (7, 0.7))])
    assert by_step == {2: [0.1, 0.2], 5: [0.5, 0.2], 7: [0.5, 0.7]}
