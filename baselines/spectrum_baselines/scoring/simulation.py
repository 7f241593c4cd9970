"""Profit by simulation, with a confidence interval from batch means.

A policy that must be stepped is measured by the gaps of its decisions, not by its rewards. Both
have the same long-run mean, whatever the policy remembers, and gaps are far less noisy.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.policies.reader import Reader, reading
from spectrum_baselines.printing import Printed
from spectrum_baselines.scoring.batch_means import SHORTEST_BATCH, Batches
from spectrum_baselines.scoring.compiled_runs import CompiledRun, table_run
from spectrum_baselines.scoring.exact import share_of
from spectrum_baselines.scoring.gaps import DenoisedReward, RegretGaps
from spectrum_baselines.solvers.solving import chain_of, known_optimum, solver_for
from spectrum_baselines.unwrapping.inspection import InspectedEnv
from spectrum_env import checks
from spectrum_env.envs.task import Task
from spectrum_env.simulator.networks.states import TooManyStatesError

COMPILED_STEPS, PYTHON_STEPS = 10_000_000, 200_000
# By default: steps for each copy, so that a slow memory shows itself, and at most in all.
STEPS_EACH, SLOW_STEPS_EACH, WIDE_STEPS, WIDEST = 20_000, 9_000, 1_400_000, 64
PRECISION, PRECISION_AT_A_LOSS = 0.003, 0.02  # shares of the optimum; of the regret
MOST_CALLS, MOST_SLOW_CALLS, MOST_STEPS = 2_000_000, 200_000, 8_000_000  # to reach it


@dataclass(frozen=True, repr=False)
class Estimate(Printed):
    """A simulated profit per unit time, and the mean reward per step behind it.

    `score` and `score_interval` are shares of `optimal_profit`, and None where that is 0, or
    unknown because a network is too large to solve.
    `deterministic` is False if the policy drew its actions at random.
    `settled` is False if its profit was still drifting, so that the interval may not hold.
    """

    profit: float
    interval: tuple[float, float]
    standard_error: float
    confidence: float
    average_reward: float
    steps: int
    compiled: bool
    score: float | None
    score_interval: tuple[float, float] | None
    optimal_profit: float | None
    deterministic: bool
    settled: bool = True

    def _facts(self) -> dict[str, object]:
        names = "score", "score_interval", "profit", "interval", "confidence", "deterministic"
        return {name: getattr(self, name) for name in (*names, "steps")}


def simulate(
    policy: Any,
    env: Any,
    steps: int | None = None,
    *,
    seed: int | None = None,
    deterministic: bool = True,
    confidence: float = 0.95,
) -> Estimate:
    """Estimate the profit of any policy, with memory or not, and leave `env` as it was.

    A policy that `score` can read runs wholly in compiled code, by default for 10 million steps.
    Any other is stepped through its wrappers, on many copies if its `predict` takes a batch, by
    default until the score is known to ±0.003. In a network too large to list, only a fixed
    price for each type is compiled, and rejecting is simulated too.
    """
    if not 0 < checks.number("confidence", confidence) < 1:
        raise ValueError(f"confidence must lie between 0 and 1; got {confidence!r}")
    if seed is not None:
        seed = checks.integer("seed", seed, 0)
    if steps is not None:
        steps = checks.integer("steps", steps, 1)
    stack = InspectedEnv(env)
    task, relaxation, is_listed = (
        stack.task,
        solver_for(stack.task.cell).relaxation_steps(),
        _is_listed(stack.task),
    )
    price_levels, run = task.price_levels, None
    with reading(policy, stack, deterministic) as reader:
        if is_listed:
            with suppress(NotExactError):
                behaviour = reader.exactly()
                run = table_run(task, behaviour.paid, behaviour.demands, seed)
                price_levels, deterministic = behaviour.price_levels, behaviour.deterministic
        elif reader.by_stepping is None:
            run, deterministic = _at_fixed_prices(task, policy, seed), True
        if is_compiled := run is not None:
            batches = Batches(run, relaxation, steps, COMPILED_STEPS)
        else:
            gaps = RegretGaps(task.cell, price_levels) if is_listed else None
            batches = _stepped(reader, gaps, relaxation, steps, seed, confidence)
            deterministic = deterministic and not batches.run.has_drawn

    if not batches.is_settled:
        cause = "this policy's profit was still drifting, as when its memory is slow to settle"
        warnings.warn(f"{cause}, so the interval may not hold; give more steps", stacklevel=2)
    tick_rate, best = task.cell.tick_rate, None
    if is_listed:
        base_loss, base_error = chain_of(task.cell).base_loss, 0.0
        best = known_optimum(task.cell, price_levels).profit
    else:
        base_loss, base_error = _simulated_base_loss(task, relaxation, seed)
    profit = tick_rate * batches.mean + base_loss
    error = float(np.hypot(tick_rate * batches.error, base_error))
    reach = error * batches.quantile(confidence)
    return Estimate(
        profit=profit,
        interval=(profit - reach, profit + reach),
        standard_error=error,
        confidence=confidence,
        average_reward=batches.mean,
        steps=batches.steps,
        compiled=is_compiled,
        score=share_of(profit, best or 0),
        score_interval=((profit - reach) / best, (profit + reach) / best) if best else None,
        optimal_profit=best,
        deterministic=deterministic,
        settled=batches.is_settled,
    )


def _stepped(
    reader: Reader,
    gaps: RegretGaps | None,
    relaxation: int,
    steps: int | None,
    seed: int | None,
    confidence: float,
) -> Batches:
    assert reader.by_stepping is not None
    width = min(max((steps or WIDE_STEPS) // (SHORTEST_BATCH * relaxation), 1), WIDEST)
    worth = None if gaps is None else DenoisedReward(gaps)
    rollout = reader.by_stepping(seed, width, worth)
    each = SLOW_STEPS_EACH if rollout.is_slow else STEPS_EACH
    default_steps = min(max(each * rollout.copies, PYTHON_STEPS), WIDE_STEPS)
    batches = Batches(rollout, relaxation, steps, default_steps, may_drift=True)
    if steps is None and gaps is not None and worth is not None and gaps.optimum.profit > 0:
        best, regret = gaps.optimum.profit / gaps.tick_rate, worth.best_reward - batches.mean
        reach = PRECISION * best if regret <= best else PRECISION_AT_A_LOSS * regret
        calls = MOST_SLOW_CALLS if rollout.is_slow else MOST_CALLS
        batches.narrow_to(reach, confidence, min(calls * rollout.copies, MOST_STEPS))
    return batches


def _is_listed(task: Task) -> bool:
    with suppress(TooManyStatesError):
        return task.simulator.count_states() > 0
    return False


def _at_fixed_prices(task: Task, given: Any, seed: Any) -> CompiledRun:
    prices, demands = solver_for(task.cell).fixed_prices(given)
    return table_run(task, prices, demands, seed)


def _simulated_base_loss(task: Task, relaxation: int, seed: int | None) -> tuple[float, float]:
    """The penalties per unit time with no secondary calls, and their standard error."""
    own_seed = None if seed is None else [seed, 1]
    run = _at_fixed_prices(replace(task, reward="sampled"), task.cell.max_price, own_seed)
    batches = Batches(run, relaxation, None, COMPILED_STEPS)
    return -task.cell.tick_rate * batches.mean, task.cell.tick_rate * batches.error
