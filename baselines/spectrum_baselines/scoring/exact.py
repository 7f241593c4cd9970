"""The exact score of any policy without memory.

These steps follow `score(BatchPolicy(function), env)` to its number. Paths are within this package.

1. `score` makes an `InspectedEnv`, which finds the `Task` under the user's wrappers. It then calls
   `reading` (scoring/reading.py).
2. `reading` calls `interop.lent`, which copies the policy as far as it can, and restores the
   environment afterwards. That gives an adapter (policies/adapters.py), through which any policy is
   called in the same way. It also gives an `EnvView` (policies/views.py), which says what the
   policy sees in each state, and what price each action posts. A view's observations and actions
   pass through any wrappers that the user has.
3. `score` calls `reader.exactly()`, which runs `read_policy` (policies/queries.py). That function
   hands the observations of all states to the adapter, in batches, and the adapter calls the user's
   function. It then asks about some states again, and refuses a policy whose answers change.
4. `outcomes_of_answers` (policies/tables.py) drops the states in which no call fits. For the
   others, `outcomes` (policies/outcomes.py) turns each action into its price, the demand at that
   price, and their product. With `deterministic=False`, `mean_outcomes` averages these over the
   policy's probabilities.
5. `policy_table` (policies/tables.py) arranges them as a `PolicyTable`. For each state it has the
   mean demand, the mean price posted, and the mean price paid by the calls that arrive. The last
   two differ if the policy is stochastic.
6. `score_of` gives the table to the model's `Chain` (solvers/chain.py), which finds the share of
   time in each state, and from that the profit.
7. The score is that profit, less any charge for breaking a limit on blocking, divided by the
   optimal profit. `RegretGaps` (scoring/gaps.py) gets the optimum from `known_optimum`
   (solvers/solving.py), which remembers the last few models.

Other policies take the same steps with another adapter. A `Solution` or an array of prices is not
asked at all: `read_prices` (policies/given_prices.py) makes its table, in place of steps 2 to 5.

`evaluate` (ground_truth/evaluating.py) takes steps 1 to 5 too, and keeps the probability of each
action in the table. If a policy has memory, `simulate` (scoring/simulation.py) steps it in a
`Rollout` instead.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.interop import EnvLike, InspectedEnv
from spectrum_baselines.policies.tables import PolicyTable
from spectrum_baselines.scoring.ceiling_scale import OTHER_SCALE, CeilingScale, ScoredResult
from spectrum_baselines.scoring.gaps import RegretGaps, limit_charge, limit_regret
from spectrum_baselines.scoring.reading import read_actions, read_observations, reading
from spectrum_baselines.solvers.chain import average_reward
from spectrum_baselines.solvers.solving import chain_of, known_optimum
from spectrum_env import status_line
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import BlockingLimits, has_limit
from spectrum_env.envs.task import Task


@dataclass(frozen=True, eq=False, repr=False)
class Score(ScoredResult):
    """A policy beside the optimum, as `score` and `score_actions` return it.

    Profits and regret are money per unit time, and prices are money per call. Arrays run over
    occupancy; for a `ModulatedCell` they have a first axis of phases.

    Attributes:
        score: `profit`, less any `limit_charge`, over `optimal_profit`. It is never clipped, and
            None if the optimum is 0. Under a hidden load, quote `share_of_ceiling` instead.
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
        summary: a network's type "names", and its "prices" and "optimal_prices" by load. The load
            is the busy share of the fullest resource that a type uses.
        primary_blocking: the share of all primary calls that are blocked.
        primary_blocking_by_phase, primary_blocking_by_type: that share in each phase of the load,
            and for each type of call. These three are None in a run from an earlier release.
        keeps_limit: whether every `max_blocking` is kept. It is True if the model has none.
        limit_charge: twice the shadow penalty for each call that is blocked beyond a limit. It is
            0 if the shadow penalty is 0, even when the limit is broken.
        limit_regret: the part of `regret` that arises where blocking differs from a limit.
        share_of_ceiling: under a hidden load, `profit` over the ceiling, and otherwise None. Tables
            and pictures show it as the score. Its first use takes a few seconds.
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
        facts: dict[str, object]
        if self._scale is None:
            names = "score", "profit", "optimal_profit", "regret"
            facts = {name: getattr(self, name) for name in names}
        else:
            facts = {"share_of_ceiling": self.share_of_ceiling, "score": OTHER_SCALE}
            facts["profit"] = self.profit
        facts |= {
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

    The policy is compared with the optimum over the environment's own price levels, whatever its
    masks and action wrappers allow. If the policy posts prices that are not among those levels, it
    is compared with the optimum over all prices.

    **The kinds of policy**

    - A `BatchPolicy` is the surest kind, and the fastest.
    - A function from one observation to its action is called at least once for each state, so it is
      slow in a large network.
    - A model of Stable-Baselines3 (SB3) or sb3-contrib, or one of our agents, is passed as it is.
      Pass the model rather than `model.policy`, so that its normalisation can be checked.
    - Any other object may have SB3's `predict`. If that accepts a batch and keeps no state, set
      `memoryless = True` on the object, which makes scoring far faster.
    - An object may have `action_distribution(observations)`, which returns a row of probabilities
      for each observation. Add that method if your `predict` draws its actions at random.
    - A PyTorch module, or a function that JAX or PyTorch has jitted, may return an action, or a
      value for each action. With `deterministic=False`, values that are never negative and sum to 1
      are read as probabilities, and others as logits. If the meaning is unclear, you are asked for
      a `BatchPolicy`. A module is scored in evaluation mode, but call `eval()` before you trace or
      export it, because its dropout cannot be turned off afterwards.
    - A `Solution`, or an array with a price for each occupancy, has its prices posted directly. Any
      action wrappers are skipped.

    If the environment has a method `action_masks()`, the masks are passed to any `predict` or
    `action_distribution` that takes an argument `action_masks`. They are also applied to the output
    of a module or a `BatchPolicy`. Any other policy that breaks them gets a warning.

    **What it cannot detect**

    States are asked about repeatedly, and a policy or wrapper whose answers change is refused. But
    these mistakes can give a wrong score with no error:

    - The environment lacks wrappers or statistics that your own function, module or object was
      trained with. Only an SB3 model that you pass directly is checked, against the last
      observation of its training, and statistics within 5% of the right ones are accepted.
    - An SB3 model needs a `VecNormalize` that the environment lacks, and you have called
      `load(path, env=env)` or `set_env`. These erase the model's last observation. An on-policy
      model then gets only a warning, and an off-policy model gets none.
    - The environment lacks the masks that a loaded `MaskablePPO` was trained with. That gets only a
      warning.
    - A `BatchPolicy` returns probabilities, but says that they are logits. That matters only with
      `deterministic=False`.
    - The policy or a wrapper has memory or randomness that never shows in the scorer's calls, such
      as a counter that only a real step changes.
    - A NumPy table holds NaN because training diverged. NaN may also mark an entry that is not
      used, so you get a warning only if the table holds nothing else. NaN in PyTorch's or JAX's
      weights, or in logits, is always refused.
    - The copy of your policy still reads from the original, through a global container of over 100
      objects or a library written in C. If yours might, pass a plain function that calls your
      policy, so that the original is asked.

    **What it leaves as it was**

    An object is copied as far as it can be, and the copy is asked, so its counters and weights keep
    their values. But the copy shares whatever a function reaches through its closure or its
    globals, and any class attribute, lock, file or thread. What the calls change in those stays
    changed. If the policy holds a thread that is training it, pause that thread first.

    The environment, its wrappers, and the global random generators of Python, NumPy and PyTorch are
    restored afterwards, even after an exception. Running statistics, such as those of
    `VecNormalize`, are frozen meanwhile. Do not step the environment from another thread during the
    call.

    Args:
        policy: any of the kinds above.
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

    The vector observations of a hidden load hold the last event and price beside the state, so they
    cannot be listed here. Give `score` a `BatchPolicy` there. A policy that uses those entries
    still gets an exact score, unless the prices are continuous or have many levels.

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

    The scorer never sees your policy here. So it cannot check that the actions depend only on the
    present observation, and you must apply any action masks yourself.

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
    result = Score(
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
    result._set_scale(CeilingScale.of(task.cell, table.price_levels, task.hides_phase))
    return result


def share_of(profit: float, optimal_profit: float) -> float | None:
    """A profit as a score."""
    return profit / optimal_profit if optimal_profit > 0 else None
