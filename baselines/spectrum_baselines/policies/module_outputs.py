"""What a torch module or a jitted function gave: an action, or a value for each action."""

from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from spectrum_baselines.policies.distributions import probabilities_shape
from spectrum_baselines.unwrapping import nested
from spectrum_baselines.unwrapping.libraries import is_a


class Kind(StrEnum):
    ACTIONS = "actions"
    PROBABILITIES = "probabilities"  # from a Categorical
    VALUES = "values"  # logits, Q-values or probabilities, which all have the same greedy action


class Output(NamedTuple):
    kind: Kind
    rows: NDArray[Any]  # one for each observation


def is_categorical(answer: object) -> bool:
    return is_a(answer, "Categorical", "OneHotCategorical")


def output_in(answer: Any, count: int, space: spaces.Space[Any]) -> Output | None:
    """What an answer for `count` observations means; None if it fits neither meaning."""
    kind = Kind.VALUES
    if is_categorical(answer):
        kind = Kind.PROBABILITIES
        answer = answer.probs
    array = nested.to_numpy(answer)
    if not isinstance(array, np.ndarray) and not np.isscalar(array):
        return None
    array = np.asarray(array)

    is_whole = array.dtype.kind in "iu"
    action_shape = (count, *(space.shape or ()))
    is_action = is_whole or isinstance(space, spaces.Box)
    if kind is Kind.VALUES and is_action and nested.fits_shape(array, action_shape):
        return Output(Kind.ACTIONS, array.reshape(action_shape))
    values_shape = probabilities_shape(space)
    # An argmax over the axis of a batch of one gives a 0 for each action.
    if values_shape is None or (is_whole and not array.any()):
        return None
    shape = (count, *values_shape)
    is_flat = nested.fits_shape(array, (count, int(np.prod(values_shape))))
    if is_flat or nested.fits_shape(array, shape):
        return Output(kind, array.reshape(shape).astype(np.float64))
    return None


def describe(answer: object) -> str:
    if isinstance(answer, tuple):
        return "a tuple"
    array = nested.to_numpy(answer)
    if not isinstance(array, np.ndarray) and not np.isscalar(array):
        return f"a {type(answer).__name__}"
    return f"{np.asarray(array).dtype} of shape {np.shape(array)}"
