"""Refusing a policy whose training diverged. The argmax of NaN would pass for an action."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from spectrum_baselines.errors import warn_user
from spectrum_baselines.interop.copying.parts import parts_of
from spectrum_baselines.interop.libraries import is_a, is_jitted_by_jax
from spectrum_baselines.policies.batches import is_jax_array, is_tensor, is_torch_module, to_numpy
from spectrum_env.arrays import Floats

DEEPEST = 14  # a Flax model's arrays lie under many modules and dicts


class Weights(NamedTuple):
    name: str
    values: object
    may_be_infinite: bool = False  # a stored bound may be +∞; −∞ is always allowed, as a mask


def check_weights(policy: object) -> None:
    """Raise ValueError if any weights that it leads to hold NaN or +∞."""
    checked: dict[int, object] = {}
    parts = [part for part, _ in parts_of(policy, deepest=DEEPEST)]
    for part in parts:
        for weights in _weights_of(part):
            if id(weights.values) not in checked and _have_diverged(weights):
                raise ValueError(
                    f"this policy has no score: {weights.name} holds NaN or infinity, as when "
                    "training diverges"
                )
            checked[id(weights.values)] = weights.values
    _warn_of_matrices_of_nan(parts)


def _warn_of_matrices_of_nan(parts: list[object]) -> None:
    """Such a matrix may also be a log that is not filled yet, so it is not refused."""
    for matrix in filter(_is_numpy_matrix, parts):
        # The first entry settles most cases without a pass over a large buffer.
        if np.isnan(matrix.flat[0]) and np.isnan(matrix).all():
            warn_user(
                f"this policy has an array of shape {matrix.shape} that holds nothing but NaN. If "
                "it acts by that array, its training diverged and the score means nothing"
            )


def _weights_of(part: Any) -> Iterator[Weights]:
    """Most NumPy arrays are left out, since NaN there may mark an entry that is not used."""
    if is_torch_module(part):
        yield from _weights_of_module(part)
    elif is_tensor(part) and part.requires_grad and part.is_leaf:
        yield Weights("one of its tensors", part)
    elif is_jax_array(part):
        yield Weights("one of its JAX arrays", part, may_be_infinite=True)
    elif is_jitted_by_jax(part):  # whose parameters are NumPy's when they come from a checkpoint
        reached = [each for each, _ in parts_of(part, deepest=DEEPEST)]
        for matrix in filter(_is_numpy_matrix, reached):
            yield Weights("an array of its jitted function", matrix, may_be_infinite=True)
    elif is_a(part, "Agent") and part.steps:
        for name, array in part._arrays().items():
            yield Weights(f"its array {name!r}", array)


def _weights_of_module(module: Any) -> Iterator[Weights]:
    owner = type(module).__name__
    for name, tensor in module.named_parameters():
        yield Weights(f"{owner}.{name}", tensor)
    for name, tensor in module.named_buffers():
        yield Weights(f"{owner}.{name}", tensor, may_be_infinite=True)
    if is_a(module, "ScriptModule"):  # freezing turns weights into constants
        with suppress(AttributeError, RuntimeError):  # it has no `forward`
            _, constants = module.code_with_constants
            for tensor in filter(is_tensor, constants.const_mapping.values()):
                yield Weights("one of its frozen tensors", tensor, may_be_infinite=True)


def _is_numpy_matrix(part: object) -> TypeGuard[Floats]:
    return type(part) is np.ndarray and part.dtype.kind == "f" and part.ndim > 1 and part.size > 0


def _have_diverged(weights: Weights) -> bool:
    try:
        values = to_numpy(weights.values)
    except (RuntimeError, TypeError, ValueError):  # sparse, quantised, donated or not yet made
        return False
    if values.dtype.kind != "f":
        return False
    return np.isnan(values).any() or (not weights.may_be_infinite and np.isposinf(values).any())
