"""From observations to the rows of the states that show them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_baselines.interop import InspectedEnv, Role
from spectrum_baselines.solvers.chain import Chain
from spectrum_baselines.solvers.solving import chain_of
from spectrum_env.arrays import Integers
from spectrum_env.envs.task import Task

TOLERANCE = 1e-6  # for each entry of an observation, which is in single precision


@dataclass(frozen=True)
class RowFinder:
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
