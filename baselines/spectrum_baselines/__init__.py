"""Exact solvers for the pricing problem, and the measurement of any policy against them."""

from spectrum_baselines.adapting import solve_mean_load, solve_per_phase
from spectrum_baselines.chain import profit
from spectrum_baselines.curves import LearningCurve
from spectrum_baselines.erlang import erlang_b, profit_region
from spectrum_baselines.export import to_mdptoolbox, to_quantecon
from spectrum_baselines.optimal import ConvergenceError, solve_optimal
from spectrum_baselines.regret import RecordRegret, RecordVectorRegret
from spectrum_baselines.scoring import Score, score
from spectrum_baselines.simulation import simulate
from spectrum_baselines.single_price import (
    best_threshold,
    solve_static,
    solve_threshold,
    threshold_profit,
    unlimited_capacity,
)
from spectrum_baselines.solution import Solution
from spectrum_baselines.stacks import NotExactError

__all__ = [
    "ConvergenceError",
    "LearningCurve",
    "NotExactError",
    "RecordRegret",
    "RecordVectorRegret",
    "Score",
    "Solution",
    "best_threshold",
    "erlang_b",
    "profit",
    "profit_region",
    "score",
    "simulate",
    "solve_mean_load",
    "solve_optimal",
    "solve_per_phase",
    "solve_static",
    "solve_threshold",
    "threshold_profit",
    "to_mdptoolbox",
    "to_quantecon",
    "unlimited_capacity",
]
