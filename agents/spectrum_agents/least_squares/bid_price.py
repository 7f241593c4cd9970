"""The agent `bid-price`, which reads each sale's cost from a critic, and prices against that cost.

It has no actor, and does not need PyTorch. It estimates the demand curve from how often each price
has sold. Its critic (`critic.py`) says what one more call would cost in future, which revenue
management calls the *bid price*. The agent then posts the price that earns most after that cost.

It is told the price levels, the type of each sale, and whether there is room for each type. It
knows that demand never rises with the price, and does not depend on the occupancy. It needs a grid
of prices and sampled rewards. These are its settings:

- `n_envs` is the number of copies of the environment.
- `updates` says how often in a run the critic is fitted, and `ridge` shrinks the critic's weights.
- To explore, each copy acts on its own random draw of the demand curve. `boldness` widens those
  draws.
- So that it also tries sales that look too costly, each copy lowers the bid prices by a random
  share, of at most `discount`. Despite its name, that setting is not a discount factor.
- `phases` is the number of phases that it fits to a hidden load.

Under a hidden load, the cost depends on a phase that the critic cannot see. There the agent hands
everything to the learner of `phase-filter`, and is told all that that agent is. With `phases=1` it
assumes a constant load instead, so it has no memory and can be scored exactly. A `bid-price` that
was saved by version 0.3 or earlier opens with `phases=1`.

Under a limit on blocking, it is also told the limit. The critic then adds a penalty of its own to
the cost, as `limit_keeping.py` explains.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_agents.interface import Interface
from spectrum_agents.least_squares.critic import Critic
from spectrum_agents.least_squares.learner import LeastSquaresAgent, LevelPolicy
from spectrum_agents.least_squares.limit_keeping import LimitKeepingCritic
from spectrum_agents.least_squares.shape import NO_SALE, Transitions
from spectrum_agents.phase_filter.learner import FilterLearner
from spectrum_agents.progress import Progress
from spectrum_agents.sale_chances import MOST_KNOTS, sale_chances
from spectrum_agents.settings import default_settings
from spectrum_baselines.errors import warn_user
from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.blocking_limits import streams_of
from spectrum_env.envs.task import Task
from spectrum_env.numerics.jit import compiled
from spectrum_env.sizes import MAX_PHASES

DRAWS = 16  # of the demand, shared out among the copies
CRITIC_SETTINGS = ("updates", "ridge", "boldness", "discount")  # the filter has no use for them


class BidPrice(LeastSquaresAgent):
    name = "bid-price"
    supports_limits = True
    _format_version = 4
    _filter_learner: FilterLearner | None = None
    _limits: list[float] | None = None

    @classmethod
    def _as_stored(cls, seed: int, settings: dict[str, Any]) -> Self:
        """An agent that was stored before format 4 took every load for a constant one."""
        return super()._as_stored(seed, {"phases": 1} | settings)

    def _check_settings(self) -> None:
        super()._check_settings()
        checks.number("boldness", self.settings["boldness"])
        checks.fraction("discount", self.settings["discount"])
        self.settings["phases"] = checks.integer("phases", self.settings["phases"], 1, MAX_PHASES)

    def _wants_past(self, task: Task) -> bool:
        return task.hidden and self.settings["phases"] > 1

    def _keeps_belief(self, interface: Interface) -> bool:
        return interface.observer.shows_last_step and self.settings["phases"] > 1

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        if self._keeps_belief(Interface.of(task)):
            FilterLearner.check_size(self.name, task, self.settings["phases"])

    def _start(self, interface: Interface) -> None:
        self._warn_of_idle_settings(interface)
        if self._keeps_belief(interface):
            shared = {name: self.settings[name] for name in ("phases", "n_envs")}
            settings = default_settings("phase-filter") | shared
            self._filter_learner = FilterLearner(interface, settings)
            self.memoryless = False
            return
        super()._start(interface)
        table_shape = (self._shape.phases, self._shape.types, self._shape.levels)
        self._offers = np.zeros(table_shape)  # the steps in which a price was posted, with room
        self._sales = np.zeros(table_shape)
        self._chances = np.zeros(table_shape)  # the best guess of a sale's chance in one tick

    def _warn_of_idle_settings(self, interface: Interface) -> None:
        """They are not refused, because one set of settings must serve all tasks of the suite."""
        idle = [name for name in CRITIC_SETTINGS if name in self._overridden]
        if idle and self._keeps_belief(interface):
            warn_user(
                f"under a hidden load {self.name} learns as phase-filter does, so {idle[0]} has no "
                "effect there; with phases=1 it assumes a constant load instead"
            )
        asks_for_belief = "phases" in self._overridden and self.settings["phases"] > 1
        if asks_for_belief and not self._keeps_belief(interface):
            warn_user(
                f"phases has no effect here, because {self.name} uses it only with a hidden load "
                "and its Box observation"
            )

    def _learn(self, task: Task, progress: Progress, seeds: np.random.SeedSequence) -> None:
        if self._filter_learner is None:
            self._take_limits([stream.max_blocking or 1.0 for stream in streams_of(task.cell)])
            super()._learn(task, progress, seeds)
        else:
            self._filter_learner.learn(task, progress, seeds)

    def _take_limits(self, max_blocking: list[float]) -> None:
        """Other limits than before need another critic, which starts from the learned values."""
        limits = max_blocking if min(max_blocking) < 1 else None
        if limits == self._limits:
            return
        learned = self._critic
        if limits is None:
            self._critic = Critic(self._shape, self.settings["ridge"])
        else:
            self._critic = LimitKeepingCritic(self._shape, self.settings["ridge"], np.array(limits))
        self._critic.hinges = learned.hinges
        self._critic.coefficients = learned.coefficients
        self._limits = limits

    def predict(
        self,
        observation: ArrayLike,
        state: ArrayLike | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Floats | None]:
        """Under a hidden load the state is the belief: pass it back each step."""
        if self._filter_learner is None:
            return super().predict(observation, state, episode_start, deterministic)
        return self._filter_learner.act(observation, state, episode_start)

    def _demand_curves(self, deviates: Floats) -> Floats:
        """The chances of a sale, indexed [draw, phase, type, level]."""
        curves = np.empty((len(deviates), *self._sales.shape))
        for phase, call_type in np.ndindex(self._shape.phases, self._shape.types):
            sales = self._sales[phase, call_type]
            offers = self._offers[phase, call_type]
            curves[:, phase, call_type] = sale_chances(sales, offers, deviates)
        return curves

    def _behaviour_policy(self, size: int) -> LevelPolicy:
        """Each copy believes its own draw of the demand, and thinks sales somewhat cheaper."""
        shape = self._shape
        generator = self._generator
        if not self._offers.any():
            return lambda states: generator.integers(shape.levels, size=(size, shape.types))
        deviates = self.settings["boldness"] * generator.normal(size=(DRAWS, MOST_KNOTS))
        curves = self._demand_curves(deviates)
        cost_shares = 1 - self.settings["discount"] * generator.random((size, 1))

        def explore(states: Integers) -> Integers:
            costs = cost_shares * self._critic.costs(states)
            return _best_levels(costs, states, curves, shape.grid)

        return explore

    def _update(self, transitions: Transitions, decay: float, share_done: float) -> None:
        self._count_offers_and_sales(transitions)
        best_guess = np.zeros((1, MOST_KNOTS))
        self._chances[:] = self._demand_curves(best_guess)[0]
        # The sales that were made are left out, and those of the greedy policy put in their place.
        weights = (transitions.sold_types == NO_SALE).astype(float)
        self._critic.add(transitions, weights)
        self._critic.solve(decay, self._expected_sales)

    def _count_offers_and_sales(self, transitions: Transitions) -> None:
        shape = self._shape
        call_types = np.arange(shape.types)
        phases = transitions.states[:, -1:]
        # By step and type, the index of the posted price in the flattened tables.
        places = (phases * shape.types + call_types) * shape.levels + transitions.levels
        was_offered = shape.has_room(transitions.states)
        was_sold = transitions.sold_types[:, np.newaxis] == call_types
        self._offers += _histogram(places[was_offered], like=self._offers)
        self._sales += _histogram(places[was_sold], like=self._sales)

    def _expected_sales(self, states: Integers) -> tuple[Floats, Floats]:
        levels = self._levels(states, deterministic=True)
        phases = states[:, -1:]
        call_types = np.arange(self._shape.types)
        return self._chances[phases, call_types, levels], self._shape.grid[call_types, levels]

    def _levels(self, states: Integers, deterministic: bool) -> Integers:
        shape = self._shape
        costs = self._critic.costs(states)
        levels = _best_levels(costs, states, self._chances[np.newaxis], shape.grid)
        return np.where(shape.has_room(states), levels, shape.levels - 1)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        if self._filter_learner is not None:
            return self._filter_learner.arrays()
        demand = {"sales": self._sales, "offers": self._offers, "chances": self._chances}
        return super()._arrays() | demand


def _histogram(places: Integers, like: Floats) -> Integers:
    return np.bincount(places, minlength=like.size).reshape(like.shape)


@compiled
def _best_levels(costs: Floats, states: Integers, curves: Floats, grid: Floats) -> Integers:
    """Row i takes the curves of draw i, round and round. Ties go to rejecting."""
    rejecting = grid.shape[1] - 1
    levels = np.full(costs.shape, rejecting)
    for row in range(len(costs)):
        draw = row % len(curves)
        phase = states[row, -1]
        for call_type in range(costs.shape[1]):
            best_surplus = 0.0
            for level in range(rejecting):
                margin = grid[call_type, level] - costs[row, call_type]
                surplus = curves[draw, phase, call_type, level] * margin
                if surplus > best_surplus:
                    best_surplus = surplus
                    levels[row, call_type] = level
    return levels
