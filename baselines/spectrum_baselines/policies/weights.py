"""Refusing a policy whose training diverged. The argmax of NaN would pass for an action."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_baselines.unwrapping.libraries import is_a, is_jax_array, is_tensor, is_torch_module
from spectrum_baselines.unwrapping.nested import to_numpy
from spectrum_baselines.unwrapping.parts import parts_of


def check_weights(policy: object) -> None:
    """Raise ValueError for NaN or +∞ in any weights that it leads to. −∞ only rules out."""
    for part, _ in parts_of(policy):
        for name, weights in _weights_of(part):
            if weights.dtype.kind == "f" and not (weights < np.inf).all():
                raise ValueError(
                    f"this policy has no score: {name} holds NaN or infinity, as when training "
                    "diverges"
                )


def _weights_of(part: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """A plain NumPy array is left out, since NaN there may mark an entry that is not used."""
    owner = type(part).__name__
    if is_torch_module(part):
        for name, tensor in part.named_parameters(recurse=False):
            yield from _readable(f"the {name} of its {owner}", tensor)
    elif is_tensor(part) and part.requires_grad and part.is_leaf:
        yield from _readable("one of its tensors", part)
    elif is_jax_array(part):
        yield from _readable("one of its JAX arrays", part)
    elif is_a(part, "Agent") and part.steps:
        for name, array in part._arrays().items():
            yield f"its array {name!r}", array


def _readable(name: str, weights: object) -> Iterator[tuple[str, NDArray[Any]]]:
    try:
        yield name, to_numpy(weights)
    except (RuntimeError, TypeError, ValueError):  # sparse, quantised, donated or not yet made
        return
