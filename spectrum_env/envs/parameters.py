"""The model's parameters as attributes of an environment: they can be read, and never set."""

from typing import Any

from spectrum_env.arrays import Floats
from spectrum_env.envs.task import PARAMETERS, Task
from spectrum_env.network import Model


def refusal(name: str) -> AttributeError:
    return AttributeError(
        f"{name} is fixed once an environment is built. Build another, as in "
        "gymnasium.make(id, primary_rate=12); for load that changes during a run, use a "
        "ModulatedCell"
    )


def value_of(task: Task, name: str) -> Any:
    """A tuple where phases or types may differ, and None if the task has no such field."""
    if name == "task":
        return task
    if name == "prices" and task.prices is not None:
        shown = task.prices.view()
        shown.flags.writeable = False
        return shown
    for owner in (task, task.cell):
        if hasattr(owner, name):
            return getattr(owner, name)
    parts: Any = getattr(task.cell, "phases", None) or getattr(task.cell, "calls", ())
    values = [getattr(part, name, getattr(part.demand, name, None)) for part in parts]
    return values[0] if len(values) == 1 else tuple(values)


class FixedParameters:
    """Properties, since `__setattr__` would slow every step.

    They must be readable, or `set_wrapper_attr` would quietly set one on the outermost wrapper.
    """

    _task: Task
    task: Task
    cell: Model
    prices: Floats | None


def _fixed(name: str) -> property:
    def refuse(env: FixedParameters, value: object) -> None:
        raise refusal(name)

    return property(lambda env: value_of(env._task, name), refuse)


for _name in PARAMETERS:
    setattr(FixedParameters, _name, _fixed(_name))
