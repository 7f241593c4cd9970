"""Profit by simulation, with a confidence interval from batch means.

A policy that must be stepped is measured by the gaps of its decisions, not by its rewards. Both
have the same long-run mean, whatever the policy remembers, and gaps are far less noisy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from spectrum_baselines.errors import NotExactError, warn_user
from spectrum_baselines.interop import EnvLike, InspectedEnv
from spectrum_baselines.policies.rollouts import Rollout
from spectrum_baselines.scoring.batch_means import (
    FEWEST_TO_STOP_ON,
    SHORTEST_BATCH,
    BatchMeans,
    CompiledRun,
    table_run,
)
from spectrum_baselines.scoring.ceiling_scale import OTHER_SCALE, CeilingScale, ScoredResult
from spectrum_baselines.scoring.exact import share_of
from spectrum_baselines.scoring.gaps import DenoisedReward, RegretGaps
from spectrum_baselines.scoring.reading import Reader, reading
from spectrum_baselines.scoring.simulated_limits import LimitFindings
from spectrum_baselines.solvers.limits.search import check_size
from spectrum_baselines.solvers.solving import chain_of, known_optimum, solver_for
from spectrum_env import checks, status_line
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import has_limit
from spectrum_env.envs.task import Task
from spectrum_env.simulator.networks.states import TooManyStatesError

# The default length of a run, in steps over all copies.
COMPILED_STEPS = 10_000_000
FEWEST_STEPPED = 200_000
MOST_STEPPED = 1_400_000
MOST_COPIES = 64
# A policy that is stepped gets this many in each copy, so that a slow memory shows itself.
STEPS_EACH = 20_000
SLOW_STEPS_EACH = 9_000  # for a library's model, whose calls are slow
NOISES_IN_A_BATCH = 4  # the fewest draws of exploration noise, where a policy holds each for long

# The default run then goes on until its interval is this narrow, within the limits below.
PRECISION = 0.003  # as a share of the optimum
PRECISION_AT_A_LOSS = 0.02  # as a share of the regret, for a policy that loses money
MOST_CALLS = 2_000_000
MOST_SLOW_CALLS = 200_000
MOST_STEPS = 8_000_000


@dataclass(frozen=True, repr=False)
class Estimate(ScoredResult):
    """What `simulate` returns: a policy's profit, with a confidence interval.

    Attributes:
        profit, interval, standard_error: in money per unit time.
        confidence: the chance that such an interval holds the true profit.
        average_reward: the mean reward per step behind `profit`.
        steps: how many were simulated, after the warm-up.
        compiled: whether the policy could be read, and so ran as a table in compiled code.
        score, score_interval: shares of `optimal_profit`; None where that is 0 or unknown. Under a
            hidden load, quote `share_of_ceiling` instead.
        optimal_profit: None if a network is too large to solve.
        deterministic: False if the policy drew its actions at random.
        settled: False if its profit was still drifting, so that the interval may not hold.
        blocking: under a `max_blocking`, the share of blocked calls in each phase or of each type.
        keeps_limit: whether every limit is kept; None if the run is too short to tell.
        limit_charge: as in a `Score`. `score` and `score_interval` count it, and `profit` does not.
        share_of_ceiling: under a hidden load, `profit` over the ceiling, and otherwise None. Tables
            and pictures show it as the score. Its first use takes a few seconds.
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
    blocking: tuple[float, ...] | None = None
    keeps_limit: bool | None = True
    limit_charge: float = 0.0

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"score": self.score, "score_interval": self.score_interval}
        if self._scale is not None:
            facts = {
                "share_of_ceiling": self.share_of_ceiling,
                "its interval": self._scale.interval(self.interval),
                "score": OTHER_SCALE,
            }
        names = ["profit", "interval", "confidence", "deterministic", "steps"]
        if self.blocking is not None:
            names += ["blocking", "keeps_limit", "limit_charge"]
        return facts | {name: getattr(self, name) for name in names}


class _Measurement(NamedTuple):
    batches: BatchMeans
    compiled: bool
    deterministic: bool
    price_levels: int | None  # of the optimum to compare with
    demands: Floats | None = None  # if the policy could be read
    figures: Floats | None = None  # if it was stepped: all that was estimated, for each batch


@status_line.stage("simulating")
def simulate(
    policy: object,
    env: EnvLike,
    steps: int | None = None,
    *,
    seed: int | None = None,
    deterministic: bool = True,
    confidence: float = 0.95,
) -> Estimate:
    """Estimate the profit of any policy, with memory or not, and leave `env` as it was.

    The policy is first asked about every state, as in `score`. If it shows no memory, its answers
    are run as a table in compiled code. That run averages the sampled rewards, so its interval can
    be wide, and `score` is the better choice. A policy that changes only after thousands of calls
    is then measured as it is at the start. To have it run step by step, give it a `predict` that
    returns a state other than None.

    Any other policy is run step by step, through its wrappers. Time limits are ignored, since
    resets would bias the mean. Such a run adds up each decision's expected loss against the
    optimum, which varies far less than the rewards. It takes only seconds if many copies can be
    stepped in one batch. That is done for a library's model, and for a `predict` of yours that
    returns its memory as the state and acts the same in a batch as alone. If a wrapper such as
    `VecFrameStack` applies to a whole batch of yours, give that batch 64 copies or more.

    A policy's own memory may settle slowly, so early stretches that differ from later ones are left
    out. If over half are left out, there is a warning, and `settled` is False. By default each copy
    takes about 20,000 steps, or 9,000 for a library's model, and fewer in a large batch of yours. A
    change that comes only later goes unseen, so give such a policy more `steps`. In a very short
    run, rare large losses can make a 95% interval cover only 90%.

    In a network that is too large to solve, there is no optimum and so no score. The profit is then
    estimated from the rewards, and its interval includes the error in the simulated reward of
    rejecting every call.

    Args:
        policy: anything that `score` takes, or a policy with memory.
        env: the environment as the policy meets it; see `score`.
        steps: how many to simulate over all copies. By default a compiled run takes 10 million. Any
            other goes on until the score is known to ±0.003, or for a policy that loses money,
            until the regret is known to ±2%. It stops sooner at 8 million steps, or at 2 million
            calls of the policy, or 200,000 calls of a library's model or a module.
        seed: makes the estimate repeatable; None draws a new one each time. For the length of the
            call, it also seeds the global generators of Python, NumPy and PyTorch.
        deterministic: False lets the policy draw its actions at random. A Stable-Baselines3 model
            that explores with gSDE then has its noise drawn again as often as in training. For
            that, pass the model, or an object that has it as an attribute. A function that calls
            `model.predict` keeps the last draw.
        confidence: the level of the interval, between 0 and 1.

    Returns:
        An `Estimate`, with `profit` and its `interval` in money per unit time, and with `score`
        and `score_interval` as shares of the optimal profit.

    Example:
        >>> rule = lambda occupancy: 13 if occupancy < 15 else 20
        >>> low, high = simulate(rule, "SpectrumPricing-v0", seed=0).score_interval
        >>> low < 0.961 < high  # the exact score
        True
    """
    if not 0 < checks.number("confidence", confidence) < 1:
        raise ValueError(f"confidence must lie between 0 and 1; got {confidence!r}")
    if seed is not None:
        seed = checks.integer("seed", seed, 0)
    if steps is not None:
        steps = checks.integer("steps", steps, 1)
    inspected = InspectedEnv(env)
    task = inspected.task
    if has_limit(task.cell):
        check_size(task.cell)  # since no score is right without the shadow penalties
    can_be_solved = _can_be_solved(task)
    with reading(policy, inspected, deterministic) as reader:
        measured = _in_compiled_code(policy, reader, task, can_be_solved, steps, seed)
        if measured is None:
            gaps = RegretGaps(task.cell, task.price_levels) if can_be_solved else None
            batches, rollout = _stepped(reader, task, gaps, steps, seed, confidence)
            measured = _Measurement(
                batches=batches,
                compiled=False,
                deterministic=deterministic and not rollout.has_drawn,
                price_levels=task.price_levels,
                figures=np.concatenate(rollout.history)[-batches.count :],
            )

    batches = measured.batches
    if not batches.is_settled:
        cause = "this policy's profit was still drifting, as when its memory is slow to settle"
        warn_user(f"{cause}, so the interval may not hold; give more steps")
    if can_be_solved:
        base_loss = chain_of(task.cell).base_loss
        base_error = 0.0
        best = known_optimum(task.cell, measured.price_levels).profit
    else:
        base_loss, base_error = _simulated_base_loss(task, seed)
        best = None
    tick_rate = task.cell.tick_rate
    profit = tick_rate * (batches.mean - task.cell.reward_offset) + base_loss
    error = float(np.hypot(tick_rate * batches.error, base_error))
    half_width = error * batches.quantile(confidence)
    low = profit - half_width
    high = profit + half_width
    estimate = Estimate(
        profit=profit,
        interval=(low, high),
        standard_error=error,
        confidence=confidence,
        average_reward=batches.mean,
        steps=batches.steps,
        compiled=measured.compiled,
        score=share_of(profit, best or 0),
        score_interval=_as_scores((low, high), best),
        optimal_profit=best,
        deterministic=measured.deterministic,
        settled=batches.is_settled,
    )
    estimate._set_scale(CeilingScale.of(task.cell, measured.price_levels, task.hides_phase))
    return _under_limits(estimate, measured, task) if has_limit(task.cell) else estimate


def _under_limits(estimate: Estimate, measured: _Measurement, task: Task) -> Estimate:
    gaps = RegretGaps(task.cell, measured.price_levels)
    if measured.demands is not None:
        found = LimitFindings.of_table(gaps, measured.demands, estimate.interval)
    else:
        assert measured.figures is not None
        found = LimitFindings.of_batches(gaps, measured.figures, estimate.confidence)
    return replace(
        estimate,
        score=share_of(estimate.profit - found.charge, gaps.optimum.profit),
        score_interval=_as_scores(found.net_interval, gaps.optimum.profit),
        blocking=found.blocking,
        keeps_limit=found.keeps_limit,
        limit_charge=found.charge,
    )


def _as_scores(interval: tuple[float, float], best: float | None) -> tuple[float, float] | None:
    if best is None or best <= 0:
        return None
    low, high = interval
    return low / best, high / best


def _can_be_solved(task: Task) -> bool:
    try:
        task.simulator.count_states()
    except TooManyStatesError:
        return False
    return True


def _in_compiled_code(
    policy: object,
    reader: Reader,
    task: Task,
    can_be_solved: bool,
    steps: int | None,
    seed: int | None,
) -> _Measurement | None:
    """None unless the policy can be turned into a table of prices."""
    if can_be_solved:
        try:
            table = reader.exactly()
        except NotExactError:
            return None
        run = table_run(task, table.paid, table.demands, seed)
        batches = _compiled_batches(run, task, steps)
        return _Measurement(batches, True, table.deterministic, table.price_levels, table.demands)
    if reader.by_stepping is None:  # it is prices, and no policy to ask
        run = _at_fixed_prices(task, cast(ArrayLike, policy), seed)
        return _Measurement(_compiled_batches(run, task, steps), True, True, task.price_levels)
    return None


def _compiled_batches(run: CompiledRun, task: Task, steps: int | None) -> BatchMeans:
    return BatchMeans(run, solver_for(task.cell).relaxation_steps(), steps, COMPILED_STEPS)


def _stepped(
    reader: Reader,
    task: Task,
    gaps: RegretGaps | None,
    steps: int | None,
    seed: int | None,
    confidence: float,
) -> tuple[BatchMeans, Rollout]:
    assert reader.by_stepping is not None
    relaxation = solver_for(task.cell).relaxation_steps()
    relaxation = max(relaxation, NOISES_IN_A_BATCH * reader.noise_steps // SHORTEST_BATCH)
    most_batches = (steps or MOST_STEPPED) // (SHORTEST_BATCH * relaxation)
    # Where batches are long, more copies reach a reliable interval in fewer calls of the policy.
    copies = min(max(most_batches, 1 if steps else FEWEST_TO_STOP_ON), MOST_COPIES)
    rollout = reader.by_stepping(seed, copies, None if gaps is None else DenoisedReward(gaps))
    steps_each = SLOW_STEPS_EACH if rollout.is_slow else STEPS_EACH
    default_steps = min(max(steps_each * rollout.copies, FEWEST_STEPPED), MOST_STEPPED)
    batches = BatchMeans(rollout, relaxation, steps, default_steps, may_drift=True)

    if steps is None and gaps is not None and gaps.optimum.profit > 0:
        best = gaps.optimum.profit / gaps.tick_rate  # per step, as the batches are
        regret = gaps.optimum.average_reward - batches.mean
        half_width = PRECISION * best if regret <= best else PRECISION_AT_A_LOSS * regret
        calls = MOST_SLOW_CALLS if rollout.is_slow else MOST_CALLS
        batches.narrow_to(half_width, confidence, min(calls * rollout.copies, MOST_STEPS))
    return batches, rollout


def _at_fixed_prices(task: Task, given: ArrayLike, seed: int | Sequence[int] | None) -> CompiledRun:
    prices, demands = solver_for(task.cell).fixed_prices(given)
    return table_run(task, prices, demands, seed)


def _simulated_base_loss(task: Task, seed: int | None) -> tuple[float, float]:
    """The penalties per unit time with no secondary calls, and their standard error."""
    own_seed = None if seed is None else [seed, 1]
    rejecting = _at_fixed_prices(replace(task, reward="sampled"), task.cell.max_price, own_seed)
    batches = _compiled_batches(rejecting, task, None)
    return -task.cell.tick_rate * batches.mean, task.cell.tick_rate * batches.error
