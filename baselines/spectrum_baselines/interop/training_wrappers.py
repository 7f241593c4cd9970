"""The wrappers that a user's code trains under, which scoring may leave out or apply twice.

A step reaches the simulator through each wrapper's own `step`, so they are all on the call stack.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from traceback import walk_stack
from types import FrameType, FunctionType
from typing import Any

from spectrum_baselines.interop.copying.parts import parts_of
from spectrum_baselines.interop.libraries import RECOGNISED, is_a, is_vec_normalize
from spectrum_baselines.interop.sb3.models import own_normaliser
from spectrum_baselines.interop.wrappers import layers
from spectrum_baselines.interop.wrappers.inspection import EnvLike, InspectedEnv, is_env
from spectrum_baselines.interop.wrappers.layers import Role
from spectrum_env.fingerprint import names_in, values_named_by
from spectrum_env.origins import is_in_package

TORCHRL_TRANSFORMS = ("ActionDiscretizer", "CatFrames", "ObservationNorm", "VecNorm", "VecNormV2")
# The environment clips actions itself, and a BatchPolicy converts arrays itself.
HARMLESS = ("ArrayConversion", "ClipAction")
# Attributes of Gymnasium's normalisers and of SB3's. Other objects may have the last two as well.
SURE_NAMES = {"obs_rms", "normalize_obs"}
DOUBTFUL_NAMES = SURE_NAMES | {"observation", "observations"}


class TrainingWrappers:
    """One process's survey of them. It only ever reads the user's objects.

    Args:
        record: told the name of each wrapper that may change observations or actions.
        recorded: gives the names that all processes of the run have recorded.
    """

    def __init__(self, record: Callable[[str], None], recorded: Callable[[], list[str]]) -> None:
        self._record = record
        self._recorded = recorded
        self._normalisers: dict[int, object] = {}  # of this process, by their ids

    def look(self, frame: FrameType | None) -> None:
        """Record the wrappers that are in the middle of a step, in this frame or its callers."""
        for env in _stepping(frame):
            with suppress(AttributeError, RecursionError):  # it may still be being built
                for wrapper in _wrappers_in(env):
                    self._add(wrapper)

    def _add(self, wrapper: object) -> None:
        if _may_transform(wrapper):
            self._record(type(wrapper).__name__)
        if layers.normalises(wrapper):
            self._normalisers[id(wrapper)] = wrapper

    def missing_from(self, env: EnvLike) -> list[str]:
        """The names of those that were found, and that this environment does not have."""
        present = _wrappers_of(env)
        return [name for name in self._recorded() if name not in present]

    def not_applied(self, policy: object, env: EnvLike) -> list[str]:
        """Those that neither the environment has, nor the policy's own code plainly applies."""
        own = own_normaliser(policy)  # which the scorer applies
        missing = [name for name in self.missing_from(env) if name != type(own).__name__]
        if not self._normalisers:
            return missing
        parts = _parts_outside_envs(policy)
        return [name for name in missing if not self._is_named(name, parts, SURE_NAMES)]

    def applied_twice(self, policy: object, env: EnvLike) -> list[str]:
        """The normalisers of `env` that the policy may apply too. Here a doubt is enough."""
        if not self._normalisers or own_normaliser(policy) is not None:
            return []
        parts = _parts_outside_envs(policy)
        classes = {base for part in parts for base in type(part).__mro__}
        methods = [member for cls in classes for member in vars(cls).values()]
        held = set(map(id, parts))
        return [
            name
            for name in _wrappers_of(env)
            if held & self._statistics(name)
            or self._is_named(name, parts + methods, DOUBTFUL_NAMES)
        ]

    def _statistics(self, name: str) -> set[int]:
        """The ids of the running means of the normalisers with this name, and of their arrays."""
        ids = set()
        for normaliser in list(self._normalisers.values()):
            if type(normaliser).__name__ == name:
                for statistics in layers.statistics_of(normaliser):
                    ids |= {id(statistics), id(statistics.mean)}
        return ids

    def _is_named(self, name: str, parts: list[object], attributes: set[str]) -> bool:
        """Whether a function of the user's among these parts names that normaliser's statistics."""
        statistics = self._statistics(name)
        if not statistics:
            return False
        for part in parts:
            if isinstance(part, FunctionType) and not is_in_package(part.__module__, RECOGNISED):
                code = part.__code__
                by_attribute = attributes.intersection([*names_in(code), *code.co_consts])
                by_variable = statistics.intersection(map(id, values_named_by(part)))
                if by_attribute or by_variable:
                    return True
        return False


def _stepping(frame: FrameType | None) -> Iterator[Any]:
    """The `self` of each method on the stack that has "step" in its name."""
    for caller, _ in walk_stack(frame):
        code = caller.f_code
        if "step" in code.co_name and code.co_argcount:
            yield caller.f_locals.get(code.co_varnames[0])


def _wrappers_in(env: Any) -> list[Any]:
    """The inner ones too, since a step may not have reached them yet. Most objects have none."""
    if is_a(env, "TransformedEnv"):
        return [each for each in env.transform.modules() if is_a(each, *TORCHRL_TRANSFORMS)]
    _, wrappers = layers.unwrap(env)
    return wrappers


def _may_transform(wrapper: Any) -> bool:
    if is_a(wrapper, *TORCHRL_TRANSFORMS):
        return True
    if is_vec_normalize(wrapper):
        return layers.normalises(wrapper)
    if is_a(wrapper, "FlattenObservation"):
        return wrapper.observation_space != wrapper.env.observation_space
    may_transform = layers.role_of(wrapper) in (Role.OBSERVATION, Role.ACTION, Role.UNKNOWN)
    return may_transform and not is_a(wrapper, *HARMLESS)


def _wrappers_of(env: EnvLike) -> list[str]:
    return [wrapper.name for wrapper in InspectedEnv(env).wrappers]


def _parts_outside_envs(policy: object) -> list[object]:
    """A policy may hold its environment for the spaces alone, so what lies in there is left out."""
    return [part for part, _ in parts_of(policy, stop_at=is_env)]
