"""The forms in which a torch module or a jitted function may take an observation."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from spectrum_baselines.unwrapping import nested
from spectrum_baselines.unwrapping.libraries import is_jitted_by_jax, is_torch_module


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
        return self.converted(nested.stack([observation] * self.rows))

    def converted(self, observations: object) -> object:
        if self.dtype is None:
            return observations
        if isinstance(observations, dict):
            return {key: self.converted(part) for key, part in observations.items()}
        torch = sys.modules["torch"]
        tensor = torch.as_tensor(observations, device=self.device)
        if tensor.is_floating_point() and not self.dtype.is_floating_point:
            return tensor.float()  # the part of a dict that holds no indices
        return tensor.to(self.dtype, copy=True)


def input_forms(module: object, observation: object) -> Iterator[list[InputForm]]:
    """Groups of forms to try, the likeliest first. Those of a group differ only in their axes."""
    if is_jitted_by_jax(module):
        yield [InputForm()]
        yield [InputForm(rows=1)]
        return
    if not is_torch_module(module):
        yield [InputForm()]
    torch = sys.modules["torch"]
    like = _first_weights(module)
    dtypes = [like.dtype, torch.float32, torch.float16, torch.bfloat16, torch.float64]
    if _holds_integers(observation):  # which may be indices to embed
        dtypes.insert(0, torch.int64)
    for dtype in dict.fromkeys(dtypes):
        yield [InputForm(1, dtype, like.device), InputForm(None, dtype, like.device), InputForm()]
        yield [InputForm(_exported_rows(module) or 2, dtype, like.device)]


def _first_weights(module: object) -> Any:
    """A tensor with the module's precision and device."""
    tensors = [*module.parameters(), *module.buffers()] if is_torch_module(module) else []
    floating = (tensor for tensor in tensors if tensor.is_floating_point())
    return next(floating, sys.modules["torch"].zeros(()))


def _holds_integers(observation: object) -> bool:
    if isinstance(observation, dict):
        return any(map(_holds_integers, observation.values()))
    return np.asarray(nested.to_numpy(observation)).dtype.kind in "iu"


def _exported_rows(module: Any) -> int | None:
    """The one size of batch that an exported module takes, if it has one."""
    if not isinstance(module, sys.modules["torch"].fx.GraphModule):
        return None
    inputs = [node for node in module.graph.nodes if node.op == "placeholder"]
    shape = getattr(inputs[0].meta.get("val"), "shape", ()) if inputs else ()
    return shape[0] if shape and isinstance(shape[0], int) else None
