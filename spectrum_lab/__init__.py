"""Experiments: the benchmark, comparisons, their reports and plots, the paper, and day plans."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spectrum_lab.day_plans.day_plan import DayPlan, plan_day
    from spectrum_lab.experiments.benchmarking import benchmark
    from spectrum_lab.experiments.comparing import compare
    from spectrum_lab.paper.reproduce import reproduce_paper
    from spectrum_lab.reports.curve_plots import plot_learning_curves
    from spectrum_lab.reports.page import write_report
    from spectrum_lab.reports.policy_plots import plot_prices, plot_regret, plot_time_spent
    from spectrum_lab.results.comparison import Comparison, load_comparison
    from spectrum_lab.results.curves import published_curves
    from spectrum_lab.results.joining import join_results

__all__ = [
    "Comparison",
    "DayPlan",
    "benchmark",
    "compare",
    "join_results",
    "load_comparison",
    "plan_day",
    "plot_learning_curves",
    "plot_prices",
    "plot_regret",
    "plot_time_spent",
    "published_curves",
    "reproduce_paper",
    "write_report",
]

# So that the command line starts without numba and matplotlib.
_ON_FIRST_USE = {
    "Comparison": "results.comparison",
    "DayPlan": "day_plans.day_plan",
    "benchmark": "experiments.benchmarking",
    "compare": "experiments.comparing",
    "join_results": "results.joining",
    "load_comparison": "results.comparison",
    "plan_day": "day_plans.day_plan",
    "plot_learning_curves": "reports.curve_plots",
    "plot_prices": "reports.policy_plots",
    "plot_regret": "reports.policy_plots",
    "plot_time_spent": "reports.policy_plots",
    "published_curves": "results.curves",
    "reproduce_paper": "paper.reproduce",
    "write_report": "reports.page",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _ON_FIRST_USE:
            from spectrum_env.version import version_attribute

            return version_attribute(__name__, name)
        return getattr(import_module(f"spectrum_lab.{_ON_FIRST_USE[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
