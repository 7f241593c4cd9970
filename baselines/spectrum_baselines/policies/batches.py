"""Batches of observations and actions: arrays of any library, perhaps in dicts or tuples."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeGuard

import numpy as np
from numpy.typing import NDArray

from spectrum_env.arrays import Booleans

if TYPE_CHECKING:
    import torch


def is_tensor(thing: object) -> "TypeGuard[torch.Tensor]":
    return _is_instance(thing, "torch", "Tensor")


def is_torch_module(thing: object) -> "TypeGuard[torch.nn.Module]":
    return _is_instance(thing, "torch.nn", "Module")


def is_jax_array(thing: object) -> bool:
    return _is_instance(thing, "jax", "Array")


def _is_instance(thing: object, module: str, class_name: str) -> bool:
    """A library that has not been imported has no instances, so it need not even be installed."""
    cls = getattr(sys.modules.get(module), class_name, None)
    return isinstance(cls, type) and issubclass(type(thing), cls)


def first_weights(module: object) -> "torch.Tensor":
    """A tensor with a torch module's precision and device, or else with torch's defaults."""
    tensors = [*module.parameters(), *module.buffers()] if is_torch_module(module) else []
    floating = (tensor for tensor in tensors if tensor.is_floating_point())
    return next(floating, sys.modules["torch"].zeros(()))


def stack(rows: Sequence[object]) -> Any:
    """Observations or actions as one batch."""
    return _join(rows, "stack")


def concatenate(batches: Sequence[object]) -> Any:
    """Several batches as one."""
    return _join(batches, "concatenate")


def _join(parts: Sequence[Any], function: Literal["stack", "concatenate"]) -> Any:
    first = parts[0]
    if isinstance(first, dict):
        return {key: _join([part[key] for part in parts], function) for key in first}
    if isinstance(first, tuple):
        return tuple(_join(column, function) for column in zip(*parts, strict=True))
    library = sys.modules["torch"] if is_tensor(first) else np
    return getattr(library, function)(parts)


def length(batch: Any) -> int:
    """How many rows a batch has."""
    if isinstance(batch, dict):
        return length(next(iter(batch.values())))
    return length(batch[0]) if isinstance(batch, tuple) else len(batch)


def fits_shape(array: NDArray[Any], shape: tuple[int, ...]) -> bool:
    """Whether it has this shape but for axes of length 1, which cannot be misread."""
    return array.squeeze().shape == tuple(length for length in shape if length != 1)


def repeat_rows(batch: object, times: int) -> Any:
    """A batch that is so many times as wide. Its columns may also be lists."""
    if isinstance(batch, dict):
        return {key: repeat_rows(part, times) for key, part in batch.items()}
    if isinstance(batch, tuple):
        return tuple(repeat_rows(part, times) for part in batch)
    if isinstance(batch, np.ndarray):
        return batch.repeat(times, axis=0)
    if isinstance(batch, list):
        return batch * times
    return batch


def to_numpy(value: object, masked: float | None = None) -> Any:
    """The value, with any tensor or other library's array in it as NumPy's.

    `masked` stands for the masked entries of an array. If it is None, those are refused.
    """
    if isinstance(value, dict):
        return {key: to_numpy(part, masked) for key, part in value.items()}
    if type(value) is list or type(value) is tuple:
        return type(value)(to_numpy(part, masked) for part in value)
    if isinstance(value, np.ma.MaskedArray):
        return _filled(value.data, np.ma.getmaskarray(value), masked)
    if isinstance(value, np.ndarray | np.number) or not hasattr(value, "dtype"):
        return value
    array: Any = value
    if hasattr(array, "get_mask"):  # PyTorch's MaskedTensor, whose mask is of the valid entries
        return _filled(to_numpy(array.get_data()), ~to_numpy(array.get_mask()), masked)
    is_bfloat16 = "bfloat16" in str(array.dtype)  # which NumPy lacks
    if hasattr(array, "detach"):
        tensor = array.detach().cpu()
        return (tensor.float() if is_bfloat16 else tensor).numpy()
    if hasattr(array, "__cuda_array_interface__") and hasattr(array, "get"):  # CuPy's
        return array.get()
    if is_bfloat16 or is_jax_array(array):
        return np.asarray(array, np.float32 if is_bfloat16 else None)
    return value


def _filled(data: NDArray[Any], is_masked: Booleans, masked: float | None) -> NDArray[Any]:
    if not is_masked.any():
        return data
    if masked is None:
        raise ValueError(
            "this array has masked entries, which mean something only in the logits or "
            "probabilities of a BatchPolicy; fill them in, as with its method filled"
        )
    return np.where(is_masked, masked, data)
