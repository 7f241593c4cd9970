"""Pictures of policies in one cell, by occupancy."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spectrum_baselines import Score
from spectrum_env import checks
from spectrum_env.arrays import Floats
from spectrum_lab.reports import style
from spectrum_lab.reports.style import PAGE_WIDTH, Draw

SELDOM = 1e-4  # of the time at the commonest occupancy


class CellPlots:
    """The `PolicyPlots` of a cell, with or without phases."""

    def __init__(self, results: Mapping[str, Score], order: Sequence[str]) -> None:
        self._results = results
        self._order = order
        self._first = next(iter(results.values()))
        # A cell has a single one. Runs of format 1 did not store it.
        self._max_price = cast(float | None, self._first.max_price)

    def plot_prices(self, ax: Axes, phase: int, call_type: int) -> Axes:
        checks.integer("in a cell, call_type", call_type, 0, 0)
        optimal = np.atleast_2d(self._first.optimal_prices)
        phases, channels = optimal.shape
        phase = checks.integer("phase", phase, 0, phases - 1)
        marker = "o" if channels == 1 else ""
        ax.plot(
            optimal[phase],
            drawstyle="steps-mid",
            marker=marker,
            markersize=12,
            **style.OPTIMAL_LINE,
        )
        prices = {name: np.atleast_2d(each.prices)[phase] for name, each in self._results.items()}
        self._plot_by_occupancy(ax, prices, style.PRICE)
        if self._max_price is not None:
            style.label_levels(ax, {"reject": self._max_price})
        return ax

    def plot_regret(self, ax: Axes) -> Axes:
        regrets = {
            name: _over_phases(result.regret_by_occupancy) for name, result in self._results.items()
        }
        peaks = [line.max() for line in regrets.values() if line.max() > 0]
        if peaks and max(peaks) > 10 * min(peaks):  # or one bad agent would flatten the others
            smallest = max(min(peaks), 1e-4 * max(peaks))
            ax.set_yscale("symlog", linthresh=10.0 ** np.floor(np.log10(smallest)))
        self._plot_by_occupancy(ax, regrets, style.REGRET)
        ax.set_ylim(bottom=0)
        return ax

    def plot_time_spent(self, ax: Axes) -> Axes:
        percentages = {
            name: 100 * _over_phases(result.stationary) for name, result in self._results.items()
        }
        self._plot_by_occupancy(ax, percentages, style.TIME_SPENT)
        ax.set_ylim(bottom=0)
        return ax

    def figures(self) -> dict[str, Draw]:
        return {"prices": self._prices_figure, "regret": self._regret_figure}

    def _plot_by_occupancy(self, ax: Axes, lines: Mapping[str, Floats], y_label: str) -> None:
        for index, name, values in style.numbered(lines, self._order):
            ax.plot(values, label=style.literal(name), **style.series(index, len(values)))
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        style.finish(ax, style.OCCUPANCY, y_label)

    def _prices_figure(self, width: float = PAGE_WIDTH) -> Figure:
        """A panel for each phase, all on one scale."""
        phases = len(np.atleast_2d(self._first.prices))
        if phases > style.MOST_PANELS:
            return self._price_maps(width)
        figure, all_axes = style.panels(phases, width, height=3.6)
        low, high = self._price_range()
        margin = 0.06 * (high - low or high)
        for phase, axes in enumerate(all_axes):
            axes.set_ylim(low - margin, high + margin)
            self.plot_prices(axes, phase, call_type=0)
            if phases > 1:
                axes.set_title(f"phase {phase}", fontsize="medium")
        style.shared_legend(figure)
        return figure

    def _price_maps(self, width: float) -> Figure:
        """A panel for each policy, with its price by phase and occupancy as a colour."""
        tables = [("optimal", self._first.optimal_prices)]
        tables += [(name, result.prices) for name, result in self._results.items()]
        figure, all_axes = style.panels(len(tables), width, height=3.2, columns=2)
        low, high = self._price_range()
        for axes, (name, prices) in zip(all_axes, tables, strict=True):
            image = axes.imshow(
                prices.T,
                origin="lower",
                aspect="auto",
                interpolation="nearest",
                vmin=low,
                vmax=high,
            )
            axes.set_title(style.literal(name), fontsize="medium")
            axes.set(xlabel="phase", ylabel=style.OCCUPANCY)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(6, integer=True))
            figure.colorbar(image, ax=axes, label="price (the highest rejects)")
        return figure

    def _price_range(self) -> tuple[float, float]:
        tables = [
            table for each in self._results.values() for table in (each.prices, each.optimal_prices)
        ]
        low = min(table.min() for table in tables)
        return low, self._max_price or max(table.max() for table in tables)

    def _regret_figure(self, width: float = PAGE_WIDTH) -> Figure:
        figure, (left, right) = style.panels(2, width, height=3.4)
        self.plot_regret(left)
        self.plot_time_spent(right)
        # A large cell spends all its time within a narrow band of occupancies.
        time = sum(_over_phases(result.stationary) for result in self._results.values())
        visited = np.flatnonzero(time > SELDOM * np.max(time))
        for axes in (left, right):
            axes.set_xlim(visited[0] - 1, visited[-1] + 1)
        style.shared_legend(figure)
        return figure


def _over_phases(by_state: Floats) -> Floats:
    """The sum at each occupancy, of an array with or without an axis of phases."""
    return np.atleast_2d(by_state).sum(axis=0)
