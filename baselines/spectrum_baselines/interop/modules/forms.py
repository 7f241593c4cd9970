"""The forms in which a torch module or a jitted function may take an observation, and answer."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from spectrum_baselines.interop.libraries import is_a, is_jitted_by_jax
from spectrum_baselines.policies import batches
from spectrum_baselines.policies.batches import is_torch_module
from spectrum_baselines.policies.outcomes import probabilities_shape


class InputForm(NamedTuple):
    """How an observation is handed over. The default leaves it as it comes."""

    rows: int | None = None  # of the batch that it fills; None for a lone observation
    dtype: Any = None  # torch's, if it is made a tensor
    device: Any = None

    def __str__(self) -> str:
        return "alone" if self.rows is None else f"in a batch of {self.rows}"

    def of(self, observation: object) -> object:
        if self.rows is None:
            return self.converted(observation)
        return self.converted(batches.stack([observation] * self.rows))

    def converted(self, observations: object) -> object:
        if self.dtype is None:
            return observations
        if isinstance(observations, dict):
            return {key: self.converted(part) for key, part in observations.items()}
        torch = sys.modules["torch"]
        # It goes to the device only as it is converted, since Apple's GPUs have no float64.
        tensor = torch.as_tensor(observations)
        if tensor.is_floating_point() and not self.dtype.is_floating_point:
            return tensor.to(self.device, torch.float32)  # the part of a dict that holds no indices
        return tensor.to(self.device, self.dtype, copy=True)


def input_forms(module: object, observation: object) -> Iterator[list[InputForm]]:
    """Groups of forms to try, the likeliest first. Those of a group differ only in their axes."""
    if is_jitted_by_jax(module):
        yield [InputForm()]
        yield [InputForm(rows=1)]
        return
    if not is_torch_module(module):
        yield [InputForm()]
    torch = sys.modules["torch"]
    like = batches.first_weights(module)
    dtypes = [like.dtype, torch.float32, torch.float16, torch.bfloat16, torch.float64]
    if _holds_integers(observation):  # which may be indices to embed
        dtypes.insert(0, torch.int64)
    for dtype in dict.fromkeys(dtypes):
        yield [InputForm(1, dtype, like.device), InputForm(None, dtype, like.device), InputForm()]
        yield [InputForm(_exported_rows(module) or 2, dtype, like.device)]


def _holds_integers(observation: object) -> bool:
    if isinstance(observation, dict):
        return any(map(_holds_integers, observation.values()))
    return np.asarray(batches.to_numpy(observation)).dtype.kind in "iu"


def _exported_rows(module: Any) -> int | None:
    """The one size of batch that an exported module takes, if it has one."""
    if not isinstance(module, sys.modules["torch"].fx.GraphModule):
        return None
    inputs = [node for node in module.graph.nodes if node.op == "placeholder"]
    shape = getattr(inputs[0].meta.get("val"), "shape", ()) if inputs else ()
    return shape[0] if shape and isinstance(shape[0], int) else None


class Kind(StrEnum):
    ACTIONS = "actions"
    PROBABILITIES = "probabilities"  # from a Categorical
    VALUES = "values"  # logits, Q-values or probabilities, which all have the same greedy action


class Output(NamedTuple):
    kind: Kind
    rows: NDArray[Any]  # one for each observation


def _is_categorical(answer: object) -> bool:
    return is_a(answer, "Categorical", "OneHotCategorical")


def output_in(answer: Any, count: int, space: spaces.Space[Any]) -> Output | None:
    """What an answer for `count` observations means; None if it fits neither meaning."""
    kind = Kind.VALUES
    if _is_categorical(answer):
        kind = Kind.PROBABILITIES
        answer = answer.probs
    array = batches.to_numpy(answer)
    if not isinstance(array, np.ndarray) and not np.isscalar(array):
        return None
    array = np.asarray(array)

    is_whole = array.dtype.kind in "iu"
    action_shape = (count, *(space.shape or ()))
    is_action = is_whole or isinstance(space, spaces.Box)
    if kind is Kind.VALUES and is_action and batches.fits_shape(array, action_shape):
        return Output(Kind.ACTIONS, array.reshape(action_shape))
    values_shape = probabilities_shape(space)
    # An argmax over the axis of a batch of one gives a 0 for each action.
    if values_shape is None or (is_whole and not array.any()):
        return None
    shape = (count, *values_shape)
    is_flat = batches.fits_shape(array, (count, int(np.prod(values_shape))))
    if is_flat or batches.fits_shape(array, shape):
        return Output(kind, array.reshape(shape).astype(np.float64))
    return None


def describe(answer: object) -> str:
    if isinstance(answer, tuple):
        return "a tuple"
    array = batches.to_numpy(answer)
    if not isinstance(array, np.ndarray) and not np.isscalar(array):
        return f"a {type(answer).__name__}"
    return f"{np.asarray(array).dtype} of shape {np.shape(array)}"
