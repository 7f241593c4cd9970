"""A model's Markov chain under any table of prices. `cells/` and `networks/` each implement it.

In state x a policy posts the price u, at which calls arrive at the rate s(u). That fixes the
chain's generator G, and its rate of reward r, which is s(u) u less the penalties. All rates and
profits are per unit time, and in a network each term is summed over the types of call. In a cell
with n calls and a free channel, a call starts at the rate λp + s(u), where λp is the primary rate.
Each call ends at the rate μ.

    π G = 0,  Σ π = 1              `stationary`: the share of time in each state
    R = Σ π s(u) (u − c)           `profit`, where c are the `base_costs`
    J = R − L                      `gain`, with the `base_loss` L
    J / v + offset                 `average_reward`, with the tick rate v

A policy's values h give the opportunity cost d of an admission, and so a better policy:

    G h = R − L − r                `policy_values`; with a discount rate β, (β − G) h = r
    d = h(x) − h(x + one call)     `value_drops`, or without cancellation, `costs`
    u = argmax s(u) (u − d)        `best_prices`, which maximise the `surplus`

The base costs c are the costs d of the policy that sells nothing, and L is what that one loses.
`policy_values` gives h only up to a constant, even with a discount, since d does not depend on it.
"""

from typing import NamedTuple, Protocol

from spectrum_baselines.solvers.accuracy import EXACT
from spectrum_baselines.solvers.doubled import Doubled
from spectrum_baselines.solvers.layout import Layout
from spectrum_env.arrays import Floats
from spectrum_env.network import Model


class BellmanSide(NamedTuple):
    """Whatever the values, the optimal profit lies between the least and greatest rate."""

    rates: Floats  # the right side of Bellman's equation in each state
    rounding: float  # how far floating point may have moved each


class Chain(Protocol):
    def __init__(self, cell: Model, /) -> None: ...

    @property
    def cell(self) -> Model: ...

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a table."""

    @property
    def layout(self) -> Layout: ...

    # The long run of a policy.

    def demands(self, prices: Floats) -> Floats: ...

    @property
    def base_loss(self) -> float:
        """The penalties that are paid even if every secondary call is rejected."""

    @property
    def base_costs(self) -> Floats:
        """The later penalties that one admission causes if no other is ever made."""

    def stationary(self, demands: Floats) -> Floats:
        """The share of time in each state."""

    def profit(self, stationary: Floats, prices: Floats, demands: Floats) -> float: ...

    def gain(self, stationary: Floats, prices: Floats, demands: Floats) -> float:
        """The revenue less all penalties."""

    def primary_blocking(self, stationary: Floats) -> float: ...

    def blocking_by_stream(self, stationary: Floats) -> Floats:
        """The share of blocked primary calls in each phase of a cell, or for each type of call."""

    def secondary_blocking(self, stationary: Floats, demands: Floats) -> float: ...

    # Its values.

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
        start: Doubled | None = None,
        tolerance: float = EXACT,
        roughly: bool = False,
    ) -> Doubled:
        """Each state's value in money, up to a constant, shaped as a stationary distribution.

        Rewards are discounted at `discount_rate` per unit time, which may be 0. The residual is
        at most `tolerance` times the `yardstick`, or else it raises ConvergenceError. A chain that
        is solved by iteration begins at the values `start`, and with `roughly` it checks nothing.
        """

    def value_drops(self, values: Doubled) -> Floats:
        """A table of the value that each admission loses."""

    # Improving a policy.

    def surplus(self, prices: Floats, demands: Floats, costs: Floats) -> Floats:
        """Each state's s(u) (u − cost), summed over the types of call."""

    def best_prices(self, costs: Floats, levels: int | None) -> tuple[Floats, Floats]:
        """The best of `levels` prices against each opportunity cost, and the demand there."""

    def best_response(self, excess: Floats, profit: float, levels: int | None) -> BellmanSide:
        """Bellman's equation, with the best of `levels` prices against the policy's own costs."""


def average_reward(cell: Model, gain: float) -> float:
    """The environment's mean reward per step."""
    return gain / cell.tick_rate + cell.reward_offset
