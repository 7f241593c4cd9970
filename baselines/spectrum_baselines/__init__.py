"""Exact solvers for the pricing problem, and the measurement of any policy against them."""

from functools import partial
from typing import TYPE_CHECKING

from spectrum_baselines import acting, baseline_table
from spectrum_baselines.errors import ConvergenceError, NotExactError
from spectrum_baselines.ground_truth.evaluating import evaluate
from spectrum_baselines.ground_truth.evaluation import Evaluation
from spectrum_baselines.hidden.hidden_solution import solve_hidden
from spectrum_baselines.policies.batch_policy import BatchPolicy
from spectrum_baselines.regret import RecordRegret, RecordVectorRegret
from spectrum_baselines.scoring.ceiling_scale import CeilingScale
from spectrum_baselines.scoring.curves import LearningCurve
from spectrum_baselines.scoring.exact import Score, all_observations, score, score_actions
from spectrum_baselines.scoring.simulation import simulate
from spectrum_baselines.solvers.cells.changing_load import solve_mean_load, solve_per_phase
from spectrum_baselines.solvers.cells.erlang import erlang_b, profit_region
from spectrum_baselines.solvers.cells.export import to_mdptoolbox, to_quantecon
from spectrum_baselines.solvers.cells.memoryless import solve_memoryless
from spectrum_baselines.solvers.cells.single_price import (
    best_threshold,
    threshold_profit,
    unlimited_capacity,
)
from spectrum_baselines.solvers.networks.uncoordinated import solve_uncoordinated
from spectrum_baselines.solvers.solution import Solution
from spectrum_baselines.solvers.solving import (
    profit,
    solve_discounted,
    solve_optimal,
    solve_static,
    solve_sweep,
    solve_threshold,
)
from spectrum_env.version import version_attribute

__all__ = [
    "BatchPolicy",
    "ConvergenceError",
    "Evaluation",
    "LearningCurve",
    "NotExactError",
    "RecordRegret",
    "RecordVectorRegret",
    "Score",
    "Solution",
    "all_observations",
    "best_threshold",
    "erlang_b",
    "evaluate",
    "profit",
    "profit_region",
    "score",
    "score_actions",
    "simulate",
    "solve_discounted",
    "solve_hidden",
    "solve_mean_load",
    "solve_memoryless",
    "solve_optimal",
    "solve_per_phase",
    "solve_static",
    "solve_sweep",
    "solve_threshold",
    "solve_uncoordinated",
    "threshold_profit",
    "to_mdptoolbox",
    "to_quantecon",
    "unlimited_capacity",
]

# These two methods of a solution need environments, which the solvers may not import.
Solution._policy_for_env = acting.policy_for_env
Solution._policy_for_observation = acting.policy_for_observation
# A score needs its ceiling, and the code that finds one imports the scorer.
CeilingScale._solve = baseline_table.ceiling_of

if not TYPE_CHECKING:
    __getattr__ = partial(version_attribute, __name__)
