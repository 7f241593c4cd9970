"""A cell and its policies as text, tables and JSON."""

from collections.abc import Iterator, Mapping

import numpy as np

from spectrum_baselines import Score, Solution
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import has_limit
from spectrum_env.cell import AnyCell, is_hidden
from spectrum_env.checks import how_many
from spectrum_lab.formatting import CsvTable, Table, fields_of, figure, prices_on_offer, spread_over

PRICES_FILE = "prices.csv"
PRICES_COLUMNS = ("phase", "occupancy", "price", "optimal_price", "regret", "time_share")
MOST_PRICE_ROWS = 40
SAMPLED_PRICE_ROWS = 24  # the most that are shown of a larger cell
MOST_PRICE_COLUMNS = 6  # which fit 80 characters
MOST_LISTED = 6  # values of the phases; beyond this, only their range is shown


class CellPresentation:
    """The `Presentation` of a cell, with or without phases."""

    limit_name = "threshold"

    def __init__(self, cell: AnyCell) -> None:
        self._cell = cell

    def describe(self, price_levels: int | None) -> str:
        cell = self._cell
        parts = [how_many(cell.channels, "channel")]
        if len(cell.phases) > 1:
            kind = "hidden phases" if is_hidden(cell) else "phases"
            parts.append(f"{len(cell.phases)} {kind}")
        parts.append(f"primary rate {_by_phase([phase.primary_rate for phase in cell.phases])}")
        parts.append(f"penalty {_by_phase([phase.penalty for phase in cell.phases])}")
        if has_limit(cell):
            parts.append(
                f"blocking at most {_by_phase([p.max_blocking or 1 for p in cell.phases])}"
            )
        if cell.reward_offset:
            parts.append(f"reward offset {cell.reward_offset:g}")
        prices = prices_on_offer(price_levels)
        parts.append(f"{prices} from {cell.min_price:g} to {cell.max_price:.4g}")
        return ", ".join(parts)

    def price_fields(self, solution: Solution) -> dict[str, object]:
        fields = fields_of(solution, "price", "threshold", "primary_blocking_by_phase")
        return {"prices": solution.prices, **fields}

    def optimal_prices(self, optimum: Solution) -> Table:
        return self._price_table({"Optimal price": optimum.prices})

    def learned_prices(self, result: Score) -> Table:
        heading = "Price" if result.deterministic else "Mean price"
        return self._price_table({heading: result.prices, "Optimal": result.optimal_prices})

    def csv_tables(self, result: Score) -> dict[str, CsvTable]:
        return {PRICES_FILE: CsvTable(PRICES_COLUMNS, _state_rows(result))}

    def _price_table(self, policies: Mapping[str, Floats]) -> Table:
        """Prices by occupancy, with a column for each policy in each phase."""
        phases = len(self._cell.phases)
        shown_phases = spread_over(phases, MOST_PRICE_COLUMNS // len(policies))
        columns = {}
        for name, prices in policies.items():
            if prices.ndim == 1:
                columns[name] = prices
            else:
                columns |= {f"{name}, phase {phase}": prices[phase] for phase in shown_phases}
        channels = self._cell.channels
        occupancies = np.arange(channels)
        parts = []
        if channels > MOST_PRICE_ROWS:  # prices change fastest just under a full cell
            free_channels = np.rint(np.geomspace(1, channels, SAMPLED_PRICE_ROWS)).astype(int)
            occupancies = np.unique(channels - free_channels)
            parts.append(f"{len(occupancies)} of {channels:,} occupancies")
        if len(shown_phases) < phases:
            parts.append(f"{len(shown_phases)} of {phases} phases")
        caption = f"{' and '.join(parts)}; --json lists them all." if parts else ""
        rows = [
            [f"{occupancy:,}", *(self._price_text(each[occupancy]) for each in columns.values())]
            for occupancy in occupancies
        ]
        return Table(["Occupancy", *columns], rows, caption)

    def _price_text(self, price: float) -> str:
        return "reject" if price >= self._cell.max_price else figure(price)


def _by_phase(values: list[float]) -> str:
    """Each phase's value; only one if they all read the same, and their range if they are many."""
    texts = [f"{value:g}" for value in values]
    if len(set(texts)) == 1:
        return texts[0]
    if len(values) > MOST_LISTED:
        return f"{min(values):g} to {max(values):g}"
    return " / ".join(texts)


def _state_rows(result: Score) -> Iterator[tuple[object, ...]]:
    prices = np.atleast_2d(result.prices)
    optimal_prices = np.atleast_2d(result.optimal_prices)
    regrets = np.atleast_2d(result.regret_by_occupancy)
    channels = prices.shape[1]
    for state, time_share in np.ndenumerate(np.atleast_2d(result.stationary)):
        phase, occupancy = state
        if occupancy == channels:  # a full cell posts no price
            yield phase, occupancy, None, None, 0.0, time_share
        else:
            yield phase, occupancy, prices[state], optimal_prices[state], regrets[state], time_share
