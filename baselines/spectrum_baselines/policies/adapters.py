"""One interface to every kind of policy. `adapter_for` chooses among a class for each kind."""

import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from spectrum_baselines.policies import sb3_models
from spectrum_baselines.policies.batch_policy import BatchPolicy
from spectrum_baselines.policies.distributions import (
    checked_probabilities,
    draw_actions,
    probabilities_shape,
    softmax,
)
from spectrum_baselines.policies.normalisation import normaliser_to_apply
from spectrum_baselines.unwrapping import nested
from spectrum_baselines.unwrapping.inspection import InspectedEnv
from spectrum_baselines.unwrapping.libraries import (
    is_sb3_algorithm,
    is_torch_module,
    library_class_defining,
)
from spectrum_baselines.unwrapping.nested import to_numpy
from spectrum_baselines.unwrapping.states import BorrowedEnv
from spectrum_env.arrays import Booleans, Floats

if TYPE_CHECKING:
    import torch

UNKNOWN_OUTPUT = (
    "a module must give an action, or one logit or value for each action; with any other output, "
    "pass a function that picks the action, or use all_observations and score_actions"
)


def adapter_for(policy: Any, env: BorrowedEnv, deterministic: bool) -> "PolicyAdapter":
    """Check that a policy fits the environment, and choose how to call it."""
    if isinstance(policy, BatchPolicy):
        return BatchAdapter(policy, env, deterministic)
    _check_spaces(policy, env.inspected)
    has_distribution = getattr(policy, "action_distribution", None) is not None
    is_module = is_torch_module(policy)
    if is_module and not sb3_models.is_model(policy):  # SB3 sets the mode of its own
        policy.eval()

    if callable(getattr(policy, "predict", None)):
        return PredictAdapter(policy, env, deterministic)
    if has_distribution and (is_module or not callable(policy)):
        return DistributionAdapter(policy, env, deterministic)
    if is_module:
        return ModuleAdapter(policy, env, deterministic)
    return FunctionAdapter(policy, env, deterministic)


def can_be_queried(policy: object) -> bool:
    """False for an array of prices."""
    return callable(policy) or hasattr(policy, "predict") or hasattr(policy, "action_distribution")


def owner_of(policy: object) -> object:
    """A bound `predict` stands for its object, whose spaces and statistics can be checked."""
    if not inspect.ismethod(policy) or policy.__name__ != "predict":
        return policy
    return policy.__self__ if _takes(policy, "deterministic") else policy


def part_to_restore(policy: object) -> object:
    """What calling a policy may change. Of a whole SB3 model, that is only its network's mode."""
    return policy.policy if is_sb3_algorithm(policy) else policy


class PolicyAdapter(ABC):
    """A policy, as the scorer calls it. Results hold arrays, and never tensors.

    Attributes:
        deterministic: whether its greedy actions are wanted.
        has_predict: whether it has SB3's `predict`, the only kind that `act` may give a batch.
        is_library_model: whether that `predict` is a library's, and so is known to take batches
            and to depend on its arguments alone.
        takes_only_batches: whether it is a `BatchPolicy`, which must never get a lone observation.
        took_masked_action: whether any action so far was one that its mask forbade.
    """

    has_predict = False
    is_library_model = False
    takes_only_batches = False

    def __init__(self, policy: Any, env: BorrowedEnv, deterministic: bool) -> None:
        self.policy = policy
        self.deterministic = deterministic
        self.took_masked_action = False
        self._action_space: Any = env.inspected.action_space
        self._distribution: Callable[..., object] | None
        self._distribution = getattr(policy, "action_distribution", None)
        self._is_calibrated = False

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
        if masks is not None and _takes(self._distribution, "action_masks"):
            return to_numpy(self._distribution(observations, action_masks=masks))
        return to_numpy(self._distribution(observations))

    def distribution(self, observation: object, mask: Booleans | None) -> Any:
        """As `distributions`, for one observation."""
        masks = None if mask is None else mask[np.newaxis]
        (distribution,) = self.distributions(nested.stack([observation]), masks)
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
        action, memory = self._act(observation, mask, memory, episode_start)
        if mask is not None and self._is_masked_out(action, mask):
            self.took_masked_action = True
        return action, memory

    @abstractmethod
    def _act(
        self,
        observation: object,
        mask: Booleans | None,
        memory: object,
        episode_start: Booleans | None,
    ) -> tuple[Any, object]: ...

    def _is_masked_out(self, action: Any, mask: Booleans) -> bool:
        shape = probabilities_shape(self._action_space)
        if shape is None:
            return False
        levels = shape[-1]
        allowed = np.reshape(mask, (-1, levels))
        taken = np.reshape(action - self._action_space.start, (-1, 1)) == np.arange(levels)
        has_a_choice = allowed.any(axis=1)
        return bool((taken & ~allowed)[has_a_choice].any())

    def _action_from_distribution(self, observation: object, mask: Booleans | None) -> object:
        """The likeliest action if deterministic, and otherwise one drawn at random."""
        distribution = self.distribution(observation, mask)
        (weights,) = checked_probabilities([distribution], self._action_space)
        level = weights.argmax(axis=-1) if self.deterministic else draw_actions(weights)
        return self._action_space.start + level


class FunctionAdapter(PolicyAdapter):
    """A function from one observation to its action."""

    def _act(self, observation: object, *_: object) -> tuple[Any, None]:
        answer = to_numpy(self.policy(observation))
        is_result_of_predict = isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None
        if is_result_of_predict:
            return answer[0], None
        return answer, None


class DistributionAdapter(PolicyAdapter):
    """An object that has `action_distribution(observations)`, and no other way to act."""

    def _act(self, observation: object, mask: Booleans | None, *_: object) -> tuple[Any, None]:
        return self._action_from_distribution(observation, mask), None


class PredictAdapter(PolicyAdapter):
    """An object with SB3's `predict`: a model, one of our agents, or the user's own."""

    has_predict = True

    def __init__(self, policy: object, env: BorrowedEnv, deterministic: bool) -> None:
        super().__init__(policy, env, deterministic)
        self.is_library_model = library_class_defining(policy, "predict") is not None
        self._takes_masks = _takes(self.policy.predict, "action_masks")
        self._normaliser = normaliser_to_apply(policy, env)
        if sb3_models.is_model(policy):
            sb3_models.check_masks(policy, env.inspected)
            if self.is_library_model and sb3_models.has_known_distribution(policy):
                self._distribution = partial(sb3_models.action_distribution, policy)

    def _calibrate(self, observation: object, mask: Booleans | None) -> None:
        """A `predict` with `**kwargs` may pass masks on to a model that takes them."""
        if mask is None or self._takes_masks or not _takes_any_keyword(self.policy.predict):
            return
        with suppress(TypeError):
            self.policy.predict(observation, deterministic=True, action_masks=mask)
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
        arguments = [self._normalised(observation)]
        if episode_start is not None:
            arguments += [memory, episode_start]
        options: dict[str, object] = {"deterministic": self.deterministic}
        if mask is not None and self._takes_masks:
            options["action_masks"] = mask
        answer = self.policy.predict(*arguments, **options)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError(f"predict() must return (action, state), as SB3's does; got {answer!r}")
        action, memory = answer
        return to_numpy(action), memory

    def _normalised(self, observation: Any) -> object:
        if self._normaliser is None:
            return observation
        return self._normaliser.normalize_obs(observation)


class BatchAdapter(PolicyAdapter):
    """A `BatchPolicy`. It says what its rows mean, so they are only checked against the spaces."""

    has_predict = True
    takes_only_batches = True

    def __init__(self, policy: BatchPolicy, env: BorrowedEnv, deterministic: bool) -> None:
        super().__init__(policy, env, deterministic)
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
        rows = self._rows(observations)
        if masks is None:
            return rows
        ruled_out = -np.inf if self.policy.output == "logits" else 0.0
        return np.where(np.reshape(masks, rows.shape), rows, ruled_out)

    def _rows(self, observations: object) -> NDArray[Any]:
        rows = self.policy._rows(to_numpy(observations))
        shape = (nested.length(observations), *self._row_shape)
        # Axes of length 1 cannot be misread, so one script can give a cell the shape of a network.
        if rows.squeeze().shape != tuple(length for length in shape if length != 1):
            may_be_logits = self.policy.output == "actions" and rows.ndim > len(shape)
            advice = ". If these are logits, pass output='logits'" if may_be_logits else ""
            raise ValueError(
                f"for {shape[0]:,} observations, a BatchPolicy with output={self.policy.output!r} "
                f"must return an array of shape {shape}; got shape {rows.shape}{advice}"
            )
        return rows.reshape(shape)


class ModuleAdapter(PolicyAdapter):
    """A torch module. It gives an action, or else a logit, value or probability for each action."""

    def _calibrate(self, observation: object, mask: Booleans | None) -> None:
        is_discrete = probabilities_shape(self._action_space) is not None
        if is_discrete and not self._gives_a_discrete_action(observation):
            self._distribution = self._probabilities

    def _gives_a_discrete_action(self, observation: object) -> bool:
        try:
            output = np.reshape(self._output(observation), self._action_space.shape)[()]
            return output.dtype.kind in "iu" and self._action_space.contains(output)
        except (AttributeError, IndexError, RuntimeError, TypeError, ValueError):
            return False

    def _act(self, observation: object, mask: Booleans | None, *_: object) -> tuple[Any, None]:
        if self._distribution is None:
            return self._output(observation), None
        return self._action_from_distribution(observation, mask), None

    def _output(self, observation: object) -> Any:
        """Its output for an observation as it comes, or else as a batch of one tensor."""
        try:
            output = to_numpy(self.policy(observation))
        except (AttributeError, TypeError):
            output = to_numpy(self.policy(self._as_tensors(nested.stack([observation]))))
        if not isinstance(output, np.ndarray) and not np.isscalar(output):
            raise TypeError(UNKNOWN_OUTPUT)
        array = np.asarray(output)
        is_batch_of_one = array.ndim > len(self._action_space.shape or ()) and len(array) == 1
        return array[0] if is_batch_of_one else array

    def _as_tensors(self, batch: object) -> "torch.Tensor | dict[str, Any]":
        """On the module's device, and in its precision unless they are indices to embed."""
        if isinstance(batch, dict):
            return {key: self._as_tensors(part) for key, part in batch.items()}
        tensor = sys.modules["torch"].as_tensor(batch)
        weights = next(self.policy.parameters(), tensor)
        are_indices = tensor.ndim == 1 and not tensor.is_floating_point()
        return tensor.to(weights.device) if are_indices else tensor.to(weights)

    def _probabilities(self, batch_of_one: object, action_masks: Booleans | None = None) -> Floats:
        output = self.policy(self._as_tensors(batch_of_one))
        values = to_numpy(getattr(output, "probs", output))  # a Categorical has `probs`
        shape = probabilities_shape(self._action_space) or ()
        if not isinstance(values, np.ndarray) or values.size != np.prod(shape):
            raise TypeError(UNKNOWN_OUTPUT)
        return _masked_probabilities(values.reshape(1, *shape).astype(np.float64), action_masks)


def _masked_probabilities(values: Floats, masks: Booleans | None) -> Floats:
    """Probabilities over the allowed actions, by softmax unless the values are probabilities.

    The clipping turns a row with no allowed action into zeros, rather than NaN.
    """
    allowed = True if masks is None else np.reshape(masks, values.shape)
    are_probabilities = (values >= 0).all() and np.allclose(values.sum(-1), 1, rtol=0, atol=1e-6)
    if not are_probabilities:
        return softmax(np.where(allowed, values, -np.inf))
    weights = values * allowed
    return weights / weights.sum(axis=-1, keepdims=True).clip(min=1e-300)


def _check_spaces(policy: object, inspected: InspectedEnv) -> None:
    for name in ("observation_space", "action_space"):
        trained = getattr(policy, name, None)
        offered = getattr(inspected, name)
        if isinstance(trained, spaces.Space) and trained != offered:
            raise ValueError(
                f"the policy was trained with the {name.replace('_', ' ')} {trained}, but this "
                f"environment has {offered}; give it the training's arguments and wrappers"
            )


def _takes(function: Callable[..., object], name: str) -> bool:
    return name in inspect.signature(function).parameters


def _takes_any_keyword(function: Callable[..., object]) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
