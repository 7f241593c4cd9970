"""Baselines for changing load, which show what adapting to it is worth."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from spectrum_baselines.solvers.best_price import checked_levels
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.cells.optimal import solve_cell
from spectrum_baselines.solvers.limits.priced_alone import best_priced_alone
from spectrum_baselines.solvers.limits.simple_policies import best_keeping, under_higher_penalties
from spectrum_baselines.solvers.solution import Solution, evaluated
from spectrum_env import Cell, CustomDemand, status_line
from spectrum_env.arrays import Floats
from spectrum_env.cell import AnyCell


@status_line.stage("solving the mean load")
def solve_mean_load(cell: AnyCell, price_levels: int | None = None) -> Solution:
    """The paper's optimal policy for the time-averaged load, run under the changing one.

    The mean cell has the mean primary rate, the mean demand at each price, and the mean penalty
    of a primary call. Its policy needs no sight of the phase.

    Args:
        cell: a `ModulatedCell`, or a plain `Cell`.
        price_levels: how many evenly spaced prices there are; None allows any price.

    Returns:
        A `Solution`, with its exact `profit` per unit time under the changing load.
    """
    find = partial(_mean_load, price_levels=price_levels)
    return best_keeping(under_higher_penalties(cell, CellChain(cell), find))


def _mean_load(cell: AnyCell, price_levels: int | None) -> Solution:
    chain = CellChain(cell)
    shares = chain.layout.phase_shares(chain.stationary(np.zeros(chain.shape)))
    primary_rate = float(shares @ chain.primary_rates[:, 0])
    penalty = float(shares @ chain.loss_rates) / primary_rate if primary_rate else 0.0

    def mean_demand(prices: Floats) -> Floats | float:
        return sum(share * curve(prices) for share, curve in zip(shares, cell.curves, strict=True))

    demand = CustomDemand(mean_demand, cell.max_price, cell.min_price)
    mean_cell = Cell(cell.channels, primary_rate, penalty, demand, cell.service_rate)
    best = solve_cell(mean_cell, price_levels)
    return evaluated(chain, best.prices, best.price_levels)


@status_line.stage("solving each phase")
def solve_per_phase(cell: AnyCell, price_levels: int | None = None) -> Solution:
    """In each phase, the prices that would be optimal if that phase lasted for ever.

    Args:
        cell: a `ModulatedCell`, or a plain `Cell`.
        price_levels: how many evenly spaced prices there are; None allows any price.

    Returns:
        A `Solution`, with its exact `profit` per unit time under the changing load.
    """
    chain = CellChain(cell)
    levels = checked_levels(price_levels)

    @cache
    def prices_alone(phase: int, penalty: float) -> Floats:
        if penalty == np.inf:
            return np.full(cell.channels, cell.max_price)
        return solve_cell(replace(cell.phases[phase], penalty=penalty), levels).prices

    def policy_under(penalties: Floats) -> Solution:
        counted = status_line.counted(penalties.tolist(), "phase")
        rows = [prices_alone(phase, penalty) for phase, penalty in enumerate(counted)]
        return evaluated(chain, np.array(rows), levels)

    return best_priced_alone(chain, policy_under)
