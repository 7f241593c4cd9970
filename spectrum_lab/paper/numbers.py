"""The paper's figures and tables as rows of numbers, computed at its price step of 1e-6."""

import timeit
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spectrum_baselines import profit_region, solve_optimal, solve_threshold
from spectrum_baselines.solvers.solving import solve_baselines
from spectrum_env.cell import AnyCell, checked_cell
from spectrum_env.scenarios import scenario, table_ii_cell

PRICE_STEP = 1e-6
LAST_DIGIT = 0.1
# (channels, choke price): the largest profitable primary rate of static and threshold pricing.
PRINTED_TABLE_I = {
    (20, 10): (12.4, 17.6), (20, 30): (15.4, 25.6), (20, 50): (18.2, 38.2), (20, 70): (22.4, 65.3),
    (40, 10): (28.6, 38.8), (40, 30): (33.1, 54.2), (40, 50): (37.2, 78.1), (40, 70): (42.9, 98.6),
}  # fmt: skip
# Channels: optimal, threshold and static profit, and the run time of optimal over threshold.
# Of the row for 750 channels, our copy of the paper keeps only one figure.
PRINTED_TABLE_II = {
    250: (3.8, 3.1, 0.0, 5.9),
    500: (42.1, 39.7, 15.0, 11.1),
    750: (None, 108.4, None, None),
    1000: (188.6, 185.7, 155.3, 27.7),
}


class PricePoint(NamedTuple):
    """A point of Figure 2: the optimal price, in money per call."""

    primary_rate: float
    occupancy: int
    price: float


class ProfitPoint(NamedTuple):
    """A point of Figure 3 or 4: each policy's profit, in money per unit time."""

    primary_rate: float
    optimal: float
    threshold: float
    static: float


class RegionRow(NamedTuple):
    """A figure of Table I: the largest profitable primary rate, as printed and as computed."""

    channels: int
    max_price: float
    policy: str
    printed: float
    computed: float
    differs: bool


class ProfitRow(NamedTuple):
    """A figure of Table II, as printed and as computed."""

    channels: int
    quantity: str
    printed: float | None
    computed: float
    differs: bool


def _levels(cell: AnyCell) -> int:
    return round((cell.max_price - cell.min_price) / PRICE_STEP) + 1


def _differs(printed: float | None, computed: float) -> bool:
    return printed is not None and abs(printed - computed) > LAST_DIGIT


def figure_2() -> list[PricePoint]:
    """Optimal prices by occupancy, at the primary rates of our named scenarios."""
    points = []
    for name in ("light", "paper", "busy", "edge"):
        cell = checked_cell(scenario(name))
        primary_rate = cell.phases[0].primary_rate
        prices = solve_optimal(cell, _levels(cell)).prices.tolist()
        points += [PricePoint(primary_rate, n, price) for n, price in enumerate(prices)]
    return points


def profit_by_load(name: str) -> list[ProfitPoint]:
    """Figure 3 for the scenario "paper", and Figure 4 for "gaussian"."""
    points = []
    for rate in np.linspace(0, 20, 81).tolist():
        cell = checked_cell(scenario(name, primary_rate=rate))
        solutions = solve_baselines(cell, _levels(cell))
        profits = {policy: solution.profit for policy, solution in solutions.items()}
        points.append(ProfitPoint(primary_rate=rate, **profits))
    return points


def table_i() -> list[RegionRow]:
    rows = []
    for (channels, max_price), figures in PRINTED_TABLE_I.items():
        region = profit_region(channels, 100, max_price)
        for policy, printed in zip(("static", "threshold"), figures, strict=True):
            computed = getattr(region, policy)
            differs = _differs(printed, computed)
            rows.append(RegionRow(channels, max_price, policy, printed, computed, differs))
    return rows


def table_ii() -> list[ProfitRow]:
    """Profits, and the run time of our optimal solver over that of our threshold solver."""
    rows = []
    for channels, (*printed_profits, printed_ratio) in PRINTED_TABLE_II.items():
        cell = table_ii_cell(channels)
        solutions = solve_baselines(cell, _levels(cell))
        for policy, printed in zip(solutions, printed_profits, strict=True):
            computed = solutions[policy].profit
            differs = _differs(printed, computed)
            rows.append(ProfitRow(channels, f"{policy} profit", printed, computed, differs))
        optimal_seconds = _seconds(partial(solve_optimal, cell, _levels(cell)))
        threshold_seconds = _seconds(partial(solve_threshold, cell, _levels(cell)))
        ratio = optimal_seconds / threshold_seconds
        rows.append(ProfitRow(channels, "run-time ratio", printed_ratio, ratio, differs=False))
    return rows


def _seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=15))
