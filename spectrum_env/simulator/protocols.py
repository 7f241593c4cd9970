"""What the environments need from a model. `cells/` and `networks/` implement it.

A `Task` holds one `Simulator`, which makes all the other parts. Wherever an occupancy or a price
is passed, it is one number in a cell, and an array with an entry for each type in a network.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike, NDArray

from spectrum_env.arrays import Booleans, Floats, Integers, Records

FORMS = ("occupancy", "fraction", "thermometer")  # of observation
NO_EVENT = -1  # as the last event, just after a reset
NO_TYPE = -1  # as the type of call, in a step in which nothing happened

Observation = int | NDArray[Any]
Occupancy = int | Integers
Price = float | Floats
Rows = Integers | slice  # which copies of a batch
ResetOptions = Mapping[str, Occupancy]
TotalReward = Callable[[int], float]  # takes so many more steps, and returns their total reward


class Observer(Protocol):
    """Turns states into observations, and back."""

    @property
    def form(self) -> str:
        """One of FORMS."""

    @property
    def size(self) -> int:
        """How many numbers one observation holds."""

    @property
    def phases(self) -> int:
        """How many phases of the load an observation tells apart."""

    @property
    def shows_last_step(self) -> bool:
        """Whether observations also hold the last event and the last price."""

    @property
    def state_axes(self) -> int:
        """0 if a state is one number, and 1 if it is a row of counts."""

    def space(self) -> Space[Any]: ...

    def encode(self, states: Integers) -> NDArray[Any]:
        """The observations of a batch of states."""

    def decode(self, observation: ArrayLike) -> Integers:
        """The states behind one observation, or behind a batch of them."""

    def in_form(self, form: str) -> "Observer":
        """An observer of the present state alone, in another of FORMS."""


class PriceSpace(Protocol):
    """Turns actions into prices, and back."""

    @property
    def levels(self) -> int | None:
        """How many even prices are on offer; None if actions are continuous."""

    @property
    def min_price(self) -> float | tuple[float, ...]: ...

    @property
    def max_price(self) -> float | tuple[float, ...]: ...

    def space(self) -> Space[Any]: ...

    def grid(self) -> Floats:
        """Every price on offer, along the last axis."""

    def level_price(self, level: ArrayLike) -> Floats:
        """The prices at these places in the grid, without building it."""

    def prices(self, actions: ArrayLike, count: int) -> Floats:
        """The prices that `count` actions post. Raises ValueError if one is not allowed."""

    def nearest_actions(self, prices: ArrayLike) -> NDArray[Any]: ...


class Starts(Protocol):
    """The distribution of the first state of an episode."""

    def check(self, options: Mapping[str, object] | None) -> ResetOptions:
        """The parts of the state that the options of `reset` fix."""

    def draw(self, uniforms: Floats, fixed: ResetOptions) -> tuple[ArrayLike, ArrayLike]:
        """Phases and occupancies, each pair from one uniform number."""

    def draw_one(self, uniform: float, fixed: ResetOptions | None = None) -> tuple[int, Occupancy]:
        """One phase and occupancy."""


class EnvState(Protocol):
    """The attributes of a single environment that a step changes."""

    phase: int
    occupancy: Any  # an Occupancy, of the kind that the stepper expects
    price: Any  # likewise a Price: the last one posted


class Stepper(Protocol):
    """Steps a single environment."""

    def clear(self, env: EnvState) -> None:
        """Put it in the empty state, rejecting every secondary call."""

    def observe(self, env: EnvState) -> Observation:
        """What it shows just after a reset."""

    def step(
        self, env: EnvState, action: ArrayLike, uniforms: list[float]
    ) -> tuple[Observation, float, int, int]:
        """Returns the observation, the reward, the event and the event's type of call.

        It pops the last of `uniforms`, unless it refuses the action. The result is a plain tuple,
        since a named one would add a fifth to the time of a step.
        """


@dataclass(slots=True)  # which is made and read sooner than a NamedTuple
class BatchStep:
    """One step of a batch. The arrays have a row for each copy."""

    observations: NDArray[Any]
    rewards: Floats
    events: NDArray[np.int8]
    call_types: NDArray[np.int16]  # of the events; always 0 in a cell, which has one type
    truncated: Booleans
    truncations: int  # how many of `truncated` are True


class BatchStepper(Protocol):
    """Steps many copies in one compiled call."""

    @property
    def streams(self) -> NDArray[np.uint64]:
        """The copies' random streams, with a column for each copy."""

    def read(self, name: str) -> NDArray[Any]:
        """A new array of each copy's "phase", "occupancy", "price" or "elapsed"."""

    def write(self, name: str, values: ArrayLike, chosen: Rows) -> None: ...

    def observe(self) -> NDArray[Any]: ...

    def step(self, actions: ArrayLike, time_limit: int) -> BatchStep:
        """Copies that have reached the time limit stand still, and earn 0."""


class StateSpace(Protocol):
    """Every state by number, for the scorer, which must ask a policy about each one.

    Where observations show the last event and price, those are part of the state.
    """

    @property
    def count(self) -> int: ...

    def has_room(self, states: int | Integers) -> bool | Booleans:
        """False where no call fits, so that no price matters."""

    def env_attributes(self, state: int) -> dict[str, Occupancy]:
        """The phase and the occupancy that put an environment in this state."""

    def observation(self, state: int) -> Observation: ...

    def observations(self, states: Integers) -> NDArray[Any]: ...

    def demands(self, states: Integers, prices: Floats) -> Floats:
        """The rate of secondary calls at each price, in its state."""

    def reject_where_full(self, states: Integers, outcomes: Floats) -> Floats:
        """Outcomes are prices, demands and revenues. Types that do not fit get a rejection's."""

    def as_table(self, rows: Floats, when_full: ArrayLike) -> Floats:
        """From a row for each state that has room, to the shape that the solvers use."""


class Frame(Protocol):
    """One moment of an environment, to render."""

    def as_text(self) -> str: ...

    def as_picture(self) -> NDArray[np.uint8]: ...


class Simulator(Protocol):
    """One model, with the forms of observation, action and reward that a task has chosen."""

    @property
    def is_network(self) -> bool: ...

    @property
    def hides_phase(self) -> bool:
        """Whether the load has phases that observations do not tell apart."""

    @property
    def observer(self) -> Observer: ...

    @property
    def price_range(self) -> PriceSpace: ...

    def starts(self) -> Starts: ...

    def stepper(self) -> Stepper: ...

    def batch_stepper(self, size: int) -> BatchStepper: ...

    def table_run(
        self, prices: Floats, demands: Floats, start: float, streams: Records
    ) -> TotalReward:
        """One long run at a table of prices, from the state that the uniform `start` picks."""

    def count_states(self) -> int:
        """Raises TooManyStatesError if there are too many for exact answers."""

    def state_space(self) -> StateSpace: ...

    def frame(self, env: EnvState, earnings: float, elapsed: int) -> Frame: ...
