"""The paper's Figures 2 to 4 and Tables I and II, written as pictures and CSV."""

from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from spectrum_env import status_line
from spectrum_env.files.stored import write_whole
from spectrum_lab.formatting import CsvTable, Table, figure, to_csv
from spectrum_lab.paper import numbers
from spectrum_lab.paper.numbers import PricePoint, ProfitPoint, ProfitRow, RegionRow
from spectrum_lab.reports.style import OCCUPANCY, PRICE, PROFIT, finish, panels, picture, series

TITLES = {
    "figure-2": "Figure 2. Optimal prices; demand (10 − u)+",
    "figure-3": "Figure 3. Profit by primary load; demand (10 − u)+",
    "figure-4": "Figure 4. Profit by primary load; demand (10 exp(−0.04 u²) − 0.1)+",
    "table-1": "Table I. The largest profitable primary rate",
    "table-2": "Table II. Profit, and run time of optimal over threshold",
}
FOOTNOTE = "* The print differs from the paper's own equations by more than its last digit."
LINE_STYLES = {"optimal": "-", "threshold": "--", "static": ":"}


@status_line.stage("reproducing the paper")
def reproduce_paper(out: str | PathLike[str]) -> dict[str, list[Any]]:
    """Recompute the paper's Figures 2 to 4 and Tables I and II, and write them to files.

    Args:
        out: the folder to write to, which is made if need be. Each result becomes NAME.png and
            NAME.csv, where NAME is figure-2, figure-3, figure-4, table-1 or table-2.

    Returns:
        The rows of each CSV file as named tuples, by NAME. Prices are money per call, and profits
        money per unit time. A table's row has the `printed` and the `computed` figure, and
        `differs` is True where they are more than the last printed digit apart.
    """
    folder = Path(out)
    folder.mkdir(parents=True, exist_ok=True)
    results: dict[str, list[Any]] = {
        "figure-2": numbers.figure_2(),
        "figure-3": numbers.profit_by_load("paper"),
        "figure-4": numbers.profit_by_load("gaussian"),
        "table-1": numbers.table_i(),
        "table-2": numbers.table_ii(),
    }
    figures = {
        "figure-2": _draw_prices(results["figure-2"]),
        "figure-3": _draw_profits(results["figure-3"]),
        "figure-4": _draw_profits(results["figure-4"]),
    }
    for name, table in tables_of(results).items():
        figures[name] = _draw_table(table, highlighted=[row.differs for row in results[name]])
    for name, rows in results.items():
        figures[name].suptitle(TITLES[name], fontsize="medium")
        write_whole(folder / f"{name}.png", picture(figures[name]))
        write_whole(folder / f"{name}.csv", to_csv(CsvTable(rows[0]._fields, rows)))
    return results


def tables_of(results: dict[str, list[Any]]) -> dict[str, Table]:
    """Tables I and II as text, from what `reproduce_paper` returns."""
    return {"table-1": _table_i(results["table-1"]), "table-2": _table_ii(results["table-2"])}


def _table_i(rows: list[RegionRow]) -> Table:
    return Table(
        headings=["Channels", "Max price", "Policy", "Printed", "Computed"],
        rows=[
            [str(row.channels), str(row.max_price), row.policy, _printed(row), figure(row.computed)]
            for row in rows
        ],
        caption=TITLES["table-1"],
    )


def _table_ii(rows: list[ProfitRow]) -> Table:
    return Table(
        headings=["Channels", "Quantity", "Printed", "Computed"],
        rows=[
            [str(row.channels), row.quantity, _printed(row), figure(row.computed)] for row in rows
        ],
        caption=TITLES["table-2"],
    )


def _printed(row: RegionRow | ProfitRow) -> str:
    """The paper's figure, with a star for the footnote if it differs from ours."""
    text = figure(row.printed, 1)
    return f"{text} *" if row.differs else text


def _draw_prices(points: list[PricePoint]) -> Figure:
    drawn, (axes,) = panels()
    for index, rate in enumerate(sorted({point.primary_rate for point in points})):
        prices = [point.price for point in points if point.primary_rate == rate]
        axes.plot(prices, label=f"primary rate {rate:g}", **series(index, len(prices)))
    axes.set_xticks(range(0, 20, 2))
    finish(axes, OCCUPANCY, PRICE)
    return drawn


def _draw_profits(points: list[ProfitPoint]) -> Figure:
    drawn, (axes,) = panels()
    rates = [point.primary_rate for point in points]
    for index, policy in enumerate(LINE_STYLES):
        profits = [getattr(point, policy) for point in points]
        line = series(index, len(rates), linestyle=LINE_STYLES[policy])
        axes.plot(rates, profits, label=policy, **line)
    finish(axes, "primary rate (calls per unit time)", PROFIT)
    return drawn


def _draw_table(table: Table, highlighted: list[bool]) -> Figure:
    drawn, (axes,) = panels(height=4.6)
    axes.set_axis_off()
    grid = axes.table(table.rows, colLabels=table.headings, cellLoc="center", bbox=Bbox.unit())
    for (line, _), cell in grid.get_celld().items():
        cell.set_edgecolor("#d0d5da")
        if line == 0:  # the headings
            cell.set_facecolor("#e3e7eb")
        elif highlighted[line - 1]:
            cell.set_facecolor("#fbe3c4")
    drawn.supxlabel(FOOTNOTE, fontsize="small")
    return drawn
