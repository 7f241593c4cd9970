"""The keys of `info` beside "event". Every form of the environment takes them from INFO_KEYS.

To add a key, give it an entry in INFO_KEYS, describe it in the docstring of `SpectrumPricingEnv`,
and test its values in tests/env/envs/test_infos.py. An entry has two functions.

The first, `is_given(task)`, says which tasks get the key. The registered ids must keep exactly the
infos that they were released with. So a new key needs an argument that turns it on, or a new kind
of task.

The second, `value(step)`, computes the key from a `Transition`. In a batch, the fields of that are
arrays, and the result must have a row for each copy too. So write `step.event == PRIMARY_BLOCKED`
rather than an `if`, and use only operators that treat numbers, NumPy's arrays and JAX's alike. For
example, write `!=` rather than `~` or `np.logical_not`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from spectrum_env.blocking_limits import has_limit
from spectrum_env.envs.task import Task
from spectrum_env.simulator.dynamics import Event
from spectrum_env.simulator.protocols import Occupancy, Price

PRIMARY_BLOCKED = Event.PRIMARY_BLOCKED.value  # a plain number is quicker to compare


class Stepped(Protocol):
    """A single environment or a batch, as it stands after a step."""

    @property
    def task(self) -> Task: ...

    @property
    def occupancy(self) -> Occupancy: ...

    @property
    def price(self) -> Price:
        """The last one posted."""


@dataclass(slots=True)
class Transition:
    """One step: numbers in a single environment, and arrays with a row for each copy in a batch.

    A reset counts as a step in which nothing happened. The phase is left out, as it may be hidden.

    Attributes:
        event: the number of the `Event`.
        call_type: in a network, the type of call that the event concerns.
        reward: as the agent gets it, so it is a mean if the task has expected rewards.
        env: its task, and its occupancy and price after the step. In a network, those two have a
            last axis with an entry for each type of call.
    """

    event: int | NDArray[Any]
    call_type: int | NDArray[Any]
    reward: float | NDArray[Any]
    env: Stepped


class InfoKey(NamedTuple):
    is_given: Callable[[Task], bool]
    value: Callable[[Transition], Any]  # with operators that work on numbers and on arrays alike


INFO_KEYS = {
    "call_type": InfoKey(is_given=lambda task: task.is_network, value=lambda step: step.call_type),
    "cost": InfoKey(
        is_given=lambda task: has_limit(task.cell),
        value=lambda step: 1.0 * (step.event == PRIMARY_BLOCKED),
    ),
}


def info_keys_of(task: Task) -> tuple[str, ...]:
    return tuple(name for name, key in INFO_KEYS.items() if key.is_given(task))
