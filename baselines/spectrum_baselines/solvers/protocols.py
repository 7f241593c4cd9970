"""What the solvers and the scorer need from a model. `cells/` and `networks/` implement it.

A `Chain` evaluates any table of prices, and a `Solver` searches for good ones. A table is indexed
[phase, occupancy] in a cell, and [state, type] in a network. Prices, demands and opportunity costs
all have that shape, so code that only multiplies and sums them need not know which kind it has.
Profits and rates are per unit time.
"""

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.demand import Demand
from spectrum_env.network import Model
from spectrum_env.simulator.protocols import Observer, PriceSpace

if TYPE_CHECKING:
    from spectrum_baselines.solvers.solution import Optimum, Solution

ROUNDING = 4 * float(np.finfo(np.float64).eps)
TOLERANCE = 1e-10
EXACT = 1e-11  # the residual of a linear system, as a share of its natural scale
ROUGH_DOWN_TO = 1e-9  # an evaluation that must be more accurate than this is always checked
ROUGH_ROUNDS = 2  # later evaluations are checked too, since rough ones would then add rounds
ROUGHNESS = 0.05  # of an evaluation, as a share of what may still be gained
MAX_ITERATIONS = {"policy-iteration": 2_000, "value-iteration": 1_000_000}

TableIndex = Integers | tuple[Integers, Integers]
PostedPrices = dict[str, tuple[Demand, Floats, Floats]]


class BellmanSide(NamedTuple):
    """Whatever the values, the optimal profit lies between the least and greatest rate."""

    rates: Floats  # the right side of Bellman's equation in each state
    rounding: float  # how far floating point may have moved each


class Decisions(NamedTuple):
    """Prices that were posted in some steps, with a row for each step."""

    places: TableIndex  # where the step's state lies in a table
    prices: Floats
    demands: Floats
    has_room: Booleans


class Stopping(NamedTuple):
    """When the search for the optimum ends. `solve_optimal` explains the units."""

    tolerance: float = TOLERANCE
    max_iterations: int = MAX_ITERATIONS["policy-iteration"]


def accuracy_needed(share_to_gain: float) -> float:
    """The residual that will do for a policy that may still be improved by this share."""
    return ROUGHNESS * min(share_to_gain, 1.0) ** 1.5


def may_be_rough(iteration: int, accuracy: float) -> bool:
    """Whether a round of policy iteration may skip the check of its evaluation in every state."""
    return iteration <= ROUGH_ROUNDS and accuracy > ROUGH_DOWN_TO


class Chain(Protocol):
    """A model's Markov chain under any table of prices."""

    @property
    def cell(self) -> Model: ...

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a table."""

    # Tables of prices.

    def checked_prices(self, prices: ArrayLike) -> Floats:
        """A user's prices as a whole table. Raises ValueError if they do not fit the model."""

    def demands(self, prices: Floats) -> Floats: ...

    def public(self, values: NDArray[Any]) -> NDArray[Any]:
        """The read-only form in which users see an array."""

    def as_rows(self, amounts: Floats) -> Floats:
        """Rearrange a table to have a row for each state, with 0 wherever a call does not fit.

        Any further axes of the table are kept. `amounts` may be overwritten.
        """

    def state_numbers(self, states: Integers) -> Integers:
        """The rows of the states that an `Observer` decoded."""

    def by_state(self, amounts: Floats) -> Floats:
        """A table summed over the types of call."""

    def surplus(self, prices: Floats, demands: Floats, costs: Floats) -> Floats:
        """Each state's s(u) (u − cost), summed over the types of call."""

    def by_type(self, amounts: Floats) -> Floats:
        """A table summed over the states."""

    def for_each_curve(self, values: ArrayLike) -> Floats:
        """A number or a row for each demand curve, shaped to broadcast against a table."""

    # Evaluating a policy.

    @property
    def base_loss(self) -> float:
        """The penalties that are paid even if every secondary call is rejected."""

    @property
    def base_costs(self) -> Floats:
        """The later penalties that one admission causes if no other is ever made."""

    def stationary(self, demands: Floats) -> Floats:
        """The share of time in each state."""

    def time_at_prices(self, stationary: Floats) -> Floats:
        """The stationary distribution, shaped to broadcast against a table."""

    def phase_shares(self, stationary: Floats) -> Floats:
        """The share of time in each phase of the load."""

    def profit(self, stationary: Floats, prices: Floats, demands: Floats) -> float: ...

    def average_reward(self, stationary: Floats, prices: Floats, demands: Floats) -> float:
        """The environment's mean reward per step."""

    def primary_blocking(self, stationary: Floats) -> float: ...

    def blocking_by_stream(self, stationary: Floats) -> Floats:
        """The share of blocked primary calls in each phase of a cell, or for each type of call."""

    def secondary_blocking(self, stationary: Floats, demands: Floats) -> float: ...

    def excess(self, prices: Floats, demands: Floats) -> Floats:
        """The policy's values beyond those of rejecting everyone, for the next three methods."""

    def costs(self, excess: Floats) -> Floats:
        """The policy's opportunity costs: what each admission loses in later profit."""

    def relative_values(self, excess: Floats, gain: float) -> Floats: ...

    def policy_values(
        self,
        prices: Floats,
        demands: Floats,
        discount_rate: float,
        start: Floats | None = None,
        tolerance: float = EXACT,
        roughly: bool = False,
    ) -> Floats:
        """Each state's value in money, up to a constant, shaped as a stationary distribution.

        Rewards are discounted at `discount_rate` per unit time, which may be 0. A chain that is
        solved by iteration begins at the values `start`, and ends at the residual `tolerance`.
        With `roughly`, it need not check that every state has reached that.
        """

    def value_drops(self, values: Floats) -> Floats:
        """A table of the value that each admission loses."""

    # Improving a policy.

    def best_prices(self, costs: Floats, levels: int | None) -> tuple[Floats, Floats]:
        """The best of `levels` prices against each opportunity cost, and the demand there."""

    def best_response(self, excess: Floats, profit: float, levels: int | None) -> BellmanSide:
        """Bellman's equation, with the best of `levels` prices against the policy's own costs."""

    # Regret gaps.

    def decisions(self, phases: ArrayLike, occupancies: ArrayLike, prices: ArrayLike) -> Decisions:
        """One step of an environment, or many, in the terms of a table."""

    # Acting and showing.

    def check_same_states(self, other: Model) -> "Chain":
        """The chain of a model in which these tables can act. Raises ValueError for any other."""

    def forms_for(
        self, prices: Floats, observation: NDArray[Any], levels: int | None
    ) -> tuple[Observer, PriceSpace]:
        """The forms of the environment that gave this observation."""

    def prices_in(self, prices: Floats, states: Integers) -> Floats:
        """What a table posts in the states that an `Observer` decoded."""

    def posted_prices(self, prices: Floats, stationary: Floats) -> PostedPrices:
        """For each demand curve by name: the curve, its prices, and the time spent at each."""


class Solver(Protocol):
    """Finds the optimum and the simple policies of one model.

    `levels` is the number of even prices to choose from, or None for any price.
    """

    @property
    def chain(self) -> Chain:
        """Made on first use, since a network may have too many states for one."""

    def optimal(
        self, levels: int | None, method: str, stopping: Stopping, progress: bool
    ) -> "Optimum": ...

    def solution(self, prices: Floats, demands: Floats, levels: int | None) -> "Solution":
        """The solution that posts this table."""

    def static(self, levels: int | None) -> "Solution": ...

    def threshold(self, levels: int | None) -> "Solution": ...

    def simple_policies(self, levels: int | None, hides_phase: bool) -> "dict[str, Solution]":
        """By name, all that a table of results sets beside the optimum."""

    def relaxation_steps(self) -> int:
        """About how many steps the chain takes to forget its state."""

    def fixed_prices(self, prices: ArrayLike) -> tuple[Floats, Floats]:
        """The prices and demands for a `table_run` at fixed prices, with no need of a chain."""
