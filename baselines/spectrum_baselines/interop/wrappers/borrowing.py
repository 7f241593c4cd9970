"""The user's live environment, put in any state: what it shows there, and what an action posts."""

import copy
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space, iterate
from numpy.typing import ArrayLike

from spectrum_baselines.interop.copying.snapshot import Snapshot
from spectrum_baselines.interop.libraries import is_a, is_vec_env
from spectrum_baselines.interop.wrappers import layers
from spectrum_baselines.interop.wrappers.inspection import InspectedEnv
from spectrum_baselines.interop.wrappers.layers import Role
from spectrum_baselines.interop.wrappers.sub_envs import SubEnv
from spectrum_baselines.policies import batches
from spectrum_baselines.policies.views import EnvView, PolicyInput
from spectrum_env.arrays import Floats, Integers
from spectrum_env.simulator.protocols import StateSpace


@contextmanager
def borrowed(inspected: InspectedEnv) -> Iterator["BorrowedEnv"]:
    """Freeze the environment's running statistics, and restore it afterwards."""
    sub_envs = inspected.sub_envs
    roots = []
    for sub_env in sub_envs.local:
        roots += [sub_env.core, *sub_env.wrappers]
    roots += [inspected.batch, *inspected.batch_wrappers]
    with Snapshot(*roots) as snapshot:
        if not sub_envs.local:
            sub_envs.call_each(SubEnv.take_snapshot)
            snapshot.callback(sub_envs.call_each, SubEnv.restore_snapshot)
        sub_envs.call_each(SubEnv.freeze_statistics)
        layers.freeze_statistics(inspected.batch_wrappers)
        yield BorrowedEnv(inspected, snapshot)


def decoy_histories(max_price: ArrayLike) -> Iterator[dict[str, object]]:
    """Ever different values for what a core remembers beside its state.

    A policy or wrapper that reads `elapsed`, `earnings` or the last `price` has memory. It gives
    itself away only if they differ between visits to a state. So they range from 0 to the size
    that a very long run reaches, which crosses any threshold that it may compare them with.
    """
    # These four lengths share no factor, so every combination comes up in turn.
    magnitudes = [7**power for power in range(11)]  # from 1 to 282 million
    multiples = [0, 1, 2, 3, 4]
    signs = [1.0, -1.0]
    prices = [np.multiply(max_price, twelfths) / 12 for twelfths in range(13)]
    for visit in itertools.count(1):
        magnitude = magnitudes[visit % len(magnitudes)]
        yield {
            "elapsed": multiples[visit % len(multiples)] * magnitude,
            "earnings": signs[visit % len(signs)] * magnitude,
            "price": prices[visit % len(prices)],
        }


class BorrowedEnv:
    """An environment that may be changed freely, since `borrowed` will restore it.

    States go by their numbers in `state_space`, and sub-environments by their index in the batch.

    Attributes:
        needs_wrappers: False if there are no masks, and only SB3's `VecNormalize` and
            `VecExtractDictObs` change what a policy sees or does. Those two take any batch, so
            the wrappers need not be run one state at a time.
        changes_actions: whether an action may reach the core as another value or type.
    """

    def __init__(self, inspected: InspectedEnv, snapshot: Snapshot) -> None:
        self.inspected = inspected
        self.snapshot = snapshot
        self.task = inspected.task
        self._sub_envs = inspected.sub_envs
        self._histories = decoy_histories(self.task.cell.max_price)

        self._sb3_wrappers: list[Any] = []
        vector_wrappers = []
        for wrapper in inspected.batch_wrappers:
            if is_a(wrapper, "VecNormalize", "VecExtractDictObs"):
                self._sb3_wrappers.append(wrapper)
            elif not is_vec_env(wrapper):
                vector_wrappers.append(wrapper)
        self._vector_transforms = layers.Transforms(vector_wrappers, batched=True)

        transforms = inspected.wrappers_with_role(*Role.transforms())
        has_other_transforms = len(transforms) != len(self._sb3_wrappers)
        self.needs_wrappers = has_other_transforms or inspected.has_masks
        self.changes_actions = bool(inspected.wrappers_with_role(Role.ACTION, Role.TO_TORCH))
        self._takes_tensors = bool(inspected.wrappers_with_role(Role.TO_TORCH))

    @cached_property
    def state_space(self) -> StateSpace:
        """Made on first use, since a network too large to list can still be stepped."""
        return self.task.simulator.state_space()

    def view(self, index: int = 0, keeps_probabilities: bool = False) -> "WrappedView":
        """Through the wrappers of one sub-environment."""
        return WrappedView(
            task=self.task,
            state_space=self.state_space,
            action_space=self.inspected.action_space,
            action_wrappers=self.inspected.wrappers_with_role(Role.ACTION),
            keeps_probabilities=keeps_probabilities,
            env=self,
            index=index,
        )

    def set_state(self, state: int) -> None:
        """Put every core in a state, with another decoy history each time."""
        attributes = {**self.state_space.env_attributes(state), **next(self._histories)}
        self._sub_envs.call_each(SubEnv.set_attributes, attributes)

    # Observations, from the core outwards.

    def observe(self, state: int, index: int = 0) -> PolicyInput:
        """Set the state, and return what a policy is given there by one sub-environment."""
        self.set_state(state)
        core_observation = self.state_space.observation(state)
        if not self.needs_wrappers:
            return PolicyInput(self.apply_sb3_wrappers(core_observation), None)
        seen = self._sub_envs.call_one(index, SubEnv.observe, core_observation)
        if not self._vector_transforms.is_empty:
            seen = self._apply_vector_wrappers([seen])[index]
        return PolicyInput(self.apply_sb3_wrappers(seen.observation), seen.mask)

    def observe_in_each(self, state: int) -> list[PolicyInput]:
        """As `observe`, for every sub-environment."""
        self.set_state(state)
        core_observation = self.state_space.observation(state)
        seen = self._sub_envs.call_each(SubEnv.observe, core_observation)
        if not self._vector_transforms.is_empty:
            seen = self._apply_vector_wrappers(seen)
        return [PolicyInput(self.apply_sb3_wrappers(each.observation), each.mask) for each in seen]

    def _apply_vector_wrappers(self, seen: list[PolicyInput]) -> list[PolicyInput]:
        """They take only whole batches, so a lone observation is repeated in every row."""
        size = self.inspected.size
        if len(seen) == 1:
            seen = seen * size
        batch = batches.stack([each.observation for each in seen])
        batch = self._vector_transforms.observation(batch)
        rows = iterate(batch_space(self.inspected.observation_space, size), batch)
        return [PolicyInput(row, each.mask) for row, each in zip(rows, seen, strict=True)]

    def apply_sb3_wrappers(self, observations: Any) -> Any:
        """Pass one observation, or a batch, through `VecNormalize` and `VecExtractDictObs`."""
        for wrapper in self._sb3_wrappers:
            if is_a(wrapper, "VecExtractDictObs"):
                observations = observations[wrapper.key]
            else:
                observations = wrapper.normalize_obs(observations)
        return observations

    # Actions, from the policy inwards.

    def outer_action(self, action: object) -> object:
        """An array or a number, in the form that the outermost wrapper takes."""
        if not self._takes_tensors:
            return action
        from gymnasium.wrappers.numpy_to_torch import numpy_to_torch

        return numpy_to_torch(copy.deepcopy(action))

    def core_action(self, state: int, action: object, index: int = 0) -> object:
        """Set the state, and return what an action has become on reaching one core."""
        self.set_state(state)
        action = self.outer_action(action)
        if not self._vector_transforms.is_empty:
            action = self._actions_under_vector_wrappers(action)[index]
        return self._sub_envs.call_one(index, SubEnv.core_action, action)

    def core_action_in_each(self, state: int, action: object) -> list[object]:
        """As `core_action`, for every sub-environment."""
        self.set_state(state)
        action = self.outer_action(action)
        if self._vector_transforms.is_empty:
            return self._sub_envs.call_each(SubEnv.core_action, action)
        rows = self._actions_under_vector_wrappers(action)
        return [
            self._sub_envs.call_one(index, SubEnv.core_action, row)
            for index, row in enumerate(rows)
        ]

    def _actions_under_vector_wrappers(self, action: object) -> list[object]:
        """What each sub-environment receives if all are sent this action."""
        size = self.inspected.size
        batch = self._vector_transforms.action(batches.stack([action] * size))
        return list(iterate(batch_space(self.inspected.batch.single_action_space, size), batch))


@dataclass
class WrappedView(EnvView):
    """A borrowed environment, as a policy meets it through the sub-environment `index`."""

    env: BorrowedEnv
    index: int

    def set_state(self, state: int) -> None:
        self.env.set_state(state)

    def observe(self, state: int) -> PolicyInput:
        return self.env.observe(state, self.index)

    def observe_batch(self, states: Integers) -> PolicyInput:
        env = self.env
        if not env.needs_wrappers:
            core_observations, _ = super().observe_batch(states)
            return PolicyInput(env.apply_sb3_wrappers(core_observations), None)
        # A sample may repeat its states, and each takes long to pass through the wrappers.
        by_state = {state: self.observe(state) for state in dict.fromkeys(states.tolist())}
        seen = [by_state[state] for state in states.tolist()]
        observations = batches.stack([each.observation for each in seen])
        if not env.inspected.has_masks:
            return PolicyInput(observations, None)
        return PolicyInput(observations, batches.stack([each.mask for each in seen]))

    def prices(self, states: Integers, actions: Iterable[object]) -> Floats:
        if self.env.changes_actions:
            pairs = zip(states.tolist(), actions, strict=True)
            actions = [self.env.core_action(state, action, self.index) for state, action in pairs]
        return super().prices(states, actions)
