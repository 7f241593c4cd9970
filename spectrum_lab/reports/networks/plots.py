"""Pictures of policies in a network, drawn from each score's summary."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from spectrum_baselines import Score
from spectrum_env import checks
from spectrum_env.arrays import Floats
from spectrum_lab.reports import style
from spectrum_lab.reports.networks.presentation import TypeSummary, regret_by_type, summary_of
from spectrum_lab.reports.style import PAGE_WIDTH, Draw, literal

MOST_PANELS = 12
MOST_MAPS = 5
LOAD = "use of its fullest resource"
SHOWN_TIME = 1e-5  # prices at rarer loads say little


class NetworkPlots:
    """The `PolicyPlots` of a network. Only types with a demand have prices to show."""

    def __init__(self, results: Mapping[str, Score], order: Sequence[str]) -> None:
        self._results = results
        self._order = order
        summary = summary_of(next(iter(results.values())))
        self._type_names: list[str] = summary["names"]
        self._optimal: list[TypeSummary] = summary["optimal_prices"]

    def plot_prices(self, ax: Axes, phase: int, call_type: int) -> Axes:
        checks.integer("in a network, phase", phase, 0, 0)
        priced = [str(entry["type"]) for entry in self._optimal]
        place = priced.index(checks.choice("call_type with a demand", str(call_type), priced))
        optimal = self._optimal[place]
        ax.plot(*_by_load(optimal, "price"), **style.OPTIMAL_LINE)
        for index, name, result in style.numbered(self._results, self._order):
            loads, prices = _by_load(summary_of(result)["prices"][place], "price")
            ax.plot(loads, prices, label=literal(name), **style.series(index, len(loads)))
        ax.set_xlim(-0.02, 1.02)
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.set_title(literal(optimal["name"]), fontsize="medium")
        style.label_levels(ax, {"reject": optimal["max_price"]})
        return style.finish(ax, LOAD, "mean price")

    def plot_regret(self, ax: Axes) -> Axes:
        types = len(self._type_names)
        thickness = 0.8 / len(self._results)
        for place, (index, name, result) in enumerate(style.numbered(self._results, self._order)):
            colour = style.colour(index)
            rows = np.arange(types) - 0.4 + (place + 0.5) * thickness
            bars = ax.barh(rows, regret_by_type(result), thickness, color=colour)
            # A good agent's bars are too short to read beside a bad one's.
            if types <= MOST_PANELS:
                ax.bar_label(bars, fmt="%.3g", padding=2, fontsize="x-small")
            ax.plot([], "s", color=colour, label=literal(name))  # only for the legend
        ax.set_yticks(range(types), [literal(name) for name in self._type_names])
        ax.set_ylim(types - 0.5, -0.5)
        ax.margins(x=0.12)
        return style.finish(ax, style.REGRET, "")

    def plot_time_spent(self, ax: Axes) -> Axes:
        for index, name, result in style.numbered(self._results, self._order):
            loads, times = _by_load(summary_of(result)["prices"][0], "time")
            ax.plot(loads, 100 * times, label=literal(name), **style.series(index, len(loads)))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        return style.finish(ax, LOAD, style.TIME_SPENT)

    def figures(self) -> dict[str, Draw]:
        figures: dict[str, Draw] = {"loads": self._prices_figure, "types": self._regret_figure}
        if any("map" in entry for entry in self._optimal):
            figures["maps"] = self._maps_figure
        return figures

    def _prices_figure(self, width: float = PAGE_WIDTH) -> Figure:
        """A panel for each type; of very many types, for those that lose most."""
        regrets = np.sum([regret_by_type(result) for result in self._results.values()], axis=0)
        priced = [entry["type"] for entry in self._optimal]
        worst_first = sorted(priced, key=lambda call_type: -regrets[call_type])
        shown = sorted(worst_first[:MOST_PANELS])
        columns = 2 if len(shown) < 5 else 3
        figure, all_axes = style.panels(len(shown), width, height=2.9, columns=columns)
        for call_type, axes in zip(shown, all_axes, strict=True):
            self.plot_prices(axes, phase=0, call_type=call_type)
        style.shared_legend(figure)
        return figure

    def _regret_figure(self, width: float = PAGE_WIDTH) -> Figure:
        bars = len(self._type_names) * (len(self._results) + 1)
        figure, (axes,) = style.panels(1, width)
        figure.set_figheight(min(1.2 + 0.16 * bars, 30))
        self.plot_regret(axes)
        style.shared_legend(figure)
        return figure

    def _maps_figure(self, width: float = PAGE_WIDTH) -> Figure:
        """A row for the optimum and for each agent, and a column for each of the two types."""
        maps = [("optimal", entry) for entry in self._optimal]
        for name, result in list(self._results.items())[:MOST_MAPS]:
            maps += [(name, entry) for entry in summary_of(result)["prices"]]
        figure, all_axes = style.panels(len(maps), width, height=2.6, columns=2)
        for axes, (name, entry) in zip(all_axes, maps, strict=True):
            same_type = [_tiles(other) for _, other in maps if other["type"] == entry["type"]]
            self._plot_map(figure, axes, entry, lowest_price=np.nanmin(same_type))
            axes.set_title(f"{literal(name)}: {literal(entry['name'])}", fontsize="medium")
        return figure

    def _plot_map(self, figure: Figure, ax: Axes, entry: TypeSummary, lowest_price: float) -> None:
        tiles = _tiles(entry)
        x_edges, y_edges = (
            np.arange(size + 1) * stride - 0.5
            for size, stride in zip(tiles.shape, entry["strides"], strict=True)
        )
        mesh = ax.pcolormesh(
            x_edges, y_edges, tiles.T, vmin=lowest_price, vmax=entry["max_price"], rasterized=True
        )
        figure.colorbar(mesh, ax=ax, label="price")
        x_name, y_name = self._type_names
        ax.set(xlabel=f"{literal(x_name)} calls", ylabel=f"{literal(y_name)} calls")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))


def _by_load(entry: TypeSummary, quantity: str) -> tuple[Floats, Floats]:
    """The loads that are common enough to show, and the "price" or the "time" at each."""
    is_shown = np.array(entry["time"]) > SHOWN_TIME
    return np.array(entry["load"])[is_shown], np.array(entry[quantity])[is_shown]


def _tiles(entry: TypeSummary) -> Floats:
    """A type's prices by the counts of both types, with NaN where it does not fit."""
    return np.array(entry["map"], float)
