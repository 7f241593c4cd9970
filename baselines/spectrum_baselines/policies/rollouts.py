"""Stepping a policy that cannot be read through the live wrappers of a borrowed environment."""

import copy
import random
import sys
import warnings
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, iterate

from spectrum_baselines.policies.asking import Asker, changing_part
from spectrum_baselines.policies.meters import BatchMeter, SingleMeters, Valuation
from spectrum_baselines.policies.normalisation import check_statistics
from spectrum_baselines.unwrapping import layers
from spectrum_baselines.unwrapping.states import Stage, borrowed, stacked
from spectrum_env import SpectrumPricingEnv, SpectrumPricingVectorEnv
from spectrum_env.arrays import Floats

TRIAL_STEPS = 2_000
MOST_WRAPPED_COPIES = 24  # each is stepped in Python, so more would gain little


def seed_global_streams(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].default_generator.manual_seed(seed)


def start_rollout(
    asker: Asker, stage: Stage, seed: int | None, width: int, worth: Valuation | None
) -> "Rollout":
    """On `width` copies of our own wherever that is the same, since it is far faster."""
    check_statistics(asker.policy, stage, is_readable=False)
    seed, policy_seed = map(int, np.random.SeedSequence(seed).generate_state(2))
    width = width if stage.is_plain else min(width, MOST_WRAPPED_COPIES)
    is_wide = (asker.is_trusted and stage.is_plain) or _acts_alike_in_a_batch(asker, stage, width)
    seed_global_streams(policy_seed)
    return Rollout(asker, stage, seed, width if is_wide else None, worth)


def _acts_alike_in_a_batch(asker: Asker, stage: Stage, width: int) -> bool:
    """Whether a batch's first and last copies repeat what the user's environment does alone."""
    stack = stage.stack
    can_be_copied = stack.is_single or (stage.is_plain and stack.copies)
    if not (asker.predicts and can_be_copied and width > 1):
        return False

    def trial(seed: int, width: int | None, length: int) -> tuple[Any, Any]:
        with borrowed(stack, changing_part(asker.policy)) as own_stage, warnings.catch_warnings():
            warnings.simplefilter("error", DeprecationWarning)  # a batch taken for one number
            own_asker = copy.copy(asker)  # a mask broken in a failed trial does not count
            return Rollout(own_asker, own_stage, seed, width, None).trace(length)

    try:
        if trial(0, None, 1)[1] is None and not asker.is_trusted:
            return False  # whatever it remembers is not kept apart for each copy
        together = trial(0, width, TRIAL_STEPS)[0]
        alone = {place: trial(place, None, TRIAL_STEPS)[0] for place in (0, width - 1)}
        return all(
            np.allclose(together[:, place].ravel(), actions.ravel(), rtol=0, atol=1e-4)
            for place, actions in alone.items()
        )
    except Exception:  # a true fault comes up again when it is stepped alone
        return False


class Rollout:
    """Steps `width` copies of our own, or else the user's environment.

    Of a user's batch, all copies count only if a wrapper changes the whole batch. A function may
    keep memory anywhere, so it follows one copy, which a batch's others echo.
    """

    def __init__(
        self, asker: Asker, stage: Stage, seed: int, width: int | None, worth: Valuation | None
    ) -> None:
        self._asker, self._stage, stack = asker, stage, stage.stack
        self._is_ours = width is not None
        roles = {layers.role_of(wrapper) for wrapper in stack.batch_wrappers}
        self._is_batch = self._is_ours or not roles.isdisjoint(layers.TRANSFORMS)
        self.copies = width or (stack.size if self._is_batch and asker.predicts else 1)
        self.is_slow = asker.is_trusted or layers.is_a(asker.policy, "Module")
        self._env: Any
        self._meter: BatchMeter | SingleMeters
        if self._is_ours and stage.is_plain:
            self._env = SpectrumPricingVectorEnv(self.copies, **stack.task.arguments())
            self._meter = BatchMeter(self._env, worth)
        else:
            self._singles = self._single_environments()
            self._meter = SingleMeters([single.unwrapped for single in self._singles], worth)
            self._env = self._joined(seed)
        is_sb3 = layers.is_a(self._env, "VecEnv")
        self._observation = self._env.reset() if is_sb3 else self._env.reset(seed=seed)[0]
        self._memory, self._starts = None, np.ones(self.copies, bool)
        self.has_drawn = False

    def _single_environments(self) -> list[Any]:
        stack = self._stage.stack
        if hasattr(stack.core, "batch"):
            return [SpectrumPricingEnv(**stack.task.arguments()) for _ in range(self.copies)]
        bare = stack.ask("bare")
        if self._is_ours:
            return [copy.deepcopy(bare[0]) for _ in range(self.copies)]
        return bare[: self.copies]

    def _joined(self, seed: int) -> Any:
        builders = [lambda each=each: each for each in self._singles]
        if self._is_ours:
            return gymnasium.vector.SyncVectorEnv(builders)
        batch = None if self._stage.stack.is_single else self._stand_in(builders, seed)
        return batch if self._is_batch else self._singles[0]

    def _stand_in(self, builders: list[Any], seed: int) -> Any:
        """Have the user's batch answer from our copies, so that what reads it reads them."""
        stack = self._stage.stack
        if layers.is_a(stack.core, "VecEnv"):
            from stable_baselines3.common.vec_env import DummyVecEnv

            ours: Any = DummyVecEnv(builders)
            ours.seed(seed)
            names = ["reset", "step_async", "step_wait", "get_attr", "env_method"]
        else:
            ours = gymnasium.vector.SyncVectorEnv(builders)
            names = ["reset", "step", "get_attr", "call"]

        def answer(name: str, *arguments: Any, **options: Any) -> Any:
            if name in ("step", "step_async"):
                arguments = (arguments[0][: self.copies],)
            answered = getattr(ours, name)(*arguments, **options)
            if name in ("get_attr", "call"):
                answered = list(answered)
            return _echoed(answered, stack.size // self.copies)

        for name in names:
            vars(stack.core)[name] = partial(answer, name)
            self._stage.snapshot.callback(vars(stack.core).pop, name)
        return layers.relink(stack.core, stack.batch_wrappers)

    def mean_rewards(self, steps: int) -> Floats:
        """Each copy's mean reward, or mean worth, over its next steps."""
        streams = self._stage.snapshot.streams()
        for _ in range(steps):
            self._observation = self._env.step(self._act())[0]
        self.has_drawn |= streams != self._stage.snapshot.streams()
        return self._meter.take_means()

    def trace(self, steps: int) -> tuple[Any, Any]:
        """The actions of the next steps, and the policy's memory after them."""
        actions = []
        for _ in range(steps):
            actions.append(np.array(action := self._act()))
            self._observation = self._env.step(action)[0]
        return np.array(actions), self._memory

    def _act(self) -> Any:
        stack, observation, mask = self._stage.stack, self._observation, None
        if self._is_ours:
            observation = self._stage.normalised(observation)
        if stack.has_masks:
            mask = np.array(
                [each.get_wrapper_attr("action_masks")() for each in self._singles], bool
            )
        takes_batch = self._is_batch and self._asker.predicts
        if self._is_batch and not takes_batch:
            observation = next(iterate(batch_space(stack.observation_space, 1), observation))
        mask = mask if takes_batch or mask is None else mask[0]
        self._asker.settle(observation, mask)
        action, self._memory = self._asker.act(observation, mask, self._memory, self._starts)
        self._starts = np.zeros(self.copies, bool)
        if self._is_batch and not takes_batch:
            action = stacked([action] * stack.size)
        return stack.as_action(action)


def _echoed(value: Any, times: int) -> Any:
    if isinstance(value, dict):
        return {key: _echoed(each, times) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(_echoed(each, times) for each in value)
    if isinstance(value, np.ndarray):
        return value.repeat(times, axis=0)
    return value * times if isinstance(value, list) else value
