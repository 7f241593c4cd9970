"""What follows from a policy's table: its values, advantages and gradient, each on first use.

A price decides only whether a tick is a sale. If an admission costs d in later value, then posting
u adds the surplus s(u) (u − d) / v to a step, where s is the demand and v the tick rate. So the
advantage of u is its surplus less the policy's mean surplus.

The tests hold values and advantages to 1e-7 of dense linear algebra, on random cells, changing
loads and networks. Advantages stay accurate however close the discount is to 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_baselines.interop import InspectedEnv, Role
from spectrum_baselines.policies.batches import to_numpy
from spectrum_baselines.policies.tables import PolicyTable
from spectrum_baselines.printing import Printed
from spectrum_baselines.solvers.chain import Chain, average_reward
from spectrum_baselines.solvers.discounting import NEARLY_ZERO, discount_rate
from spectrum_baselines.solvers.doubled import Doubled
from spectrum_baselines.solvers.layout import read_only
from spectrum_baselines.solvers.solving import chain_of
from spectrum_env import checks, status_line
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.task import Task

TOLERANCE = 1e-6  # for each entry of an observation, which is in single precision


class ActionPrices(NamedTuple):
    """What each action would post, whether or not the policy takes it.

    Both broadcast against a table with one more axis, for the actions.
    """

    prices: Floats
    demands: Floats


class Undefined(NamedTuple):
    """Stands for something that an evaluation cannot have."""

    reason: str


@dataclass(frozen=True)
class RowFinder:
    """From observations to the rows of the states that show them."""

    task: Task
    chain: Chain
    observation_wrappers: list[str]

    @classmethod
    def of(cls, inspected: InspectedEnv) -> "RowFinder":
        wrappers = []
        for wrapper in inspected.wrappers:
            scales_only_rewards = wrapper.name == "VecNormalize" and wrapper.samples is None
            if wrapper.role is Role.OBSERVATION and not scales_only_rewards:
                wrappers.append(wrapper.name)
        return cls(inspected.task, chain_of(inspected.task.cell), wrappers)

    def rows(self, observations: NDArray[Any], unwrapped: bool) -> Integers:
        if self.task.hides_phase:
            raise ValueError(
                "this environment hides the phase, so one observation belongs to several rows"
            )
        if self.observation_wrappers and not unwrapped:
            raise ValueError(
                f"{self.observation_wrappers[0]} may change the observations. Pass them as they "
                "are before any wrapper, with unwrapped=True"
            )
        observer = self.task.observer
        space = observer.space()
        refusal = ValueError(
            "some of these observations belong to no state. This environment shows the form "
            f"{observer.form!r}, in {space}. Were they normalised, or taken from another task?"
        )
        try:
            with np.errstate(invalid="ignore"):  # a NaN is refused below
                states = observer.decode(observations.astype(space.dtype))
        except ValueError:
            raise refusal from None
        # Decoding rounds to the nearest state, so check that this state shows just what was given.
        rows = self.chain.layout.state_numbers(states)
        shape_of_one = states.shape[states.ndim - observer.state_axes :]
        batch = states.reshape(np.size(rows), *shape_of_one)
        shown = observer.encode(batch).reshape(observations.shape)
        if not np.allclose(shown, observations, rtol=0, atol=TOLERANCE):
            raise refusal
        return rows


class Evaluation(Printed):
    """The truth about one policy, as `evaluate` returns it.

    Everything is in the environment's own rewards, per step. Arrays are read-only, and have a row
    for each row of `all_observations(env)`. One that is not defined raises ValueError when used.

    Attributes:
        discount: the factor γ of `values`, `opportunity_costs` and `advantages`, or None.
        deterministic: False if the policy that was evaluated draws its actions at random.
    """

    def __init__(
        self,
        task: Task,
        table: PolicyTable,
        discount: float | None,
        action_prices: ActionPrices | Undefined,
        read_probabilities: Callable[[], Floats] | None,
        row_finder: RowFinder,
    ) -> None:
        self.discount: float | None = discount
        self.deterministic: bool = table.deterministic
        self._task = task
        self._chain = chain_of(task.cell)
        self._table = table
        self._action_prices = action_prices
        self._read_probabilities = read_probabilities  # where the table does not hold them
        self._row_finder = row_finder

    def _facts(self) -> dict[str, object]:
        return {
            "average_reward": self.average_reward,
            "states": len(self.stationary),
            "discount": repr(self.discount),  # in full, or 0.9999999 would print as 1
            "deterministic": self.deterministic,
        }

    @cached_property
    @status_line.stage("solving for the stationary distribution")
    def _stationary(self) -> Floats:
        return self._chain.stationary(self._table.demands)

    @property
    def stationary(self) -> Floats:
        """The long-run share of steps that are spent in each state."""
        return read_only(self._stationary.ravel())

    @cached_property
    def average_reward(self) -> float:
        """The long-run mean reward per step, whatever the discount."""
        gain = self._chain.gain(self._stationary, self._table.paid, self._table.demands)
        return average_reward(self._task.cell, gain)

    @cached_property
    @status_line.stage("solving for the values")
    def _scaled_values(self) -> Doubled:
        """γ V, up to a constant. It is the W of `solvers/discounting.py`."""
        discount = 1.0 if self.discount is None else self.discount
        rate = discount_rate(discount, self._task.cell.tick_rate)
        return self._chain.policy_values(self._table.paid, self._table.demands, rate)

    @cached_property
    def values(self) -> Floats:
        """Each state's differential value, with mean 0 under `stationary`.

        With a `discount`, it is the expected discounted return instead.
        """
        values = self._scaled_values[0].ravel()
        values = values - np.einsum("n,n", self.stationary, values)  # the same on any threads
        if self.discount is None:
            return read_only(values)
        mean_return = self.average_reward / (1 - self.discount)
        return read_only(mean_return + values / max(self.discount, NEARLY_ZERO))

    @cached_property
    def opportunity_costs(self) -> Floats:
        """The value that one more call would lose, by state, and in a network by type too.

        It is γ (V(n) − V(n + 1)), with γ = 1 if there is no discount, and 0 where no call fits.
        """
        return read_only(self._chain.layout.as_rows(self._chain.value_drops(self._scaled_values)))

    @cached_property
    @status_line.stage("computing the advantages")
    def advantages(self) -> Floats:
        """Q − V, of shape (states, levels). It is 0 where no call fits.

        In a cell, Q is `values[:, None] + advantages`. In a network the shape is (states, types,
        levels): one type's price changes, while the others follow the policy. The advantage of a
        joint action is the sum of its types' entries,
        `advantages[row, range(types), action].sum()`. On hexagon this table takes 1.4 GB, and
        computing `logit_gradient` too needs about 6 GB in all.

        There is no such table if the prices are continuous, or if a wrapper changes the actions of
        a network. You can still compare continuous prices. If `cost` is a state's entry of
        `opportunity_costs`, then Q(price) − Q(reject) is `cell.demand(price) * (price - cost) /
        cell.tick_rate`.
        """
        prices, demands = self._listed_actions("advantages")
        costs = self._chain.value_drops(self._scaled_values)
        mean_surplus = self._table.demands * (self._table.paid - costs)
        # In place, since a large network's take gigabytes.
        advantages = prices - costs[..., np.newaxis]
        advantages *= demands
        advantages -= mean_surplus[..., np.newaxis]
        advantages /= self._task.cell.tick_rate
        return read_only(self._chain.layout.as_rows(advantages))

    @cached_property
    @status_line.stage("computing the gradient")
    def logit_gradient(self) -> Floats:
        """The gradient of `average_reward` with respect to the policy's logits.

        It is `stationary` × probability × advantage, and has the shape of `advantages`. It needs
        `deterministic=False` and no discount.

        To get the gradient of an actor's weights, pass this backwards through its logits. Compute
        those in evaluation mode, as `evaluate` does. If the actor returns probabilities, use their
        logarithm as the logits, or the gradient will be wrong. For a Stable-Baselines3 model in a
        cell, the logits are `model.policy.get_distribution(observations).distribution.logits`.

        If the table has over 20 million entries, as on hexagon, the policy has to be read again. So
        ask for the gradient before you train further.
        """
        self._listed_actions("logit_gradient")
        gradient = self._probabilities() * self.advantages
        gradient *= np.expand_dims(self.stationary, tuple(range(1, gradient.ndim)))
        return read_only(gradient)

    def _listed_actions(self, wanted: str) -> ActionPrices:
        if isinstance(self._action_prices, Undefined):
            raise ValueError(f"{wanted} cannot be given: {self._action_prices.reason}")
        return self._action_prices

    def _probabilities(self) -> Floats:
        if self.discount is not None:
            raise ValueError(
                "logit_gradient is the gradient of the average reward, so evaluate without a "
                "discount. With one, stationary × probability × advantages is the biased direction "
                "that discounted methods follow"
            )
        if self._read_probabilities is not None:
            return self._read_probabilities()
        if self._table.probabilities is None:
            raise ValueError(
                "the policy that was evaluated is deterministic, so it has no logit_gradient. That "
                "needs both deterministic=False and a policy that gives logits or probabilities, "
                "such as BatchPolicy(function, output='logits')"
            )
        return self._table.probabilities

    def rows_of(self, observations: ArrayLike, unwrapped: bool = False) -> Integers:
        """The rows of these arrays that belong to observations, such as those of a rollout.

        Args:
            observations: one observation, or an array of them with any leading axes.
            unwrapped: True declares that they were taken before any wrapper changed them. It is
                needed only if the environment has such a wrapper.

        Returns:
            A row's index for each observation.

        Raises:
            ValueError: if no state shows one of the observations, or if the phase is hidden.
        """
        given = np.asarray(to_numpy(observations))
        return self._row_finder.rows(given, checks.flag("unwrapped", unwrapped))
