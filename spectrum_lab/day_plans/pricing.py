"""Choosing each period's prices: those that keep the promise, or the best for the mean day.

Periods are priced one after another. `table_search` finds a table that keeps the limit at steady
loads. If that table breaks the limit on the real clock, the search is repeated with a lower limit.
The same happens if its calls would carry over, and make a later period break the limit.

The best threshold rule is tested in the same ways, and is posted if it earns more. It is chosen
from every price level, or from 101 prices if prices are continuous or have over 1,001 levels.

For the mean day, each period is solved exactly, as a cell with its mean load.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spectrum_baselines import solve_optimal, solve_threshold
from spectrum_baselines.solvers.best_price import PricePicker, searched_prices
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.limits.feasibility import more_channels_needed
from spectrum_baselines.solvers.solution import Optimum, evaluated
from spectrum_env import Cell, status_line
from spectrum_env.arrays import Floats
from spectrum_lab.day_plans.promise import Promise, Trials, first_of
from spectrum_lab.day_plans.request import Request
from spectrum_lab.day_plans.table_search import TableSearch

MARGINS = (0, 0, 0.002, 0.01, 0.05, 0.25, 1)  # in each round of the clock, as shares of the limit
MOST_BUDGETS = 12
NEAR_ENOUGH = 0.01  # the share of the room for blocking that may be left unused
GROUPING_ERROR = 0.05  # far more than merging similar loads can add to a blocking, as a share
TIE = 1e-9  # as a share of the revenue
TRIFLE = 0.001  # likewise


class Rule(NamedTuple):
    """Posts `price` while the occupancy is below `threshold`, and otherwise rejects."""

    price: float
    threshold: int

    def table(self, cell: Cell) -> Floats:
        return np.where(np.arange(cell.channels) < self.threshold, self.price, cell.max_price)


class Choice(NamedTuple):
    """One period's prices, and the best threshold rule that keeps the same limit."""

    prices: Floats
    rule: Rule
    can_keep_limit: bool = True
    channels_needed: int | None = None

    @classmethod
    def unkeepable(cls, cell: Cell, channels_needed: int | None) -> "Choice":
        rejecting = Rule(cell.max_price, 0)
        return cls(rejecting.table(cell), rejecting, False, channels_needed)


class MeanCell(NamedTuple):
    """A period at its mean load. `optimum` is None if even selling nothing breaks the limit."""

    cell: Cell
    optimum: Optimum | None

    @classmethod
    def of(cls, cell: Cell, primary_rate: float, price_levels: int | None) -> "MeanCell":
        cell = replace(cell, primary_rate=primary_rate)
        if not evaluated(CellChain(cell), cell.max_price).keeps_limit:
            return cls(cell, None)
        return cls(cell, solve_optimal(cell, price_levels, progress=False))

    def choice(self, price_levels: int | None) -> Choice:
        """The optimum's table has the higher price where it draws between two.

        If prices are far apart, that can give up more than the best threshold rule does.
        """
        chain = CellChain(self.cell)
        if self.optimum is None:
            more = more_channels_needed(chain)
            needed = None if more is None else self.cell.channels + more
            return Choice.unkeepable(self.cell, needed)
        rule = solve_threshold(self.cell, price_levels)
        best = max(evaluated(chain, self.optimum.prices), rule, key=lambda policy: policy.profit)
        return Choice(np.array(best.prices), Rule(rule.price, rule.threshold))


class Solved(NamedTuple):
    """The lists have an entry for each period."""

    promise: Promise
    mean_cells: list[MeanCell]
    choices: list[Choice]

    @classmethod
    def of(cls, request: Request) -> "Solved":
        levels = request.price_levels
        loads = status_line.counted(request.loads, "period")
        mean_cells = [MeanCell.of(request.cell, load.rate, levels) for load in loads]
        promise = Promise(request)
        if request.mean_day:
            return cls(promise, mean_cells, [mean.choice(levels) for mean in mean_cells])
        return cls(promise, mean_cells, _choices_that_keep(promise, mean_cells))


def _choices_that_keep(promise: Promise, mean_cells: list[MeanCell]) -> list[Choice]:
    """Each period is priced after the one before it, whose calls it inherits.

    The first inherits from provisional prices. So the clock is followed round again, and a period
    that then breaks the limit is priced anew, with a margin if that happens repeatedly.
    """
    cell = promise.request.cell
    picker = PricePicker(cell.demand, promise.request.price_levels)
    searches = [TableSearch(loads.grouped(), picker) for loads in promise.steady]
    periods = range(len(searches))
    choices = {
        period: Choice.unkeepable(cell, promise.channels_needed(period))
        for period in periods
        if not promise.can_be_kept(period)
    }
    table = promise.rejecting.copy()
    for period in filter(promise.can_be_kept, periods[-promise.clock.memory :]):
        table[period] = searches[period].best(promise.limit)

    start = promise.clock.start_of(0, table)
    for margin in MARGINS:
        first_start = start
        for period in status_line.counted(periods, "period"):
            trials = Trials(promise, period, start, promise.limit * (1 - margin))
            if promise.can_be_kept(period) and (
                period not in choices or trials.outcome(table[period]).blocking > promise.limit
            ):
                choices[period] = _best_choice(trials, searches[period], mean_cells[period])
                table[period] = choices[period].prices
            start = trials.outcome(table[period]).next_start
        start = promise.clock.start_of(0, table)
        if np.array_equal(start, first_start, equal_nan=True):
            break
    return [choices[period] for period in periods]


def _best_choice(trials: Trials, search: TableSearch, mean: MeanCell) -> Choice:
    rule = _best_rule(trials, search)
    rival = rule.table(mean.cell)
    best = max([*_allowed_tables(trials, search, rival), rival], key=trials.revenue)
    # Where the mean day's prices will do, the two kinds of plan should not differ for a trifle.
    if mean.optimum is not None:
        usual = np.array(mean.optimum.prices)
        enough = max(trials.revenue(best) * (1 - TRIFLE), trials.revenue(rival))
        if trials.revenue(usual) >= enough and trials.allow(usual):
            best = usual
    return Choice(best, rule)


def _best_rule(trials: Trials, search: TableSearch) -> Rule:
    """At any one price, both revenue and blocking rise with the threshold."""
    loads = search.loads
    most_blocking = trials.limit * (1 + GROUPING_ERROR) if loads.has_calls else 1.0
    revenues_at = {}
    for price in searched_prices(search.picker.range).tolist():
        revenues, blockings = loads.threshold_figures(price)
        revenues_at[price] = revenues[blockings <= most_blocking]

    best = Rule(loads.cell.max_price, 0)
    to_beat = 0.0
    for price in sorted(revenues_at, key=lambda price: -revenues_at[price].max(initial=0)):
        revenues = revenues_at[price]
        thresholds = range(len(revenues), np.count_nonzero(revenues <= to_beat), -1)

        def is_allowed(threshold: int, price: float = price) -> bool:
            return trials.allow(Rule(price, threshold).table(loads.cell))

        # Most prices fail even at the lowest threshold that would earn more.
        if thresholds and (not best.threshold or is_allowed(thresholds[-1])):
            threshold = first_of(thresholds, is_allowed)
            if threshold:
                best = Rule(price, threshold)
                to_beat = revenues[threshold - 1] * (1 + TIE)
    return best


def _allowed_tables(trials: Trials, search: TableSearch, rival: Floats) -> list[Floats]:
    """The search knows only steady loads, so its budget is tightened until the promise holds."""
    loads = search.loads
    least = loads.figures(search.rejecting).blocking
    # The room is the blocking that sales may add. `low` is known to do, and `high` not to.
    room = (trials.limit if loads.has_calls else 1.0) - least
    low, high = 0.0, room
    failures = 0
    allowed = []
    for _ in range(MOST_BUDGETS):
        table = search.best(least + room, rival)
        used = loads.figures(table).blocking - least
        strain = max(trials.strain(table), TIE)
        if strain <= 1:
            allowed.append(table)
            low = room
        else:
            high = used
            failures += 1
        if 1 - NEAR_ENOUGH <= strain <= 1 or high - low <= NEAR_ENOUGH * high:
            break
        # Bursts make the strain fall more slowly than the room, so each failure is cut harder.
        room = used * ((1 - NEAR_ENOUGH / 2) / strain) ** (1 if allowed else failures)
        if not low < room < high:
            room = (low + high) / 2
    return allowed
