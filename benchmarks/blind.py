"""Search for the three numbers of the best blind ramp, which is the floor of a suite.

    python benchmarks/blind.py 2    on the draws from 1000 up, for all five families and for each
    python benchmarks/blind.py 1    on the fixed tasks themselves, as anyone may tune on those

The defaults of the agent `blind` come from the first.
"""

import argparse
from itertools import cycle

import numpy as np
from scipy.optimize import differential_evolution

from spectrum_agents.blind import ramp
from spectrum_baselines import all_observations, solve_hidden, solve_optimal
from spectrum_baselines.solvers.solving import chain_of
from spectrum_env import Network, SpectrumPricingEnv, scenario
from spectrum_env.cell import is_hidden
from spectrum_env.draws.families import by_family
from spectrum_lab.results.suite import FAMILIES_IN_MEAN, VERSION_1, VERSION_2

PRICE_LEVELS = VERSION_2.price_levels  # as in version 1
DRAWS = range(1000, 1200)
BOUNDS = {"first_price": (-2, 1), "slope": (-0.5, 4), "cutoff": (0.3, 1)}


class Problem:
    """The score of any ramp on one model, without the work of reading a policy."""

    def __init__(self, model) -> None:
        self.chain = chain_of(model)
        if is_hidden(model):
            self.best = solve_hidden(model, PRICE_LEVELS).upper_bound
        else:
            self.best = solve_optimal(model, PRICE_LEVELS, progress=False).profit
        if isinstance(model, Network):
            fractions = all_observations(SpectrumPricingEnv(model, observation="fraction"))
            self.fullness = fractions.max(axis=1, keepdims=True)
        else:
            self.fullness = np.arange(model.channels) / model.channels
        self.lowest = np.array(model.min_price)
        self.span = model.max_price - self.lowest

    def clipped_score(self, numbers) -> float:
        shares = np.rint(ramp(self.fullness, *numbers) * (PRICE_LEVELS - 1)) / (PRICE_LEVELS - 1)
        prices = self.chain.layout.checked_prices(self.lowest + self.span * shares)
        demands = self.chain.demands(prices)
        profit = self.chain.profit(self.chain.stationary(demands), prices, demands)
        return max(profit / self.best, 0.0)


def mean_score(numbers, problems: list[Problem]) -> float:
    return float(np.mean([problem.clipped_score(numbers) for problem in problems]))


def search(name: str, problems: list[Problem]) -> None:
    found = differential_evolution(
        lambda numbers: -mean_score(numbers, problems),
        list(BOUNDS.values()),
        popsize=8,
        maxiter=25,
        polish=False,
        rng=0,
    )
    numbers = found.x.round(2)
    settings = ", ".join(f"{key} = {value}" for key, value in zip(BOUNDS, numbers, strict=True))
    print(f"{name}: {mean_score(numbers, problems):.3f} with {settings}", flush=True)


def search_drawn() -> None:
    levels = by_family(VERSION_2.tasks)
    problems = {}
    for family in FAMILIES_IN_MEAN:
        # The levels take turns, so that more different cells are seen in the same time.
        tasks_and_draws = zip(cycle(levels[family]), DRAWS)
        problems[family] = [Problem(scenario(task, draw=draw)) for task, draw in tasks_and_draws]
    search("all five", [problem for each in problems.values() for problem in each])
    for family, each in problems.items():
        search(family, each)


def search_fixed() -> None:
    """Without hexagon, on which each ramp would take seconds."""
    search("version 1", [Problem(scenario(task)) for task in VERSION_1.tasks if task != "hexagon"])


if __name__ == "__main__":
    searches = {1: search_fixed, 2: search_drawn}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("version", type=int, choices=searches)
    searches[parser.parse_args().version]()
