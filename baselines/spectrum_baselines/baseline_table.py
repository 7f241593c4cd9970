"""What a table or a plot sets beside an agent, whether or not it sees the phase."""

import warnings
from functools import lru_cache
from typing import NamedTuple

from spectrum_baselines.hidden.hidden_solution import HiddenSolution
from spectrum_baselines.scoring.ceiling_scale import needs_stand_in
from spectrum_baselines.solvers.solution import Solution
from spectrum_baselines.solvers.solving import solve_baselines
from spectrum_env import status_line
from spectrum_env.cell import checked_cell, is_hidden
from spectrum_env.network import Model


class Baseline(NamedTuple):
    profit: float
    note: str = ""
    solution: Solution | None = None  # if it is a table of prices
    interval: tuple[float, float] | None = None  # if its profit was simulated


@lru_cache(maxsize=1)  # it is large, and is kept only so that the next two functions share it
def _hidden_solution(cell: Model, price_levels: int | None) -> HiddenSolution:
    found = HiddenSolution(checked_cell(cell), price_levels)
    if found.fallback and not needs_stand_in(price_levels):
        warnings.warn(f"for the ceiling, {found.fallback}", stacklevel=2)
    return found


@lru_cache(maxsize=256)
@status_line.stage("solving the ceiling")
def ceiling_of(cell: Model, price_levels: int) -> float:
    return _hidden_solution(cell, price_levels).upper_bound


@lru_cache(maxsize=16)
def _with_memory(cell: Model, price_levels: int | None) -> dict[str, Baseline]:
    found = _hidden_solution(cell, price_levels)
    note = "loose upper bound" if found.fallback else "upper bound without the phase"
    lines = {"ceiling": Baseline(found.upper_bound, note)}
    if found._can_be_simulated:
        lines["filter"] = Baseline(found.profit, "simulated", interval=found.interval)
    return lines


@status_line.stage("solving the baselines")
def baselines_of(
    cell: Model, price_levels: int | None, hides_phase: bool = False
) -> dict[str, Baseline]:
    """By name, starting with "optimal", of whose profit a score is the share."""
    solutions = solve_baselines(cell, price_levels, hides_phase)
    lines = {name: Baseline(each.profit, solution=each) for name, each in solutions.items()}
    if not (hides_phase or is_hidden(cell)):
        return lines
    optimal = lines.pop("optimal")._replace(note="upper bound: sees the phase")
    return {"optimal": optimal} | _with_memory(cell, price_levels) | lines
