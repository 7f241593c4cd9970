"""Finding the wrappers that a user's code trains under, since scoring will not apply them.

They may be built anywhere in that code, so they are looked for among the live objects.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from spectrum_baselines.policies.reader import reading
from spectrum_baselines.policies.sb3_models import own_normaliser
from spectrum_baselines.unwrapping.inspection import EnvLike, InspectedEnv
from spectrum_baselines.unwrapping.layers import Role, normalises, role_of, statistics_of
from spectrum_baselines.unwrapping.libraries import is_a, is_vec_normalize
from spectrum_env.arrays import Floats
from spectrum_lab.runs.users.findings import Findings, Kind

# By the module that has it, since a library that is not loaded has no instances.
BASE_CLASSES = {
    "gymnasium": ["Wrapper"],
    "gymnasium.vector": ["VectorWrapper"],
    "stable_baselines3.common.vec_env": ["VecEnvWrapper"],
    "torchrl.envs": ["ActionDiscretizer", "CatFrames", "ObservationNorm", "VecNorm", "VecNormV2"],
}
# The environment clips actions itself, and a BatchPolicy converts arrays itself.
HARMLESS = ("ArrayConversion", "ClipAction")


class WrapperSurvey:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._normalisers: list[Any] = []  # of this process

    def look(self) -> None:
        """Record each wrapper that exists now and may change observations or actions."""
        classes = tuple(_wrapper_classes())
        # An instance refers to its class. Listing all objects would disturb other threads.
        for thing in gc.get_referrers(*classes):
            if type(thing) in classes:
                with suppress(AttributeError, RecursionError):  # it is still being built
                    self._record(thing)

    def _record(self, wrapper: Any) -> None:
        if _may_transform(wrapper):
            self._findings.add(Kind.WRAPPER, type(wrapper).__name__)
        if normalises(wrapper) and not any(wrapper is each for each in self._normalisers):
            self._normalisers.append(wrapper)

    def missing_from(self, env: EnvLike) -> list[str]:
        """The names of those that were found, and that this environment does not have."""
        present = _wrappers_of(env)
        return [name for (name,) in self._findings.of(Kind.WRAPPER) if name not in present]

    def not_applied(self, policy: object, env: EnvLike) -> list[str]:
        """Those that neither the environment has, nor the policy is seen to use."""
        own = own_normaliser(policy)  # which the scorer applies
        missing = (name for name in self.missing_from(env) if name != type(own).__name__)
        return [name for name in missing if not self._is_read(name, policy, env)]

    def applied_twice(self, policy: object, env: EnvLike, plain_env: EnvLike) -> list[str]:
        """The normalisers of `env` whose statistics the policy also reads by itself."""
        if own_normaliser(policy) is not None:
            return []
        return [name for name in _wrappers_of(env) if self._is_read(name, policy, plain_env)]

    def _is_read(self, name: str, policy: object, env: EnvLike) -> bool:
        normalisers = [each for each in self._normalisers if type(each).__name__ == name]
        means = [statistics.mean for each in normalisers for statistics in statistics_of(each)]
        return bool(means) and _depends_on(means, policy, env)


def _wrappers_of(env: EnvLike) -> list[str]:
    return [wrapper.name for wrapper in InspectedEnv(env).wrappers]


def _wrapper_classes() -> Iterator[type]:
    waiting = [
        getattr(sys.modules.get(module), name, None)
        for module, names in BASE_CLASSES.items()
        for name in names
    ]
    while waiting:
        cls = waiting.pop()
        if cls is not None:
            yield cls
            waiting += cls.__subclasses__()


def _may_transform(wrapper: Any) -> bool:
    if is_a(wrapper, "Transform"):  # TorchRL's
        return True
    if is_vec_normalize(wrapper):
        return normalises(wrapper)
    if is_a(vars(wrapper).get("env"), "_SingleEnv"):  # part of a vector wrapper, which counts
        return False
    if is_a(wrapper, "FlattenObservation"):
        return wrapper.observation_space != wrapper.env.observation_space
    may_transform = role_of(wrapper) in (Role.OBSERVATION, Role.ACTION, Role.UNKNOWN)
    return may_transform and not is_a(wrapper, *HARMLESS)


def _depends_on(means: list[Floats], policy: object, env: EnvLike) -> bool:
    """Whether the policy reads these arrays, judged by whether spoiling them changes it."""
    before = _prices(policy, env)
    if before is None:
        return False
    kept = [mean.copy() for mean in means]
    try:
        for mean in means:
            mean[...] = np.nan
        after = _prices(policy, env)
    finally:
        for mean, values in zip(means, kept, strict=True):
            mean[...] = values
    return after is None or not np.array_equal(before, after)


def _prices(policy: object, env: EnvLike) -> Floats | None:
    """None if the policy cannot be read."""
    with suppress(Exception), reading(policy, InspectedEnv(env), True, was_probed=True) as reader:
        return reader.exactly().posted
    return None
