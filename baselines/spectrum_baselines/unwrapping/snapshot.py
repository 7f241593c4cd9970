"""Putting the user's objects and random streams back as they were, in place."""

import pickle
import random
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from types import FunctionType, MethodType, SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from spectrum_baselines.unwrapping.libraries import is_a, is_tensor, is_torch_module
from spectrum_env.fingerprint import values_named_by

if TYPE_CHECKING:
    import torch

MAX_DEPTH = 6  # of attributes and items, counted from a root
# Limits on the items in a container, so that a replay buffer is neither copied nor searched.
MOST_ITEMS_RESTORED = 100_000
MOST_ITEMS_SEARCHED = 100

Container: TypeAlias = dict[Any, Any] | list[Any] | set[Any] | deque[Any]


class RandomStream(NamedTuple):
    """The same access to a generator of Python, NumPy or torch."""

    get_state: Callable[[], object]
    set_state: Callable[[Any], object]


class Snapshot(ExitStack):
    """On closing, restores the roots' attributes, all that those hold, and the global streams.

    An object is *owned* if attributes and items alone lead to it from a root. Of what functions
    reach through closures and globals, only random streams are restored, since the rest may be the
    caller's own notes.
    """

    def __init__(self, *roots: object) -> None:
        super().__init__()
        self._streams: list[RandomStream] = []
        waiting = deque((root, 0, True) for root in [*roots, *_global_generators()])
        visited: dict[tuple[int, bool], object] = {}  # holds each object, so no id is used twice
        while waiting:
            thing, depth, is_owned = waiting.popleft()
            if depth > MAX_DEPTH or np.isscalar(thing) or (id(thing), is_owned) in visited:
                continue
            visited[id(thing), is_owned] = thing
            parts_are_owned = is_owned and not isinstance(thing, FunctionType)
            for part in self._save(thing, is_owned):
                waiting.append((part, depth + 1, parts_are_owned))

    def random_states(self) -> bytes:
        """A value that differs once any random stream has been drawn from."""
        return pickle.dumps([stream.get_state() for stream in self._streams])

    def _save(self, thing: object, is_owned: bool) -> list[object]:
        """Arrange for one object to be restored, and return its parts."""
        stream = _as_random_stream(thing)
        if stream is not None:
            self._streams.append(stream)
            self.callback(stream.set_state, stream.get_state())
        elif isinstance(thing, np.ndarray):
            if is_owned and thing.size <= MOST_ITEMS_RESTORED and thing.flags.writeable:
                self.callback(np.copyto, thing, thing.copy())
        elif is_tensor(thing):
            if is_owned and thing.numel() <= MOST_ITEMS_RESTORED and not thing.requires_grad:
                self.callback(_refill_tensor, thing, thing.clone())
        elif isinstance(thing, dict | list | set | deque | tuple):
            if is_owned and len(thing) <= MOST_ITEMS_RESTORED and not isinstance(thing, tuple):
                self.callback(_refill, thing, _contents(thing))
            if len(thing) <= MOST_ITEMS_SEARCHED:
                return list(thing.values() if isinstance(thing, dict) else thing)
        elif isinstance(thing, FunctionType):
            return list(values_named_by(thing))
        elif isinstance(thing, MethodType):
            return [thing.__self__, thing.__func__]
        elif isinstance(thing, partial):
            return [thing.func, thing.args, thing.keywords]
        elif _is_plain_object(thing):
            return self._save_attributes(thing, is_owned)
        return []

    def _save_attributes(self, thing: object, is_owned: bool) -> list[object]:
        if is_torch_module(thing):
            for module in thing.modules():
                self.callback(setattr, module, "training", module.training)
        attributes = vars(thing)
        if is_owned:
            self.callback(_refill, attributes, _contents(attributes))
        # A policy's methods may name random streams among their globals.
        methods = [getattr(type(thing), name, None) for name in ("predict", "__call__")]
        return [*attributes.values(), *methods]


def seed_global_streams(seed: int) -> None:
    """Seed the global generators of Python, NumPy and, if it is loaded, torch."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].default_generator.manual_seed(seed)


def _global_generators() -> list[object]:
    generators = [vars(random)["_inst"], np.random.mtrand._rand]
    torch = sys.modules.get("torch")
    if torch is not None:
        generators.append(torch.default_generator)
    return generators


def _as_random_stream(thing: Any) -> RandomStream | None:
    if isinstance(thing, np.random.Generator):
        bits = thing.bit_generator
        return RandomStream(partial(getattr, bits, "state"), partial(setattr, bits, "state"))
    if isinstance(thing, np.random.RandomState):
        return RandomStream(partial(thing.get_state, legacy=False), thing.set_state)
    if type(thing) is random.Random:
        return RandomStream(thing.getstate, thing.setstate)
    if is_a(thing, "Generator"):
        torch = sys.modules["torch"]
        return RandomStream(
            get_state=lambda: thing.get_state().numpy(),
            set_state=lambda state: thing.set_state(torch.tensor(state)),
        )
    return None


def _is_plain_object(thing: object) -> bool:
    """Not a class, module, file, queue or thread, whose state is not ours to wind back."""
    if isinstance(thing, type | threading.Thread) or not hasattr(thing, "__dict__"):
        return False
    package, _, _ = type(thing).__module__.partition(".")
    return isinstance(thing, SimpleNamespace) or package not in sys.stdlib_module_names


def _contents(container: Container) -> list[object]:
    """Its items; for a dict, keys and values by turns."""
    if isinstance(container, dict):
        return [part for pair in container.items() for part in pair]
    return list(container)


def _refill(container: Container, contents: list[object]) -> None:
    if list(map(id, _contents(container))) == list(map(id, contents)):
        return
    container.clear()
    if isinstance(container, dict):
        for key, value in zip(contents[::2], contents[1::2], strict=True):
            container[key] = value
    elif isinstance(container, set):
        container.update(contents)
    else:
        container.extend(contents)


def _refill_tensor(tensor: "torch.Tensor", contents: "torch.Tensor") -> None:
    if not tensor.equal(contents):
        tensor.data.copy_(contents)
