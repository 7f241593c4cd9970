"""How fast networks are solved, scored and stepped.

Each of our solves is timed in a new process, and includes making the table of states. On `hexagon`,
we and the SciPy peer take turns for three rounds, and each one's best counts. Other solves are
timed once. The rows that give only a number of states are `hexagon` with other capacities. Memory
is the peak resident size of the new process, including its imports.
"""

import os
import pickle
import subprocess
import sys
import time
from functools import partial

import gymnasium
import in_jax
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab
from stepping import CARTPOLE, EPISODE, batched, single
from timing import Row, duration, faster, race, rate, within

from spectrum_baselines import (
    BatchPolicy,
    all_observations,
    evaluate,
    score,
    score_actions,
    solve_discounted,
    solve_optimal,
)
from spectrum_env import CallType, LinearDemand, Network, scenario
from spectrum_env.simulator.networks.states import states_of

HEXAGON = "SpectrumPricingHexagon-v0"
# In a new process, after a small solve has loaded the compiled code. Nothing is remembered.
SOLVE = """
import pickle, re, sys, time
solve, small, network = pickle.load(sys.stdin.buffer)
solve(small)
start = time.perf_counter()
best = solve(network)
seconds = time.perf_counter() - start
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(len(best.states), seconds, peak)
"""
OPTIMAL = partial(solve_optimal, price_levels=21, progress=False)
DISCOUNTED = partial(solve_discounted, discount=0.999, price_levels=21)


def solved(network, small, solve=OPTIMAL, **variables):
    """States, seconds and megabytes. `small` is a network that is solved by the same code."""
    given = pickle.dumps((solve, small, network))
    command = [sys.executable, "-c", SOLVE]
    printed = subprocess.check_output(command, input=given, env=os.environ | variables).split()
    return int(printed[0]), float(printed[1]), int(printed[2]) * 1024 / 1e6


def hexagon_solved(capacity, solve=OPTIMAL, **variables):
    """Calls shorten as capacity falls, to keep the load."""
    network = scenario("hexagon", channels=capacity, service_rate=30 / capacity)
    return solved(network, scenario("highway"), solve, **variables)


def long_network(units):
    """Two types of unit calls on one resource, which the primary calls alone load to 80%."""
    cheap = CallType([1], 0.4 * units, demand=LinearDemand(10, units / 40))
    dear = CallType([1], 0.4 * units, demand=LinearDemand(20, units / 80))
    return Network([units], [cheap, dear])


def per_state(seconds):
    return f"{1e6 * seconds:.1f} µs a state"


def plain_policy_iteration(network):
    """A sparse matrix, BiCGSTAB with a diagonal preconditioner, and warm starts. Returns the gain.

    It is handed our table of states, and stops as soon as its policy stands still.
    """
    states = states_of(network)
    size, types = states.counts.shape
    grids = np.linspace(network.min_price, network.max_price, 21).T
    rates = np.array([curve(grid) for curve, grid in zip(network.curves, grids, strict=True)])
    primary, penalty, service = np.array(
        [(call.primary_rate, call.penalty, call.service_rate) for call in network.calls]
    ).T
    targets, starts = np.hstack([states.up, states.down]).ravel(), np.arange(size + 1) * 2 * types
    # The empty state's value is 0, and its column carries the gain.
    gain_column = sparse.csr_array(
        (np.ones(size), (np.arange(size), np.zeros(size, int))), (size, size)
    )
    actions, x = np.full((size, types), 20), np.zeros(size)
    while True:
        demands = rates[np.arange(types), actions] * states.fits
        rewards = (demands * grids[np.arange(types), actions]).sum(axis=1) - ~states.fits @ (
            primary * penalty
        )
        flows = np.hstack([demands + primary * states.fits, states.counts * service])
        leaving = flows.sum(axis=1) * (np.arange(size) > 0)
        moves = sparse.csr_array(
            (flows.ravel() * (targets > 0), targets.copy(), starts.copy()), (size, size)
        )
        moves.eliminate_zeros()
        matrix = (sparse.diags_array(leaving) - moves + gain_column).tocsr()
        x, failed = bicgstab(
            matrix, rewards, x, rtol=1e-10, M=sparse.diags_array(1 / matrix.diagonal())
        )
        assert not failed
        values, before = np.append(0, x[1:]), actions.copy()
        for kind in range(types):
            costs = values - values[states.up[:, kind]]
            best = (rates[kind] * (grids[kind] - costs[:, np.newaxis])).argmax(axis=1)
            actions[:, kind] = np.where(states.fits[:, kind], best, 20)
        if np.array_equal(actions, before):
            return x[0]


def hexagon_round():
    """What `solved` returns, and then the seconds on one thread, and those of the peer."""
    ours = hexagon_solved(30)
    _, alone, _ = hexagon_solved(30, OMP_NUM_THREADS="1")
    network = scenario("hexagon")
    best = solve_optimal(network, 21, progress=False)
    start = time.perf_counter()
    gain = plain_policy_iteration(network)
    peer_seconds = time.perf_counter() - start
    assert abs(gain - best.gain) < 1e-6
    return *ours, alone, peer_seconds


def ground_truth_rows(env, solving):
    policy = BatchPolicy(lambda seen: np.rint(12 + 8 * seen[:, 7:]).astype(int))
    times = race(lambda: evaluate(policy, env).values, lambda: score(policy, env), rounds=3)
    yield within("a policy's values there, by `evaluate`", "scoring it", *times, 2)
    _, discounted, _ = hexagon_solved(30, DISCOUNTED)
    yield within("`solve_discounted` there, at 0.999", "`solve_optimal`", discounted, solving, 2)


def rows():
    times = race(single(HEXAGON), single(CARTPOLE), rounds=40)
    yield faster("`hexagon`, one environment", CARTPOLE, *times, 1, partial(rate, 5 * EPISODE))
    ours, plain, theirs = (
        gymnasium.make_vec(name, 256) for name in (HEXAGON, "SpectrumPricing-v0", CARTPOLE)
    )
    contenders = batched(ours, (256, 7), 21), batched(plain, 256, 21), batched(theirs, 256, 2)
    hexagon, cell, cartpole, jitted = race(*contenders, in_jax.cartpole(256))
    show, peer = partial(rate, 256 * EPISODE), "gymnax's CartPole, `jit` and `scan`"
    yield faster(
        "`hexagon`, 256 environments", "CartPole's vector environment", hexagon, cartpole, 6, show
    )
    yield faster("`hexagon`, 256 environments", peer, hexagon, jitted, None, show)
    yield faster("256 environments", peer, cell, jitted, None, show)

    rounds = [hexagon_round() for _ in range(3)]
    count, seconds, megabytes, alone, peer_seconds = map(min, zip(*rounds, strict=True))
    peer = "policy iteration in plain SciPy"
    yield faster("optimal policy, `hexagon`", peer, seconds, peer_seconds, 8)
    yield Row("its whole process", "", f"{megabytes:.0f} MB", "", "", "< 1.5 GB", megabytes < 1500)
    yield faster("the same on one thread", peer, alone, peer_seconds)
    env = gymnasium.make(HEXAGON)
    actions = np.rint(12 + 8 * all_observations(env)[:, 7:]).astype(int)
    (scoring,) = race(lambda: score_actions(actions, env), rounds=3)
    yield within("scoring one more policy there", "solving it", scoring, seconds, 0.333)
    yield from ground_truth_rows(env, seconds)
    hexagon_each = seconds / count
    for capacity in (14, 20, 38):
        count, seconds, _ = hexagon_solved(capacity)
        each = per_state(seconds / count)
        yield Row(f"optimal policy, {count:,} states", "", duration(seconds), "", each)
    for units in (1400, 4400):
        count, seconds, megabytes = solved(long_network(units), long_network(260))
        work = f"optimal policy, two types on {units:,} units, {count:,} states"
        yield within(work, "`hexagon`", seconds / count, hexagon_each, 4, per_state)
    yield Row("its whole process", "", f"{megabytes:.0f} MB", "", "", "< 6 GB", megabytes < 6000)
