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
SMALL_TASKS = [task for task in DEFAULT_SUITE.tasks if task not in ("highway", "hexagon")]


@pytest.mark.parametrize("task", SMALL_TASKS)
def test_the_published_measures_are_what_this_code_gives(task):
    assert measuring.measure(scenario(task)) == approx(hardness_of(task), rel=1e-6)


def test_the_picture_shows_each_task_s_measures():
    drawing = ElementTree.fromstring(picture(suite_figure(published_summary()), "svg"))
    texts = " ".join(each.text or "" for each in drawing.findall(".//{*}text"))
    assert "relaxation time least discount noise ratio 27 0.9944 35 28 0.9972 192" in texts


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
def test_the_noise_and_the_advantage_are_those_of_real_steps(task):
    cell = scenario(task)
    best = solve_optimal(cell, 21)
    truth = evaluate(best, cell)
    envs = gymnasium.make_vec(PLAIN, 1000, cell=cell, max_episode_steps=-1)
    observations = [envs.reset(seed=0)[0]]
    rewards = []
    for _ in range(1500):
        observation, reward, *_ = envs.step(best.predict(observations[-1])[0])
        observations.append(observation)
        rewards.append(reward)
    rows = truth.rows_of(observations[500:])
    td_errors = rewards[500:] + np.diff(truth.values[rows], axis=0)
    over_rejecting = -truth.advantages[..., 20].reshape(len(truth.values), -1).mean(axis=1)

    def check_mean(by_step_and_copy, expected):
        by_copy = by_step_and_copy.mean(axis=0)
        assert by_copy.mean() == approx(expected, abs=4 * by_copy.std() / np.sqrt(len(by_copy)))

    check_mean((td_errors - truth.average_reward) ** 2, hardness_of(task).noise ** 2)
    check_mean(over_rejecting[rows], hardness_of(task).advantage)


@pytest.mark.parametrize(("family", "tasks"), by_family(DRAWN_TASKS).items())
def test_each_dial_moves_its_measure(monkeypatch, family, tasks):
    """The published medians move at every level, and one draw is measured anew."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    dials = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "dials.py")))
    direction = -1 if family == "data" else 1
    assert (direction * np.diff([published(2)["dials"][task] for task in tasks]) > 0).all()
    first, third = (dials.measure(task, range(1001, 1002)) for task in tasks[::2])
    assert direction * (third - first) > 0
