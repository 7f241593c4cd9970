"""An environment's parameters: the model's numbers, and the form that a program is compiled for."""

import dataclasses
import zlib
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spectrum_env import checks
from spectrum_env.envs.infos import info_keys_of
from spectrum_env.envs.task import Task
from spectrum_env.jax.tables import Tables, tables_of

NO_TIME_LIMIT = 2**31 - 1  # the most steps that an int32 can count


@dataclass(frozen=True)
class Form:
    """What all the models in one program must share."""

    is_network: bool
    types: int
    resources: int
    phases: int
    shown_phases: int
    hidden: bool
    observation: str
    thermometer_lengths: tuple[int, ...]  # empty in the other forms of observation
    price_levels: int | None
    reward: str
    info_keys: tuple[str, ...]

    def difference(self, other: "Form") -> str:
        """The first one, in words."""
        for name, own in vars(self).items():
            if own != getattr(other, name):
                return f"{name} is {own!r} in one and {getattr(other, name)!r} in the other"
        return ""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class EnvParams:
    """The numbers of one model, as a pytree. Stack several to `vmap` over models.

    They include the model's true rates, which a learner must not read.

    Attributes:
        max_steps_in_episode: the steps after which an episode is truncated. Without truncation it
            is 2³¹ − 1.
    """

    max_steps_in_episode: int | Array
    _tables: Tables = field(repr=False)
    _digest: Array = field(repr=False)  # of the tables, by which a run knows its own task
    _form: Form = field(metadata={"static": True})

    def replace(self, **changes: int | Array) -> "EnvParams":
        """A copy with another time limit. For any other change, call `make` again.

        Args:
            **changes: `max_steps_in_episode`, where -1 turns truncation off.
        """
        for name, value in changes.items():
            if name != "max_steps_in_episode":
                raise ValueError(
                    f"{name} cannot be replaced, because the tick rate and the starting states "
                    "depend on the model; pass such a change to make"
                )
            changes[name] = value if isinstance(value, Array) else _time_limit(name, value)
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]


def params_of(task: Task, max_episode_steps: int) -> EnvParams:
    time_limit = _time_limit("max_episode_steps", max_episode_steps)
    with jax.ensure_compile_time_eval():  # since `make` may be called within `jit`
        tables = tables_of(task)
        digest = zlib.crc32(b"".join(np.asarray(table).tobytes() for table in tables))
        return EnvParams(time_limit, tables, jnp.uint32(digest), _form_of(task, tables))


def _form_of(task: Task, tables: Tables) -> Form:
    lengths = []
    if task.observation == "thermometer":
        lengths = tables.most_calls.tolist()
        if task.is_network:
            lengths += tables.capacities.tolist()
    return Form(
        is_network=task.is_network,
        types=len(tables.uses),
        resources=len(tables.capacities),
        phases=len(tables.switch_chances),
        shown_phases=task.observer.phases,
        hidden=task.hidden,
        observation=task.observation,
        thermometer_lengths=tuple(lengths),
        price_levels=task.price_levels,
        reward=task.reward,
        info_keys=info_keys_of(task),
    )


def _time_limit(name: str, steps: int) -> int:
    if steps == -1:
        return NO_TIME_LIMIT
    return checks.integer(f"unless it is -1, {name}", steps, 1, NO_TIME_LIMIT)
