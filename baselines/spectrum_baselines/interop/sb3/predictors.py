"""An object with Stable-Baselines3's `predict`: a model, one of our agents, or the user's own."""

from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np

from spectrum_baselines.interop.copying.parts import parts_of
from spectrum_baselines.interop.libraries import (
    RECOGNISED,
    is_library_class,
    library_class_defining,
)
from spectrum_baselines.interop.sb3 import models
from spectrum_baselines.interop.sb3.normalisation import normaliser_to_apply
from spectrum_baselines.interop.wrappers.borrowing import BorrowedEnv
from spectrum_baselines.policies.adapters import PolicyAdapter, takes_argument
from spectrum_baselines.policies.batch_policy import batch_policy_line
from spectrum_baselines.policies.batches import is_torch_module, to_numpy
from spectrum_env.arrays import Booleans
from spectrum_env.signatures import signature_of

# Where the user may put code of their own under a library's `predict`.
ACTING_METHODS = ("predict", "_predict", "_act", "forward")


class MemoryArguments(Enum):
    """How `predict` is given `state` and `episode_start`."""

    LEFT_OUT = auto()
    BY_NAME = auto()
    BY_POSITION = auto()


class PredictAdapter(PolicyAdapter):
    has_predict = True

    def __init__(self, policy: object, env: BorrowedEnv, deterministic: bool) -> None:
        super().__init__(policy, env.inspected.action_space, deterministic)
        self.is_library_model = library_class_defining(policy, "predict") is not None
        self.is_trusted = self.is_library_model and not _has_users_code(policy)
        self.may_take_batches = self.is_library_model
        self._ways = _ways_to_call(self.policy.predict)
        self._takes_masks = takes_argument(self.policy.predict, "action_masks")
        self._normaliser = normaliser_to_apply(policy, env)
        if models.is_model(policy):
            models.check_masks(policy, env.inspected)
            if self.is_library_model and models.has_known_distribution(policy):
                self._distribution = partial(models.action_distribution, policy)

    def _calibrate(self, observation: object, mask: Booleans | None) -> None:
        """A `predict` with `**kwargs` may pass masks on to a model that takes them."""
        if mask is None or self._takes_masks or not _takes_any_keyword(self.policy.predict):
            return
        with suppress(TypeError):
            self._predict(observation, None, None, deterministic=True, action_masks=mask)
            self._takes_masks = True

    def distributions(self, observations: object, masks: Booleans | None) -> Any:
        return super().distributions(self._normalised(observations), masks)

    def _act(
        self,
        observation: object,
        mask: Booleans | None,
        memory: object,
        episode_start: Booleans | None,
    ) -> tuple[Any, object]:
        options: dict[str, object] = {"deterministic": self.deterministic}
        if mask is not None and self._takes_masks:
            options["action_masks"] = mask
        answer = self._predict(self._normalised(observation), memory, episode_start, **options)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError(
                f"predict() must return (action, state), as SB3's does; got {answer!r}. If it "
                f"takes a batch and returns only actions, pass {batch_policy_line('model.predict')}"
            )
        action, memory = answer
        if memory is not None and self._ways == [MemoryArguments.LEFT_OUT]:
            raise TypeError("predict() returns a state, so it must take state and episode_start")
        return to_numpy(action), memory

    def _predict(
        self, observation: object, memory: object, episode_start: Booleans | None, **options: object
    ) -> object:
        """A rollout passes the memory if it can, and a query only if it must."""
        way = self._ways[0] if episode_start is None else self._ways[-1]
        if way is MemoryArguments.LEFT_OUT:
            return self.policy.predict(observation, **options)
        if episode_start is None:
            episode_start = np.zeros(1, bool)  # True might wipe a memory, and so hide it
        if way is MemoryArguments.BY_POSITION:
            return self.policy.predict(observation, memory, episode_start, **options)
        return self.policy.predict(
            observation, state=memory, episode_start=episode_start, **options
        )

    def _normalised(self, observation: Any) -> object:
        if self._normaliser is None:
            return observation
        return self._normaliser.normalize_obs(observation)


def _ways_to_call(predict: Callable[..., object]) -> list[MemoryArguments]:
    """Those that its signature allows. `LEFT_OUT`, if it is among them, comes first."""
    signature = signature_of(predict)
    examples: dict[MemoryArguments, tuple[list[None], dict[str, None]]] = {
        MemoryArguments.LEFT_OUT: ([None], {}),
        MemoryArguments.BY_NAME: ([None], {"state": None, "episode_start": None}),
        MemoryArguments.BY_POSITION: ([None, None, None], {}),
    }
    ways = []
    for way, (arguments, keywords) in examples.items():
        with suppress(TypeError):
            signature.bind(*arguments, **keywords, deterministic=True)
            ways.append(way)
    if not ways:
        raise TypeError(
            f"this object has predict{signature}, where SB3's is predict(observation, state, "
            "episode_start, deterministic). If it takes a batch and returns actions, as d3rlpy's "
            f"does, pass {batch_policy_line('model.predict')}"
        )
    return ways


def _has_users_code(policy: object) -> bool:
    """Whether it is of the user's subclass, or has a layer, a hook or a method of theirs."""
    modules = [part for part, is_owned in parts_of(policy) if is_owned and is_torch_module(part)]
    for part in [policy, *modules]:
        attributes = getattr(part, "__dict__", {})
        has_hooks = attributes.get("_forward_hooks") or attributes.get("_forward_pre_hooks")
        is_patched = any(name in attributes for name in ACTING_METHODS)
        if has_hooks or is_patched or not is_library_class(type(part), RECOGNISED):
            return True
    return False


def _takes_any_keyword(function: Callable[..., object]) -> bool:
    parameters = signature_of(function).parameters.values()
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
