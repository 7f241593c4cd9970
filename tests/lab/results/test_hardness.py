"""The published measures of hardness, and benchmarks/hardness.py, which makes them."""

import runpy
from types import SimpleNamespace
from xml.etree import ElementTree

import gymnasium
import numpy as np
import pytest
from helpers import PLAIN, ROOT
from pytest import approx

from spectrum_baselines import evaluate, solve_discounted, solve_optimal
from spectrum_env import Cell, Network, scenario
from spectrum_env.draws.families import DRAWN_TASKS, by_family
from spectrum_lab.reports.style import picture
from spectrum_lab.reports.suite_plot import suite_figure
from spectrum_lab.results.hardness import hardness_of
from spectrum_lab.results.suite import DEFAULT_SUITE
from spectrum_lab.results.summarising import published, published_summary

measuring = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "hardness.py")))
RARELY = 0.03
SMALL_TASKS = [task for task in DEFAULT_SUITE.tasks if task not in ("highway", "hexagon")]


@pytest.mark.parametrize("task", SMALL_TASKS)
def test_the_published_measures_are_what_this_code_gives(task):
    assert measuring.measure(scenario(task)) == approx(hardness_of(task), rel=1e-6)


def test_the_picture_shows_each_task_s_measures():
    drawing = ElementTree.fromstring(picture(suite_figure(published_summary()), "svg"))
    texts = " ".join(each.text or "" for each in drawing.findall(".//{*}text"))
    assert "relaxation time least discount steps to detect 27 0.9944 770 28 0.9972 10,000" in texts


@pytest.mark.parametrize("task", ["paper", "edge", "day-night"])
def test_no_lower_discount_is_near_optimal(task):
    cell = scenario(task)
    goal = 0.99 * solve_optimal(cell, 21).profit
    near = (each for each in measuring.DISCOUNTS if solve_discounted(cell, each, 21).profit >= goal)
    assert next(near) == hardness_of(task).least_discount


def test_cells_that_never_fill_forget_their_state_in_one_mean_call():
    cell = Cell(40, 1, service_rate=2)
    assert measuring.measure(cell).relaxation_time == approx(cell.tick_rate / 2)
    apart = Network.from_cells([[], []], [cell, Cell(40, 1, service_rate=3)], own_use=1)
    assert measuring.measure(apart).relaxation_time == approx(apart.tick_rate / 2, rel=1e-5)


@pytest.mark.parametrize("task", ["day-night", "voice-video"])
def test_the_steps_to_detect_follow_from_the_noise_of_real_steps(task):
    """The variances come from simulated steps, and the advantages from `evaluate`."""
    cell = scenario(task)
    best = solve_optimal(cell, 21)
    truth = evaluate(best, cell)
    envs = gymnasium.make_vec(PLAIN, 1000, cell=cell, max_episode_steps=-1)
    generator = np.random.default_rng(0)
    observations = [envs.reset(seed=0)[0]]
    rewards, rejections = [], []
    for _ in range(2500):
        # Rejecting is rare here, so that the states keep nearly their optimal distribution.
        rejects = generator.random(envs.action_space.shape) < RARELY
        observation, reward, *_ = envs.step(
            np.where(rejects, 20, best.predict(observations[-1])[0])
        )
        observations.append(observation)
        rewards.append(reward)
        rejections.append(rejects.reshape(1000, -1))
    rows = truth.rows_of(observations[500:])
    td_errors = (rewards[500:] + np.diff(truth.values[rows], axis=0)).ravel()
    rows = rows[:-1].ravel()
    advantages = -truth.advantages[..., 20].reshape(len(truth.values), -1)

    def variances(chosen):
        counts = np.maximum(np.bincount(rows[chosen], minlength=len(advantages)), 1)
        sums = [np.bincount(rows[chosen], td_errors[chosen] ** k, len(counts)) for k in (1, 2)]
        # A state that was hardly visited gives no evidence.
        return np.where(counts > 10, sums[1] / counts - (sums[0] / counts) ** 2, np.inf)

    evidence = []
    for advantage, rejects in zip(advantages.T, np.concatenate(rejections[500:]).T, strict=True):
        per_pair = variances(rejects) + variances(~rejects)  # of the difference of two TD errors
        evidence.append(np.mean(advantage[rows] ** 2 / per_pair[rows]) / 2)
    assert 2**2 / np.mean(evidence) == approx(hardness_of(task).steps_to_detect, rel=0.1)


@pytest.mark.parametrize(("family", "tasks"), by_family(DRAWN_TASKS).items())
def test_each_dial_moves_its_measure(monkeypatch, family, tasks):
    """The published medians move at every level, and one draw is measured anew."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    dials = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "dials.py")))
    direction = -1 if family == "data" else 1
    assert (direction * np.diff([published(2)["dials"][task] for task in tasks]) > 0).all()
    first, third = (dials.measure(task, range(1001, 1002)) for task in tasks[::2])
    assert direction * (third - first) > 0
