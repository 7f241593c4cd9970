import multiprocessing
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
from helpers import few_examples, networks, python, wait_until
from hypothesis import given
from pytest import approx

from spectrum_baselines import solve_optimal
from spectrum_baselines.solvers.networks import chain, iteration, tiling
from spectrum_env import Cell, Network, scenario
from spectrum_env.numerics import threads
from spectrum_env.simulator.networks.states import states_of

CELLS = [Cell(14, 6), Cell(20, 9), Cell(30, 14)]
SEPARATE = Network.from_cells([[], [], []], CELLS, own_use=1)
DIGEST = """
import hashlib
from spectrum_baselines import evaluate, solve_optimal
from spectrum_env import scenario
network = scenario("hexagon", channels=23, service_rate=1.3)
best = solve_optimal(network, 21, progress=False)
truth = evaluate(best, network)
digest = hashlib.sha256()
for array in best.prices, best.opportunity_costs, best.stationary, truth.values:
    digest.update(array.tobytes())
print(len(best.states), best.profit_bounds, best.gain, best.primary_blocking, digest.hexdigest())
"""


@pytest.fixture
def split(monkeypatch):
    """Even a small network is shared between three threads."""
    monkeypatch.setattr(threads, "SHORTEST_BLOCK", 1000)
    monkeypatch.setattr(tiling, "NARROWEST", 1)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    chain._chains.cache_clear()
    yield
    chain._chains.cache_clear()


def solved_afresh(network=SEPARATE):
    chain._chains.cache_clear()
    best = solve_optimal(network, 21)
    return best.profit, best.opportunity_costs.tobytes(), best.stationary.tobytes()


@few_examples
@given(networks(most_types=4, most_capacity=12))
def test_a_sweep_takes_each_state_once_and_after_its_neighbours(split, monkeypatch, network):
    monkeypatch.setattr(threads, "SHORTEST_BLOCK", 1)
    states = states_of(network)
    tiles = tiling.Tiling(states.down, states.up)
    for run, step in ((tiles.upward, 1), (tiles.downward, -1)):
        order = []

        def sweep(tile, step, order):
            order.extend([state for ends in tile for state in range(*ends)[::step]])

        run(sweep, step, order)
        assert sorted(order) == list(range(len(states.up)))
        turns = step * np.argsort(order)
        assert (turns[states.up] > turns[:, np.newaxis])[states.fits].all()


@pytest.mark.parametrize("long", [0, np.inf], ids=["multigrid", "sweeps"])
def test_any_number_of_threads_finds_what_separate_cells_earn(split, long, monkeypatch):
    monkeypatch.setattr(iteration, "LONG", long)
    found = set()
    for number in "125":
        monkeypatch.setenv("OMP_NUM_THREADS", number)
        found.add(solved_afresh())
    ((profit, _, _),) = found
    assert profit == approx(sum(solve_optimal(cell, 21).profit for cell in CELLS), rel=1e-9)


@pytest.mark.slow
def test_processes_with_different_threads_agree_in_every_bit():
    """BLAS reads its number of threads only at the start."""
    printed = {
        python(DIGEST, env=os.environ | {"OMP_NUM_THREADS": n, "OPENBLAS_NUM_THREADS": n})
        for n in "13"
    }
    assert len(printed) == 1
    assert threads.block_count(int(printed.pop().split()[0])) > 1


@pytest.mark.parametrize(("asked", "shortest"), [("1", 1), ("8", threads.SHORTEST_BLOCK)])
def test_no_thread_starts_if_one_is_asked_for_or_the_network_is_small(asked, shortest, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    monkeypatch.setattr(threads, "SHORTEST_BLOCK", shortest)
    monkeypatch.setattr(threads, "Thread", None)
    solved_afresh(scenario("highway"))


def test_solves_may_run_side_by_side(split):
    with ThreadPoolExecutor(2) as pool:
        together = set(pool.map(solved_afresh, [SEPARATE] * 2))
    assert together == {solved_afresh()}


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")  # the test runner has threads
def test_a_process_that_forks_after_a_solve_can_solve(split):
    expected = solved_afresh()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(solved_afresh).get(120) == expected


@pytest.mark.parametrize("failing", [0, 5, 20])
def test_a_sweep_that_is_interrupted_leaves_no_thread_waiting(split, failing):
    states = states_of(SEPARATE)
    before = set(threading.enumerate())
    calls = count()

    def sweep(_):
        if next(calls) == failing:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tiling.Tiling(states.down, states.up).upward(sweep)
    wait_until(lambda: set(threading.enumerate()) <= before)
