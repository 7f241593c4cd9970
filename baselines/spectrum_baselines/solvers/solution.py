"""What the solvers return: a price for every state, and all that follows from those prices."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_baselines.printing import Printed
from spectrum_baselines.solvers.chain import BellmanSide, Chain, average_reward
from spectrum_baselines.solvers.layout import PostedPrices, read_only
from spectrum_baselines.solvers.price_mix import MixedPrice, PriceMix
from spectrum_env import status_line
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import BlockingLimits, has_limit, streams_of
from spectrum_env.cell import Cell
from spectrum_env.network import Model

RULE_FIELDS = ("price", "threshold", "reserve")
PRINTED_FIELDS = ("profit", *RULE_FIELDS, "price_levels", "iterations")


class Policy(Protocol):
    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]: ...


class Solution(Printed):
    """A pricing policy and its exact long-run behaviour. Every solver returns one.

    Profits are money per unit time, and prices are money per call. Arrays run over occupancy; for
    a `ModulatedCell` they have a first axis of phases.

    Attributes:
        cell: the cell that was solved.
        price_levels: the size of the price grid, or None if any price was allowed.
        prices: the price at each occupancy from 0 to C − 1. The choke price rejects.
        profit: the paper's R (Eq. 2), which is `revenue` minus `punishment`.

    Example:
        >>> from spectrum_baselines import solve_optimal
        >>> from spectrum_env import Cell
        >>> best = solve_optimal(Cell(), price_levels=21)
        >>> round(best.profit, 3), float(best.prices[12])
        (13.132, 6.5)
    """

    _mix: PriceMix | None = None  # with one, `_prices` are the mean prices paid
    # The solvers know no environment. The package supplies these two methods, from acting.py.
    _policy_for_env: ClassVar[Callable[["Solution", Any], Policy]]
    _policy_for_observation: ClassVar[Callable[["Solution", NDArray[Any]], Policy]]

    def __init__(
        self,
        chain: Chain,
        prices: Floats,
        demands: Floats,
        price_levels: int | None,
        profit: float | None = None,
    ) -> None:
        self._chain = chain
        self._prices = prices
        self._demands = demands
        self.cell: Model = chain.cell
        self.price_levels: int | None = price_levels
        self.prices: Floats = chain.layout.public(prices)
        if profit is None:
            profit = chain.profit(self._stationary, prices, demands)
        self.profit: float = profit

    def _facts(self) -> dict[str, object]:
        facts = {name: vars(self)[name] for name in PRINTED_FIELDS if name in vars(self)}
        if has_limit(self.cell):
            facts["keeps_limit"] = self.keeps_limit
        with np.printoptions(precision=2, threshold=30, edgeitems=3, linewidth=1000):
            return facts | {"prices": " ".join(str(self.prices).split())}

    @cached_property
    @status_line.stage("solving for the stationary distribution")
    def _stationary(self) -> Floats:
        return self._chain.stationary(self._demands)

    @property
    def stationary(self) -> Floats:
        """The share of time at each occupancy from 0 to C (Eq. 1)."""
        return self._chain.layout.public(self._stationary)

    @property
    def _sales(self) -> Floats:
        return self._chain.layout.time_at_prices(self._stationary) * self._demands

    @property
    def revenue(self) -> float:
        """What secondary calls pay per unit time."""
        return float((self._sales * self._prices).sum())

    @property
    def punishment(self) -> float:
        """The penalties per unit time that secondary calls add to those of the primary load."""
        return float((self._sales * self._chain.base_costs).sum())

    @property
    def unmeasured_share(self) -> float:
        """The share of `profit` earned above the highest price in a file of measured demand."""
        measured = [curve.measured for curve in self.cell.curves]
        highest = [np.inf if points is None else points[:, 0].max() for points in measured]
        is_guessed = self._prices > self._chain.layout.for_each_curve(highest)
        guessed_demands = self._demands * is_guessed
        earned = self._chain.profit(self._stationary, self._prices, guessed_demands)
        return earned / self.profit if self.profit else 0.0

    def posted_prices(self) -> PostedPrices:
        """The prices that this policy posts, beside the demand curve that they apply to.

        Returns:
            By the name of each phase, or of each type of call in a network, its demand curve, its
            prices, and the share of time for which each of those is posted.
        """
        return self._chain.layout.posted_prices(self._prices, self._stationary)

    @property
    def average_reward(self) -> float:
        """The environment's mean reward per step, with any `reward_offset`."""
        return average_reward(self.cell, self.gain)

    @property
    def gain(self) -> float:
        """The revenue minus all penalties, per unit time. This is the paper's J (Eq. 7)."""
        return self._chain.gain(self._stationary, self._prices, self._demands)

    @property
    def primary_blocking(self) -> float:
        """The share of primary calls that find every channel busy (Eq. 10)."""
        return self._chain.primary_blocking(self._stationary)

    @property
    def primary_blocking_by_phase(self) -> Floats:
        """For each phase of the load, the share of its primary calls that are blocked."""
        return self._blocking_by_stream

    @property
    def _blocking_by_stream(self) -> Floats:
        return self._chain.blocking_by_stream(self._stationary)

    @property
    def keeps_limit(self) -> bool:
        """Whether every `max_blocking` of the model is kept. It is True if there is none."""
        return BlockingLimits(self.cell).are_kept(self._blocking_by_stream)

    @property
    def mixed_prices(self) -> list[MixedPrice]:
        """Where the price is drawn at random, which only the optimum under a limit may do.

        It lists each such state, with the probability of each price. `prices` has the higher price
        there. If you always post that one, a cell still keeps its limit, and earns a little less
        than `profit`. A network may then miss a limit slightly. `predict` draws only with
        `deterministic=False`, but `score`, `simulate` and `evaluate` always include the draw when
        they are given the solution.
        """
        return [] if self._mix is None else self._mix.places(self._chain)

    @property
    def secondary_blocking(self) -> float:
        """The share of time in which the cell is full or rejects secondary calls (Eq. 11)."""
        return self._chain.secondary_blocking(self._stationary, self._demands)

    @cached_property
    @status_line.stage("solving for the values")
    def _excess(self) -> Floats:
        return self._chain.excess(self._prices, self._demands)

    @cached_property
    def _costs(self) -> Floats:
        return self._chain.costs(self._excess)

    @property
    def opportunity_costs(self) -> Floats:
        """What an admission costs in later profit, in money. It is (h(n) − h(n+1)) / v.

        A sale pays only if its price is higher. In a network the cost can be negative, since one
        call may keep out another that would block a more valuable third. So a network's optimal
        prices need not rise as it fills. Nor need those of a changing load whose phases have
        different penalties.
        """
        return self._chain.layout.public(self._costs)

    @property
    def relative_values(self) -> Floats:
        """The paper's h at 0..C, with h(C) = 0 (in the first phase) as in Eq. 6.

        Its unit is money times the tick rate. Divided by `cell.tick_rate`, it gives the values in
        the environment's rewards, which differ from those of `evaluate` only by a constant.
        In a network, h is 0 in the empty state.
        """
        return self._chain.layout.public(self._chain.relative_values(self._excess, self.gain))

    @property
    def bellman_residual(self) -> float:
        """The largest violation of Eqs. 5 and 6. No policy earns more than this above `profit`."""
        return float(np.abs(self._best_response().rates - self.profit).max())

    def _best_response(self) -> BellmanSide:
        return self._chain.best_response(self._excess, self.profit, self.price_levels)

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        """Act, as an SB3 model does, in an environment with this solution's `price_levels`.

        Args:
            observation: one observation or a batch, in any of the three forms.
            state, episode_start: not used, since a table has no memory.
            deterministic: True posts `prices`. False draws from `mixed_prices`, if there are any.

        Returns:
            The actions, and None.
        """
        policy = self._policy_for_observation(np.asarray(observation))
        return policy.predict(observation, deterministic=deterministic)

    def for_env(self, env: object) -> Policy:
        """This policy, acting in any form of the environment at the nearest prices that it offers.

        Args:
            env: an environment, an id or a cell, with the same states as the solved one.

        Returns:
            A policy with SB3's `predict`.
        """
        return self._policy_for_env(env)

    def _phase_shares(self) -> Floats:
        return self._chain.layout.phase_shares(self._stationary)

    def _moved_to(self, chain: Chain) -> Self:
        """The same policy, in a model that differs only in its penalties and limits."""
        return self._of_this_kind(chain, self._prices, self._demands)

    def _without_sales(self) -> Self:
        """The policy of this kind that rejects every secondary call."""
        chain = self._chain
        rejecting = chain.layout.checked_prices(self.cell.max_price)
        return self._of_this_kind(chain, rejecting, np.zeros(chain.shape))

    def _of_this_kind(self, chain: Chain, prices: Floats, demands: Floats) -> Self:
        other = object.__new__(type(self))
        Solution.__init__(other, chain, prices, demands, self.price_levels)
        vars(other).update({name: vars(self)[name] for name in RULE_FIELDS if name in vars(self)})
        return other

    def _prepare_for_scoring(self) -> None:
        """Work out now whatever a score needs of an optimum, so that its pickle holds it."""
        self._score_details(self._prices, self._stationary)

    def _score_details(self, prices: Floats, stationary: Floats) -> dict[str, Any]:
        """Further fields for the `Score` of another policy, against this optimum."""
        return {}

    def _table_for(self, chain: Chain) -> Floats:
        """These prices as a table of another model. Raises ValueError unless they fit it."""
        self._chain.layout.check_same_states(chain.cell)
        return chain.layout.checked_prices(self.prices)

    def _mix_for(self, chain: Chain) -> PriceMix | None:
        if self._mix is None:
            return None
        shown = map(self._chain.layout.public, self._mix.tables)
        tables = [chain.layout.checked_prices(table) for table in shown]
        chances = np.broadcast_to(self._mix.chances, (len(tables), *chain.shape))
        return PriceMix(np.array(tables), chances)


class Optimum(Solution):
    """A `Solution` that no policy on the same prices beats.

    Attributes:
        iterations: the rounds that the solver took.
        profit_bounds: an interval certain to hold the optimal profit.
    """

    iterations: int
    profit_bounds: tuple[float, float]

    @property
    def _shadow_penalties(self) -> Floats:
        return np.zeros(len(streams_of(self.cell)))

    @property
    def shadow_penalty(self) -> float | Floats:
        """The further penalty per blocked call that would make a limit on blocking unnecessary.

        It is the Lagrange multiplier of `max_blocking`, and 0 where that is absent or does not
        bind. A changing load has one for each phase, and a network one for each type of call.
        """
        penalties = self._shadow_penalties
        return float(penalties[0]) if isinstance(self.cell, Cell) else read_only(penalties)

    @property
    def _relaxed(self) -> "Optimum":
        """The optimum of the model that has the shadow penalties in place of its limits."""
        return self


def evaluated(chain: Chain, prices: ArrayLike, price_levels: int | None = None) -> Solution:
    """The solution that posts these prices, which are checked first."""
    table = chain.layout.checked_prices(prices)
    return Solution(chain, table, chain.demands(table), price_levels)
