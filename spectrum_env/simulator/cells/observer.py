"""A cell's forms of observation, and the way back from an observation to the state it shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.simulator.dynamics import Event
from spectrum_env.simulator.protocols import FORMS, NO_EVENT
from spectrum_env.sizes import MAX_THERMOMETER_CHANNELS

SEEN_EVENTS = Event.PHASE_CHANGE.value  # under a hidden load: all events before that one
LAST_STEP_SIZE = SEEN_EVENTS + 1  # the event, one-hot, and the price


@dataclass(frozen=True)
class CellObserver:
    """A cell's `Observer`. A state is phase × (channels + 1) + occupancy.

    A phase that is not shown counts as phase 0. With `shows_last_step`, a Box ends in the last
    event, one-hot, and the last price's share of the range. `encode` leaves those at 0, as they
    are after a reset, for `write_last_step` to fill.
    """

    form: str
    channels: int
    phases: int = 1
    shows_last_step: bool = False
    state_axes = 0

    def __post_init__(self) -> None:
        checks.choice("observation", self.form, FORMS)
        if self.form == "thermometer":
            name = "with observation='thermometer' (try 'fraction'), channels"
            checks.integer(name, self.channels, 1, MAX_THERMOMETER_CHANNELS)

    @property
    def states(self) -> int:
        return self.phases * (self.channels + 1)

    @property
    def phase_stride(self) -> int:
        """How much the next phase adds to the number of a state; 0 if phases are not shown."""
        return self.channels + 1 if self.phases > 1 else 0

    @property
    def size(self) -> int:
        if self.form == "occupancy":
            return 1
        phase_size = self.phases if self.phases > 1 else 0
        return self._occupancy_size + phase_size + LAST_STEP_SIZE * self.shows_last_step

    @property
    def _occupancy_size(self) -> int:
        return self.channels if self.form == "thermometer" else 1

    def space(self) -> spaces.Space[Any]:
        if self.form == "occupancy":
            return spaces.Discrete(self.states)
        return spaces.Box(0.0, 1.0, (self.size,), np.float32)

    def encode_one(self, state: int) -> Any:
        """An int or an array, as `encode` gives for a batch, in a fraction of its time."""
        if self.form == "occupancy":
            return state
        phase, occupancy = divmod(state, self.channels + 1)
        observation = np.zeros(self.size, np.float32)
        if self.form == "fraction":
            observation[0] = occupancy / self.channels
        else:
            observation[:occupancy] = 1.0
        if self.phases > 1:
            observation[phase - self.phases] = 1.0
        return observation

    def encode(self, states: Integers) -> NDArray[Any]:
        if self.form == "occupancy":
            return states
        phases, occupancies = np.divmod(states[:, np.newaxis], self.channels + 1)
        observations = np.empty((len(states), self.size), np.float32)
        if self.form == "fraction":
            observations[:, :1] = occupancies / self.channels
        else:
            observations[:, : self.channels] = np.arange(self.channels) < occupancies
        if self.phases > 1:
            observations[:, -self.phases :] = np.arange(self.phases) == phases
        if self.shows_last_step:
            observations[:, -LAST_STEP_SIZE:] = 0.0
        return observations

    def write_last_step(
        self, observations: NDArray[Any], events: ArrayLike, price_shares: ArrayLike
    ) -> None:
        """In place, for one observation or a batch."""
        observations[..., -LAST_STEP_SIZE:-1] = np.equal.outer(events, np.arange(SEEN_EVENTS))
        observations[..., -1] = price_shares * np.not_equal(events, NO_EVENT)

    def read_last_step(self, observations: NDArray[Any]) -> tuple[Integers, Floats]:
        """The events and price shares that `write_last_step` was given."""
        flags = observations[..., -LAST_STEP_SIZE:-1]
        events = np.where(flags.any(axis=-1), flags.argmax(axis=-1), NO_EVENT)
        return events, observations[..., -1].astype(np.float64)

    def in_form(self, form: str) -> "CellObserver":
        return CellObserver(form, self.channels, self.phases)

    def decode(self, observation: ArrayLike) -> Integers:
        shown = np.asarray(observation)
        if self.form == "occupancy":
            if shown.dtype.kind in "iu" and np.all((shown >= 0) & (shown < self.states)):
                return shown.astype(np.int64)
        elif shown.shape[-1:] == (self.size,) and np.all((shown >= 0) & (shown <= 1)):
            filled = shown[..., : self._occupancy_size].mean(axis=-1, dtype=np.float64)
            phases = shown[..., -self.phases :].argmax(axis=-1)
            return np.rint(filled * self.channels).astype(np.int64) + phases * self.phase_stride
        raise ValueError(
            f"observation must be of the form {self.form!r}, in {self.space()}; "
            f"got {shown.dtype} values of shape {shown.shape}"
        )
