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


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts without numba and matplotlib.
    if name in __all__:
        for module in ("comparison", "plots", "report", "comparing", "paper"):
            if hasattr(found := import_module(f"spectrum_lab.{module}"), name):
                return getattr(found, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
