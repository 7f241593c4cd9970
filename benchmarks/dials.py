"""Measure that each dial of suite version 2 moves what it claims to.

`./run publish runs/suite dials` measures that again, in about a minute. Run on its own, as
`python benchmarks/dials.py`, this checks that 200 draws of every level have an optimal profit.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import hardness
import numpy as np

from spectrum_baselines import evaluate, solve_hidden, solve_optimal
from spectrum_baselines.solvers.solving import solve_baselines
from spectrum_env import scenario
from spectrum_env.cell import is_hidden
from spectrum_env.draws.families import DRAWN_TASKS
from spectrum_env.envs.task import Task
from spectrum_lab.results.hardness import steps_text
from spectrum_lab.results.suite import VERSION_2

LEVELS = VERSION_2.price_levels
MEASURED_DRAWS = range(1000, 1021)
CHECKED_DRAWS = range(200)
USUAL_DISCOUNT = 0.99


def optimum_of(model):
    return solve_optimal(model, LEVELS, progress=False)


def sales_in_budget(model, task: str) -> float:
    optimum = optimum_of(model)
    sales_per_step = optimum.stationary[:-1] @ model.demand(optimum.prices) / model.tick_rate
    return sales_per_step * VERSION_2.budget(task, VERSION_2.steps).steps


def steps_to_detect(model, task: str) -> float:
    return hardness.measure(model).steps_to_detect


def least_horizon(model, task: str) -> float:
    return 1 / (1 - hardness.least_discount(model, optimum_of(model).profit))


def mean_over_spread(model, task: str) -> float:
    truth = evaluate(optimum_of(model), model, discount=USUAL_DISCOUNT)
    mean = truth.stationary @ truth.values
    return abs(mean) / math.sqrt(truth.stationary @ (truth.values - mean) ** 2)


def lost_without_memory(model, task: str) -> float:
    memoryless = solve_baselines(model, LEVELS)["memoryless"]
    return 1 - memoryless.profit / solve_hidden(model, LEVELS).upper_bound


def states(model, task: str) -> float:
    return Task(model).simulator.count_states()


def lost_to_limit(model, task: str) -> float:
    return 1 - optimum_of(model).profit / optimum_of(replace(model, max_blocking=None)).profit


class Measure(NamedTuple):
    description: str
    of: Callable[..., float]
    text: Callable[[float], str] = "{:,.0f}".format


MEASURES = {
    "data": Measure("sales that the optimal policy makes within the budget", sales_in_budget),
    "noise": Measure("steps to detect", steps_to_detect, steps_text),
    "horizon": Measure("1 / (1 − least discount), in steps", least_horizon),
    "offset": Measure(
        f"mean of the values at γ = {USUAL_DISCOUNT} ÷ their spread across states",
        mean_over_spread,
        "{:,.1f}".format,
    ),
    "memory": Measure(
        "share of the ceiling that the memoryless baseline loses",
        lost_without_memory,
        "{:.0%}".format,
    ),
    "size": Measure("states", states),
    "limit": Measure(
        "share of the optimal profit that the limit costs", lost_to_limit, "{:.0%}".format
    ),
}


def measure(task: str, draws: range = MEASURED_DRAWS) -> float:
    """The median over the draws."""
    of = MEASURES[DRAWN_TASKS[task].family].of
    return float(np.median([of(scenario(task, draw=draw), task) for draw in draws]))


def check(task: str, draw: int) -> None:
    """Any warning, such as that of a loose ceiling, counts as a failure."""
    model = scenario(task, draw=draw)
    with warnings.catch_warnings(action="error"):
        optimum = optimum_of(model)
        best = solve_hidden(model, LEVELS).upper_bound if is_hidden(model) else optimum.profit
    low, high = optimum.profit_bounds
    if not (best > 0 and low > 0 and high - low < 1e-4 * low and optimum.keeps_limit):
        raise ArithmeticError(f"{task}, draw {draw}, has an optimum between {low} and {high}")


if __name__ == "__main__":
    for task in VERSION_2.tasks:
        for draw in CHECKED_DRAWS:
            check(task, draw)
        print(f"{task}: all {len(CHECKED_DRAWS)} draws are solved, with a profit", flush=True)
