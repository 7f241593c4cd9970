"""Experiments: comparisons over many seeds, their reports and plots, and the paper's results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spectrum_lab.comparing import compare
    from spectrum_lab.comparison import Comparison, load_comparison
    from spectrum_lab.paper import reproduce_paper
    from spectrum_lab.plots import plot_learning_curves, plot_prices, plot_regret, plot_time_spent
    from spectrum_lab.report import write_report

__all__ = [
    "Comparison",
    "compare",
    "load_comparison",
    "plot_learning_curves",
    "plot_prices",
    "plot_regret",
    "plot_time_spent",
    "reproduce_paper",
    "write_report",
]

# So that the command line starts without numba and matplotlib.
_ON_FIRST_USE = {
    "Comparison": "comparison",
    "compare": "comparing",
    "load_comparison": "comparison",
    "plot_learning_curves": "plots",
    "plot_prices": "plots",
    "plot_regret": "plots",
    "plot_time_spent": "plots",
    "reproduce_paper": "paper",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"spectrum_lab.{_ON_FIRST_USE[name]}"), name)
