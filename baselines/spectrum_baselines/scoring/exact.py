"""The exact score of any policy without memory."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.interop import EnvLike, InspectedEnv
from spectrum_baselines.policies.tables import PolicyTable
from spectrum_baselines.printing import Printed
from spectrum_baselines.scoring.gaps import RegretGaps, limit_charge, limit_regret
from spectrum_baselines.scoring.reading import read_actions, read_observations, reading
from spectrum_baselines.solvers.chain import average_reward
from spectrum_baselines.solvers.solving import chain_of, known_optimum
from spectrum_env import status_line
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import BlockingLimits, has_limit
from spectrum_env.envs.task import Task


@dataclass(frozen=True, eq=False, repr=False)
class Score(Printed):
    """A policy beside the optimum, as `score` and `score_actions` return it.

    Profits and regret are money per unit time, and prices are money per call. Arrays run over
    occupancy; for a `ModulatedCell` they have a first axis of phases.

    Attributes:
        score: `profit`, less any `limit_charge`, over `optimal_profit`. It is never clipped, and
            None if the optimum is 0.
        profit: the revenue, minus the penalties beyond those that primary calls alone would incur.
            Rejecting everyone earns 0. This is the paper's R.
        optimal_profit: the optimum over the policy's action set, `price_levels`.
        optimal_profit_all_prices: the optimum when any price may be posted.
        regret: `optimal_profit` minus `profit`, plus any `limit_charge`.
        average_reward: the environment's mean reward per step.
        deterministic: False if the policy that was scored draws its actions at random.
        price_levels: the environment's; None if that is continuous or the prices are off its grid.
        optimum_is_upper_bound: True if the optimum sees a phase that the policy cannot.
        prices: the price posted at 0..C−1. It is a mean if the policy is stochastic, or acts on the
            last event or price.
        optimal_prices: the optimal policy's, likewise.
        regret_by_occupancy: where the regret arises, at 0..C−1. It sums to `regret`, less any
            `limit_regret`, as does `regret_by_type`.
        stationary: the share of time that the policy spends at 0..C.
        max_price: the price that rejects.
        regret_by_type: `regret`, split between a network's types of call.
        states: a network's counts of calls, over which its arrays run; prices have a column for
            each type.
        summary: a network's type "names", and its "prices" and "optimal_prices" by load.
        primary_blocking: the share of all primary calls that are blocked.
        primary_blocking_by_phase, primary_blocking_by_type: that share in each phase of the load,
            and for each type of call. These three are None in a run from an earlier release.
        keeps_limit: whether every `max_blocking` is kept. It is True if the model has none.
        limit_charge: twice the shadow penalty for each call that is blocked beyond a limit.
        limit_regret: the part of `regret` that arises where blocking differs from a limit.
    """

    score: float | None
    profit: float
    optimal_profit: float
    optimal_profit_all_prices: float
    regret: float
    average_reward: float
    deterministic: bool
    price_levels: int | None
    optimum_is_upper_bound: bool
    prices: Floats = field(repr=False)
    optimal_prices: Floats = field(repr=False)
    regret_by_occupancy: Floats = field(repr=False)
    stationary: Floats = field(repr=False)
    max_price: float | tuple[float, ...] | None = None
    regret_by_type: Floats | None = None
    states: NDArray[np.int32] | None = None
    summary: dict[str, Any] | None = None
    primary_blocking: float | None = None
    primary_blocking_by_phase: Floats | None = None
    primary_blocking_by_type: Floats | None = None
    keeps_limit: bool = True
    limit_charge: float = 0.0
    limit_regret: float = 0.0

    def compact(self) -> "Score":
        """This score as a run stores it.

        Returns:
            For a network, a copy whose arrays over the states are None, so that only `summary`
            shows its prices. For a cell, the score itself.
        """
        tables = "prices", "optimal_prices", "regret_by_occupancy", "stationary", "states"
        dropped: dict[str, Any] = dict.fromkeys(tables)
        return replace(self, **dropped) if self.summary else self

    @property
    def _blocking_by_stream(self) -> Floats | None:
        is_network = self.summary is not None
        return self.primary_blocking_by_type if is_network else self.primary_blocking_by_phase

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {
            "score": self.score,
            "profit": self.profit,
            "optimal_profit": self.optimal_profit,
            "regret": self.regret,
            "deterministic": self.deterministic,
            "price_levels": self.price_levels,
            "optimum_is_upper_bound": self.optimum_is_upper_bound,
            "primary_blocking": self.primary_blocking,
        }
        for name in ("primary_blocking_by_phase", "primary_blocking_by_type"):
            shares = getattr(self, name)
            if np.size(shares) > 1:
                facts[name] = tuple(shares.tolist())
        if self.limit_regret or not self.keeps_limit:
            facts |= {"keeps_limit": self.keeps_limit, "limit_charge": self.limit_charge}
        return facts


@status_line.stage("scoring")
def score(policy: object, env: EnvLike, deterministic: bool = True) -> Score:
    """Read the policy in every state and compute its long-run profit, with no rollouts.

    Args:
        policy: a `BatchPolicy`, a baseline, an SB3 model, one of our agents, any object with SB3's
            `predict` or with `action_distribution`, a torch module or a jitted function, a
            function from one observation to its action, or an array of prices. An object is
            copied as far as it can be, and the copy is asked. But the copy shares whatever a
            function reaches through its closure or its globals, and any lock, file or thread.
            What the calls change in those stays changed.
        env: the environment as the policy meets it: single, vector or SB3's, with any
            observation and action wrappers, masks and `VecNormalize`. It is put in each state and
            then restored. An id or a cell stands for the default environment around it.
        deterministic: False scores the policy's own distribution of actions.

    Returns:
        A `Score`. Its `score` is the policy's share of the optimal profit, so 1 is optimal and 0
        is what rejecting every secondary call earns. Its `profit` is money per unit time. Under
        a `max_blocking`, the score is charged for any blocking beyond it.

    Raises:
        NotExactError: if the policy or a wrapper has memory, or is random in an unknown way.

    Example:
        >>> rule = lambda occupancy: 13 if occupancy < 15 else 20
        >>> result = score(rule, "SpectrumPricing-v0")
        >>> round(result.score, 3), round(result.profit, 3)
        (0.961, 12.622)
    """
    inspected = InspectedEnv(env)
    with reading(policy, inspected, deterministic) as reader:
        try:
            table = reader.exactly()
        except NotExactError as refusal:
            refusal._deterministic = deterministic
            raise
    return score_of(table, inspected.task)


@status_line.stage("listing the observations")
def all_observations(env: EnvLike) -> Any:
    """What a policy would see in each state, as one batch to compute actions for `score_actions`.

    Args:
        env: the environment as the policy meets it; see `score`.

    Returns:
        An array with a row for each state, or whatever the wrappers make of one, such as a dict.
        Row phase × (C + 1) + n is the state with n channels busy, whether or not the phase is
        hidden. A network's states come in the order of `solve_optimal(network).states`.

    Example:
        >>> all_observations("SpectrumPricingBox-v0").shape
        (21, 20)
    """
    return read_observations(InspectedEnv(env))


@status_line.stage("scoring")
def score_actions(actions: ArrayLike, env: EnvLike) -> Score:
    """The exact score of a policy whose actions you have computed yourself, in any framework.

    Args:
        actions: one action, or one row of action probabilities, for each row of
            `all_observations(env)`.
        env: the environment that those observations came from.

    Returns:
        A `Score`, as `score` gives.

    Example:
        >>> occupancies = all_observations("SpectrumPricing-v0")
        >>> actions = np.where(occupancies < 15, 13, 20)
        >>> round(score_actions(actions, "SpectrumPricing-v0").score, 3)
        0.961
    """
    inspected = InspectedEnv(env)
    return score_of(read_actions(actions, inspected), inspected.task)


def profit_and_charge(table: PolicyTable, task: Task) -> tuple[float, float]:
    """The `profit` and the `limit_charge` of a score, without the rest."""
    chain = chain_of(task.cell)
    stationary = chain.stationary(table.demands)
    profit = chain.profit(stationary, table.paid, table.demands)
    if not has_limit(task.cell):
        return profit, 0.0
    excess_calls = BlockingLimits(task.cell).excess_calls(chain.blocking_by_stream(stationary))
    return profit, limit_charge(known_optimum(task.cell, table.price_levels), excess_calls)


def score_of(table: PolicyTable, task: Task) -> Score:
    gaps = RegretGaps(task.cell, table.price_levels)
    chain = gaps.chain
    optimum = gaps.optimum
    at_any_price = optimum if table.price_levels is None else known_optimum(task.cell, None)
    stationary = chain.stationary(table.demands)
    profit = chain.profit(stationary, table.paid, table.demands)
    lost = chain.layout.time_at_prices(stationary) * gaps.by_state(table.paid, table.demands)
    pooled = chain.primary_blocking(stationary)
    blocking = chain.blocking_by_stream(stationary)
    excess_calls = gaps.limits.excess_calls(blocking)
    charge = limit_charge(optimum, excess_calls)
    return Score(
        score=share_of(profit - charge, optimum.profit),
        profit=profit,
        optimal_profit=optimum.profit,
        optimal_profit_all_prices=at_any_price.profit,
        regret=optimum.profit - profit + charge,
        average_reward=average_reward(task.cell, chain.gain(stationary, table.paid, table.demands)),
        deterministic=table.deterministic,
        price_levels=table.price_levels,
        optimum_is_upper_bound=task.hides_phase,
        prices=chain.layout.public(table.posted),
        optimal_prices=optimum.prices,
        regret_by_occupancy=chain.layout.public(chain.layout.by_state(lost)),
        stationary=chain.layout.public(stationary),
        max_price=task.cell.max_price,
        regret_by_type=chain.layout.by_type(lost),
        primary_blocking=pooled,
        primary_blocking_by_phase=np.array([pooled]) if task.is_network else blocking,
        primary_blocking_by_type=blocking if task.is_network else np.array([pooled]),
        keeps_limit=gaps.limits.are_kept(blocking),
        limit_charge=charge,
        limit_regret=limit_regret(optimum, excess_calls),
        **optimum._score_details(table.posted, stationary),
    )


def share_of(profit: float, optimal_profit: float) -> float | None:
    """A profit as a score."""
    return profit / optimal_profit if optimal_profit > 0 else None
