"""How a model and its policies are shown. This is the one place that chooses by kind of model.

Text and plots are chosen apart, because a command that only prints must not load Matplotlib, and
because the public plots are given scores without their model.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from spectrum_baselines import Score, Solution
from spectrum_env.network import Model, Network
from spectrum_lab.formatting import CsvTable, Table
from spectrum_lab.reports.cells.presentation import CellPresentation
from spectrum_lab.reports.networks.presentation import NetworkPresentation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from spectrum_lab.reports.style import Draw


class Presentation(Protocol):
    """One model and its policies as text, tables and JSON.

    Attributes:
        limit_name: the key in `price_fields` that says when a single price stops being offered.
    """

    limit_name: str

    def describe(self, price_levels: int | None) -> str:
        """The model and the prices on offer, in one line."""

    def price_fields(self, solution: Solution) -> dict[str, Any]:
        """What a solution posts, under the keys of `solve --json`."""

    def optimal_prices(self, optimum: Solution) -> Table:
        """The optimum's prices, short enough for a terminal."""

    def learned_prices(self, result: Score) -> Table:
        """A policy's prices beside the optimal ones, short enough for a terminal."""

    def csv_tables(self, result: Score) -> dict[str, CsvTable]:
        """A policy's rows in the report's CSV files, by file name."""


class PolicyPlots(Protocol):
    """Pictures of some scored policies of one model."""

    def plot_prices(self, ax: "Axes", phase: int, call_type: int) -> "Axes":
        """Their prices over the optimal ones."""

    def plot_regret(self, ax: "Axes") -> "Axes":
        """Where they lose money."""

    def plot_time_spent(self, ax: "Axes") -> "Axes":
        """Where they spend their time."""

    def figures(self) -> dict[str, "Draw"]:
        """The report's figures, by the names of their captions. The first shows the prices."""


def presentation_of(model: Model) -> Presentation:
    if isinstance(model, Network):
        return NetworkPresentation(model)
    return CellPresentation(model)


def plots_of(results: Mapping[str, Score], order: Sequence[str] = ()) -> PolicyPlots:
    """`results` are by name, and a name's place in `order` sets its colour."""
    from spectrum_lab.reports.cells.plots import CellPlots
    from spectrum_lab.reports.networks.plots import NetworkPlots

    if next(iter(results.values())).summary is not None:
        return NetworkPlots(results, order)
    return CellPlots(results, order)
