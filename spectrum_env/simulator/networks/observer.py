"""A network's forms of observation, and the way back from an observation to its counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.network import most_calls
from spectrum_env.simulator.protocols import FORMS
from spectrum_env.sizes import MAX_THERMOMETER_CHANNELS


@dataclass(frozen=True)
class NetworkObserver:
    """A network's `Observer`. It shows the counts of calls; a Box adds each resource's use."""

    form: str
    capacities: tuple[int, ...]
    uses: tuple[tuple[int, ...], ...]
    phases = 1
    shows_last_step = False
    state_axes = 1

    def __post_init__(self) -> None:
        checks.choice("observation", self.form, FORMS)
        if self.form == "thermometer":
            name = "with observation='thermometer' (try 'fraction'), its length"
            checks.integer(name, self.size, 1, MAX_THERMOMETER_CHANNELS)

    @cached_property
    def highest(self) -> Integers:
        """The most calls of each type, and then each capacity."""
        return np.array([*most_calls(self.capacities, self.uses), *self.capacities])

    @cached_property
    def _to_levels(self) -> Floats:
        return np.hstack([np.eye(len(self.uses)), self.uses])

    @property
    def size(self) -> int:
        sizes = {"occupancy": len(self.uses), "fraction": len(self.highest)}
        return sizes.get(self.form, int(self.highest.sum()))

    def in_form(self, form: str) -> "NetworkObserver":
        return NetworkObserver(form, self.capacities, self.uses)

    def space(self) -> spaces.Space[Any]:
        if self.form == "occupancy":
            return spaces.MultiDiscrete(self.highest[: len(self.uses)] + 1)
        return spaces.Box(0.0, 1.0, (self.size,), np.float32)

    def levels(self, counts: NDArray[Any]) -> Floats:
        """The counts, and then the units in use."""
        return counts @ self._to_levels

    def encode(self, counts: NDArray[Any]) -> NDArray[Any]:
        if self.form == "occupancy":
            return np.array(counts, np.int64)
        if self.form == "fraction":
            return (self.levels(counts) * (1 / self.highest)).astype(np.float32)
        rungs = np.concatenate([np.arange(most) for most in self.highest])
        return (rungs < self.levels(counts).repeat(self.highest, axis=-1)).astype(np.float32)

    def decode(self, observation: ArrayLike) -> Integers:
        shown = np.asarray(observation)
        is_whole = shown.dtype.kind in "iu"
        if shown.shape[-1:] == (self.size,) and is_whole == (self.form == "occupancy"):
            counts = np.rint(self._levels_shown(shown)[..., : len(self.uses)])
            if (counts >= 0).all() and (self.levels(counts) <= self.highest).all():
                return counts.astype(np.int64)
        raise ValueError(
            f"observation must be of the form {self.form!r}, in {self.space()}, and show calls "
            f"that fit together; got {shown.dtype} values of shape {shown.shape}"
        )

    def _levels_shown(self, shown: NDArray[Any]) -> NDArray[Any]:
        if self.form == "thermometer":
            starts = np.cumsum([0, *self.highest[:-1]])
            return np.add.reduceat(shown, starts, axis=-1)
        return shown * self.highest if self.form == "fraction" else shown
