"""One interface to every kind of policy, and the adapters of the kinds that need little code."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from spectrum_baselines.errors import warn_user
from spectrum_baselines.policies import batches
from spectrum_baselines.policies.batch_policy import BatchPolicy, batch_policy_line
from spectrum_baselines.policies.batches import to_numpy
from spectrum_baselines.policies.outcomes import (
    Gaussian,
    checked_probabilities,
    draw_actions,
    probabilities_shape,
    rule_out,
)
from spectrum_env.arrays import Booleans, Floats
from spectrum_env.signatures import signature_of


class HeldNoise(Protocol):
    held_for: int  # the most steps between two draws

    def before_step(self, copies: int) -> None:
        """Draw it again, if that is due."""


class PolicyAdapter(ABC):
    """A policy, as the scorer calls it. Results hold arrays, and never tensors.

    Attributes:
        deterministic: whether its greedy actions are wanted.
        has_predict: whether it has SB3's `predict`, the only kind that `act` may give a batch.
        is_library_model: whether that `predict` is a library's, and so is known to take batches.
        is_trusted: whether it also runs no code of the user's, and so is known to have no memory
            but what it returns.
        may_take_batches: whether to try batches, though the policy does not say that it takes them.
        takes_only_batches: whether it is a `BatchPolicy`, which must never get a lone observation.
        is_declared_memoryless: whether the user has promised that, with `memoryless = True`.
        noises: the exploration noise that it holds over many steps, if it is not `deterministic`.
    """

    has_predict = False
    is_library_model = False
    is_trusted = False
    may_take_batches = False
    takes_only_batches = False
    is_declared_memoryless = False
    noises: Sequence[HeldNoise] = ()

    def __init__(self, policy: Any, action_space: spaces.Space[Any], deterministic: bool) -> None:
        self.policy = policy
        self.deterministic = deterministic
        self._took_masked_action = False
        self._action_space: Any = action_space
        self._distribution: Callable[..., object] | None
        self._distribution = getattr(policy, "action_distribution", None)
        self._is_calibrated = False

    def finish(self) -> None:
        """Warn of, or refuse, what shows only in all its answers together."""
        if self._took_masked_action:
            advice = "to give it the masks, pass a predict that takes action_masks"
            warn_user(f"this policy takes actions that are masked out; {advice}")

    def calibrate(self, observation: object, mask: Booleans | None) -> None:
        """Find out, on the first call alone, whatever only a trial of the policy can tell."""
        if not self._is_calibrated:
            self._is_calibrated = True
            self._calibrate(observation, mask)

    def _calibrate(self, observation: object, mask: Booleans | None) -> None:
        return None  # most kinds need no trial

    @property
    def is_known_to_batch(self) -> bool:
        return self.is_library_model or self.takes_only_batches

    @property
    def uses_distribution(self) -> bool:
        """Whether it is to be scored by `distributions` rather than by `act`."""
        return self._distribution is not None and not self.deterministic

    def distributions(self, observations: object, masks: Booleans | None) -> Any:
        """For each observation of a batch, a row of action probabilities or a `Gaussian`."""
        assert self._distribution is not None
        if masks is not None and takes_argument(self._distribution, "action_masks"):
            answer = self._distribution(observations, action_masks=masks)
        else:
            answer = self._distribution(observations)
        rows = to_numpy(answer, masked=0.0)
        is_batch = isinstance(rows, Sequence | np.ndarray)
        has_levels = probabilities_shape(self._action_space) is not None
        if not is_batch or not (has_levels or isinstance(rows[0], Gaussian)):
            raise ValueError(
                "action_distribution must return a row of probabilities over discrete actions for "
                f"each observation, such as a Categorical's probs; got {type(answer).__name__} for "
                f"{self._action_space}. If your predict draws continuous actions, remove that "
                "method and use simulate"
            )
        return rows

    def distribution(self, observation: object, mask: Booleans | None) -> Any:
        """As `distributions`, for one observation."""
        masks = None if mask is None else mask[np.newaxis]
        (distribution,) = self.distributions(batches.stack([observation]), masks)
        return distribution

    def act(
        self,
        observation: object,
        mask: Booleans | None,
        memory: object = None,
        episode_start: Booleans | None = None,
    ) -> tuple[Any, object]:
        """The action and the new memory, which is what SB3's `predict` calls its state.

        Only a rollout passes `memory` and `episode_start`.
        """
        if episode_start is not None:
            for noise in self.noises:
                noise.before_step(copies=len(episode_start))
        action, memory = self._act(observation, mask, memory, episode_start)
        self._check_mask(action, mask)
        return action, memory

    def act_on_batch(self, observations: object, masks: Booleans | None) -> tuple[Any, object]:
        """As `act`, for a batch of observations and with no memory."""
        actions, memory = self._act_on_batch(observations, masks)
        self._check_mask(actions, masks)
        return actions, memory

    def _act_on_batch(self, observations: object, masks: Booleans | None) -> tuple[Any, object]:
        return self._act(observations, masks, None, None)

    @abstractmethod
    def _act(
        self,
        observation: object,
        mask: Booleans | None,
        memory: object,
        episode_start: Booleans | None,
    ) -> tuple[Any, object]: ...

    def _check_mask(self, action: Any, mask: Booleans | None) -> None:
        """A mask has an entry for each choice, for one part of the action after another."""
        space = self._action_space
        if mask is None or not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            return
        choices = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
        allowed = np.split(np.reshape(mask, (-1, choices.sum())), choices.cumsum()[:-1], axis=1)
        levels = np.reshape(action, (-1, len(choices))) - np.ravel(space.start)
        for part, part_allowed in enumerate(allowed):
            taken = levels[:, [part]] == np.arange(choices[part])
            has_a_choice = part_allowed.any(axis=1)
            if (taken & ~part_allowed)[has_a_choice].any():
                self._took_masked_action = True


class BatchAdapter(PolicyAdapter):
    """A `BatchPolicy`. It says what its rows mean, so they are only checked against the spaces."""

    has_predict = True
    takes_only_batches = True

    def __init__(
        self, policy: BatchPolicy, action_space: spaces.Space[Any], deterministic: bool
    ) -> None:
        super().__init__(policy, action_space, deterministic)
        self._row_shape = self._action_space.shape
        if policy.output != "actions":
            self._row_shape = probabilities_shape(self._action_space)
            self._distribution = self._probabilities
        if self._row_shape is None:
            raise ValueError(
                f"{policy.output} need price levels to choose from, and this environment has the "
                f"actions {self._action_space}; return those, with output='actions'"
            )

    def _act(self, observations: object, masks: Booleans | None, *_: object) -> tuple[Any, None]:
        if self._distribution is None:
            return self._rows(observations), None
        if self.deterministic:
            levels = self._allowed_rows(observations, masks).argmax(axis=-1)
        else:
            levels = draw_actions(self._probabilities(observations, masks))
        return self._action_space.start + levels, None

    def _probabilities(self, observations: object, action_masks: Booleans | None = None) -> Floats:
        return self.policy._probabilities(self._allowed_rows(observations, action_masks))

    def _allowed_rows(self, observations: object, masks: Booleans | None) -> NDArray[Any]:
        ruled_out = -np.inf if self.policy.output == "logits" else 0.0
        return rule_out(self._rows(observations), masks, ruled_out)

    def _rows(self, observations: object) -> NDArray[Any]:
        rows = self.policy._rows(to_numpy(observations))
        shape = (batches.length(observations), *self._row_shape)
        if not batches.fits_shape(rows, shape):  # one script may give a cell the shape of a network
            may_be_logits = self.policy.output == "actions" and rows.ndim > len(shape)
            advice = ". If these are logits, pass output='logits'" if may_be_logits else ""
            if isinstance(self._action_space, spaces.MultiDiscrete) and rows.ndim < len(shape):
                advice = ". This task is a network, so it needs a price for each type of call"
            raise ValueError(
                f"for {shape[0]:,} observations, a BatchPolicy with output={self.policy.output!r} "
                f"must return an array of shape {shape}; got shape {rows.shape}{advice}"
            )
        return rows.reshape(shape)


class FunctionAdapter(PolicyAdapter):
    """A function from one observation to its action."""

    def _act(self, observation: object, *_: object) -> tuple[Any, None]:
        try:
            answer = self.policy(observation)
        except Exception as error:
            error.add_note(
                "The function was given one observation, as the environment shows it. If it takes "
                f"a batch, pass {batch_policy_line('function')}"
            )
            raise
        return action_in(to_numpy(answer), self._action_space), None


def action_in(answer: Any, space: spaces.Space[Any]) -> Any:
    """The action in what a function returned. Raises TypeError if that holds more."""
    if type(answer) is int:
        return answer
    is_pair = isinstance(answer, tuple) and len(answer) == 2
    if is_pair and answer[1] is None:  # the result of a `predict`
        return action_in(answer[0], space)
    if space.shape is None:
        return answer
    with suppress(ValueError):  # from parts of unequal shapes
        is_numbers = not isinstance(answer, tuple) or np.asarray(answer).dtype != object
        if is_numbers and np.size(answer) <= math.prod(space.shape):
            return answer
    if isinstance(answer, tuple):
        raise TypeError(
            f"this function returns a tuple that is not an action in {space}. Return the action "
            "alone, or if the rest is a state to remember, pass an object with SB3's "
            "predict(observation, state, episode_start, deterministic)"
        )
    raise TypeError(
        f"this function returns more numbers than an action in {space} has. If they are logits or "
        f"Q-values, and it takes a batch, pass {batch_policy_line('function', 'logits')}"
    )


class DistributionAdapter(PolicyAdapter):
    """An object that has `action_distribution(observations)`, and no other way to act.

    Its greedy action is its likeliest one.
    """

    def _act(self, observation: object, mask: Booleans | None, *_: object) -> tuple[Any, None]:
        distribution = self.distribution(observation, mask)
        (weights,) = checked_probabilities([distribution], self._action_space)
        level = weights.argmax(axis=-1) if self.deterministic else draw_actions(weights)
        return self._action_space.start + level, None


def takes_argument(function: Callable[..., object], name: str) -> bool:
    return name in signature_of(function).parameters
