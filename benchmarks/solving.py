"""How fast the solvers are, and how their time and memory grow.

The cell is that of the paper's Table II. QuantEcon runs sparse policy iteration at a discount of
1 − 1e-9. mdpsolver runs its default method once, at a tolerance of 1e-6. Their times leave out
building the model, and ours includes it. Memory is the peak resident size of a new process,
including its imports.
"""

import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

import mdpsolver
import numpy as np
from quantecon.markov import DiscreteDP
from timing import Row, faster, race, within

from spectrum_baselines import profit, solve_optimal, solve_threshold, to_quantecon
from spectrum_env import ModulatedCell
from spectrum_env.scenarios import table_ii_cell

LEVELS = 101
PEAK_MEMORY = """
import spectrum_baselines
from spectrum_env.scenarios import table_ii_cell
spectrum_baselines.{solver}(table_ii_cell(1_000_000))
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def peers():
    cell = table_ii_cell(1000)
    ours = solve_optimal(cell, LEVELS)
    pairs = to_quantecon(cell, LEVELS)
    grid = np.linspace(cell.min_price, cell.max_price, LEVELS)
    work = "optimal policy, C = 1,000, 101 prices"

    def compared(row, actions):
        prices = grid[actions][:-1]
        differing = np.count_nonzero(prices != ours.prices)
        lost = 1 - profit(cell, prices) / ours.profit
        verdict = f"{differing} prices differ, losing {lost:.0e}" if differing else "same policy"
        return row._replace(
            result=f"{row.result}, {verdict}", met=row.met and not (differing and row.target)
        )

    solve = partial(DiscreteDP(beta=1 - 1e-9, **pairs._asdict()).solve, "policy_iteration")
    times = race(partial(solve_optimal, cell, LEVELS), solve, rounds=200)
    yield compared(faster(work, "QuantEcon", *times, 10), solve().sigma)

    def by_state(flat):
        rows = [row.tolist() for row in np.split(flat, pairs.Q.indptr[1:-1])]
        return [rows[start : start + LEVELS] for start in range(0, len(rows), LEVELS)]

    model = mdpsolver.model()
    model.mdp(
        rewards=pairs.R.reshape(-1, LEVELS).tolist(),
        tranMatProbs=by_state(pairs.Q.data),
        tranMatColumns=by_state(pairs.Q.indices),
    )
    start = time.perf_counter()  # once only: a second solve would start from the first's answer
    model.solve(criterion="average", tolerance=1e-6)
    row = faster(work, "mdpsolver, average criterion", times[0], time.perf_counter() - start)
    yield compared(row, model.getPolicy())


def day_of_hours(channels):
    cell = table_ii_cell(channels)
    loads = 0.8 + 0.2 * np.sin(np.arange(24) * np.pi / 12)
    phases = [replace(cell, primary_rate=load * cell.primary_rate) for load in loads]
    return ModulatedCell(phases, 0.05 * np.roll(np.eye(24), 1, axis=1))


def growth():
    for name, solve in (("optimal", solve_optimal), ("threshold", solve_threshold)):
        times = race(*(partial(solve, table_ii_cell(size)) for size in (10**6, 10**5)), rounds=7)
        work = f"{name} policy, all prices, C = 1,000,000"
        yield within(work, "itself at C = 100,000", *times, 15)
        script = PEAK_MEMORY.format(solver=solve.__name__)
        megabytes = int(subprocess.check_output([sys.executable, "-c", script])) * 1024 / 1e6
        yield Row(
            "its whole process", "", f"{megabytes:.0f} MB", "", "", "< 1 GB", megabytes < 1000
        )
    times = race(
        *(partial(solve_optimal, day_of_hours(size), 21) for size in (10**4, 10**3)), rounds=5
    )
    yield within("optimal policy, 24 phases, C = 10,000", "itself at C = 1,000", *times, 15)


def rows():
    yield from peers()
    yield from growth()
