"""A run's score on the scale that all agents share, whichever prices it asked for.

An agent that asks for other prices than the suite's has two optimal profits, one for its own prices
and one for the suite's. Its score uses the higher. Only a benchmark's summary and scores.csv do
this. The leaderboard of a single model compares each agent with the optimum for its own prices.

In the family memory, the same is done with the two ceilings. For over 101 prices, or continuous
ones, we use the ceiling for 101 prices, which can be about 0.2% too low. On hidden-load we assume
instead that the ceiling is the same share of the optimum for any prices. From 21 prices to 101,
that share changes by only 0.02%.
"""

from functools import cache

from spectrum_baselines import solve_hidden
from spectrum_env.cell import AnyCell, checked_cell
from spectrum_env.cell_data import cell_from_data
from spectrum_lab.results.leaderboard import Standing
from spectrum_lab.results.suite import VERSION_2
from spectrum_lab.runs.record import Run

# The ceiling for so many prices stands in for that of more, which takes far longer to solve.
MOST_CEILING_PRICES = 101


def run_score(optimal: Standing, run: Run) -> float:
    """Given the line of its task's optimum."""
    return suite_score(optimal, run.net_profit, run.final.regret)


def suite_score(optimal: Standing, profit: float, regret: float) -> float:
    """Fewer prices than the suite's do not lower the bar, and more of them raise it.

    The ceiling is taken to be the same share of the optimum at any prices, as it is on hidden-load.
    """
    return profit / max(optimal.profit, profit + regret) / (optimal.ceiling or 1.0)


def drawn_run_score(optimal: Standing, run: Run) -> float:
    """As `run_score`. But a drawn demand is steep, so other prices need a ceiling of their own."""
    levels = run.env["price_levels"]
    if optimal.ceiling is None or levels == VERSION_2.price_levels:
        return run_score(optimal, run)
    cell = checked_cell(cell_from_data(run.spec.cell))
    own_ceiling = _ceiling(cell, min(levels or MOST_CEILING_PRICES, MOST_CEILING_PRICES))
    return run.net_profit / max(optimal.ceiling * optimal.profit, own_ceiling)


@cache
def _ceiling(cell: AnyCell, price_levels: int) -> float:
    return solve_hidden(cell, price_levels).upper_bound
