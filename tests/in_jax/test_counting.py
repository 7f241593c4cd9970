"""JAX scripts on the benchmark, each in a real process of its own."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import THRESHOLD_PROFIT
from pytest import approx

from spectrum_baselines import solve_optimal
from spectrum_env import Cell
from spectrum_lab import benchmark

pytestmark = pytest.mark.usefixtures("no_workers")


def results_of(name, steps, task="paper", **settings):
    shutil.copy(Path(__file__).with_name("sample_jax_scripts.py"), "scripts.py")
    agent = {"it": f"scripts:{name}"}
    options = {"settings": {"it": settings}, "out": "out", "report": False, "checkpoints": 4}
    return benchmark(agent, task, 1, steps=steps, **options)


def run_of(name, steps, task="paper", **settings):
    found = results_of(name, steps, task, **settings)
    assert found.missing == []
    (run,) = found.runs[task]["it"]
    return run


@pytest.mark.parametrize("portable", [False, True])
def test_every_step_counts_at_once_however_it_is_taken(portable):
    run = run_of("in_every_way", 200, portable=portable)
    counted = np.diff([0, *(point.steps for point in run.curve)])
    assert counted[:7].tolist() == [1, 7, 60, 21, 6, 1, 9]
    assert (run.steps_taken, run.caveats) == (105, [])
    assert run.final.profit == approx(THRESHOLD_PROFIT)


def test_the_regret_in_a_cell_is_that_of_the_prices_posted():
    run = run_of("records_its_states", 20_000)
    (file,) = Path("out").rglob("seen.npy")
    occupancies = np.rint(20 * np.load(file)).astype(int).ravel()
    cell = Cell()
    optimum = solve_optimal(cell, 21)
    costs = optimum.opportunity_costs
    prices = np.where(np.arange(20) < 15, 6.5, 10)
    gaps = (10 - optimum.prices) * (optimum.prices - costs) - (10 - prices) * (prices - costs)
    lost = np.append(gaps, 0)[occupancies].sum() / cell.tick_rate
    assert run.final.cumulative_regret == approx(lost, rel=1e-6)


def test_the_regret_in_a_network_is_unknown():
    run = run_of("records_its_states", 800, task="voice-video")
    assert (run.steps_taken, run.final.cumulative_regret) == (800, None)


def test_a_program_that_runs_over_is_stopped_and_scored_at_its_last_checkpoint():
    run = run_of("runs_over", 1000)
    assert (run.stopped, run.steps_taken) == (True, 61_000)
    assert run.final.profit == approx(THRESHOLD_PROFIT)


def test_steps_with_another_model_s_params_are_noted():
    run = run_of("swaps_the_params", 500)
    assert run.notes == ("took steps in an environment that was not made from run.env_id",)
    assert (run.steps_taken, run.final.cumulative_regret) == (500, None)


def test_an_action_that_is_not_allowed_fails_the_run():
    (failure,) = results_of("posts_no_level", 10).missing
    assert "a price level outside the action space" in str(failure)


def test_a_class_is_stopped_at_its_budget():
    run = run_of("Learner", 1000)
    assert (run.stopped, run.steps_taken, len(run.curve)) == (True, 1000, 4)
    assert run.final.profit == approx(THRESHOLD_PROFIT)
