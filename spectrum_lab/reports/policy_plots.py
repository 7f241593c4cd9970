"""The plots of scored policies, each drawn on a Matplotlib axis of yours or on pyplot's."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes

from spectrum_baselines import Score
from spectrum_lab.reports.presentation import PolicyPlots, plots_of
from spectrum_lab.reports.style import UNNAMED, given_or_current


def plot_prices(
    results: Score | Mapping[str, Score],
    ax: Axes | None = None,
    phase: int = 0,
    order: Sequence[str] = (),
    call_type: int = 0,
) -> Axes:
    """Draw learned prices over the optimal ones, in money per call.

    A cell's prices are drawn by occupancy. In a network, one type's mean price is drawn by the
    use of its fullest resource.

    Args:
        results: what `score` returned, or several of those by name, all for the same model.
        ax: the axes to draw on; by default pyplot's current ones.
        phase: which phase of a changing load to show.
        order: names in the order of their colours. Give several plots the same order, and each
            name keeps its colour in all of them.
        call_type: which of a network's types of call to show.

    Returns:
        The axes that were drawn on.

    Example:
        >>> from matplotlib.figure import Figure
        >>> from spectrum_baselines import score
        >>> from spectrum_env import Cell
        >>> result = score([6.5] * 15 + [10] * 5, Cell())
        >>> plot_prices({"threshold": result}, Figure().add_subplot()).get_ylabel()
        'price (money per call)'
    """
    return _plots(results, order).plot_prices(given_or_current(ax), phase, call_type)


def plot_regret(
    results: Score | Mapping[str, Score], ax: Axes | None = None, order: Sequence[str] = ()
) -> Axes:
    """Draw where each policy loses money: by occupancy in a cell, and by type in a network.

    A policy's values are in money per unit time, and add up to its `regret`.

    Args:
        results: what `score` returned, or several of those by name, all for the same model.
        ax: the axes to draw on; by default pyplot's current ones.
        order: names in the order of their colours, as for `plot_prices`.

    Returns:
        The axes that were drawn on.
    """
    return _plots(results, order).plot_regret(given_or_current(ax))


def plot_time_spent(
    results: Score | Mapping[str, Score], ax: Axes | None = None, order: Sequence[str] = ()
) -> Axes:
    """Draw the percentage of time that each policy spends at each occupancy.

    In a network, it is drawn by the use of the fullest resource of the first type with a demand.

    Args:
        results: what `score` returned, or several of those by name, all for the same model.
        ax: the axes to draw on; by default pyplot's current ones.
        order: names in the order of their colours, as for `plot_prices`.

    Returns:
        The axes that were drawn on.
    """
    return _plots(results, order).plot_time_spent(given_or_current(ax))


def _plots(results: Score | Mapping[str, Score], order: Sequence[str]) -> PolicyPlots:
    if not results:
        raise ValueError("there is nothing to plot; pass a Score, or several by name")
    return plots_of({UNNAMED: results} if isinstance(results, Score) else results, order)
