"""Putting the user's environment and random streams back as they were, in place."""

import pickle
import random
import sys
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from spectrum_baselines.interop.copying.parts import is_plain_object, parts_of
from spectrum_baselines.interop.libraries import is_a
from spectrum_baselines.policies.batches import is_tensor, is_torch_module

MOST_ITEMS_RESTORED = 100_000  # in one container, so that a recorder's data is not copied

Container: TypeAlias = dict[Any, Any] | list[Any] | set[Any] | deque[Any]


class RandomStream(NamedTuple):
    """The same access to a generator of Python, NumPy or torch."""

    get_state: Callable[[], object]
    set_state: Callable[[Any], object]


class Snapshot(ExitStack):
    """On closing, restores the roots' attributes, all that those hold, and the global streams.

    Of what functions reach through closures and globals, only random streams are restored, since
    the rest may be the caller's own notes.

    Attributes:
        reached: every object that the roots lead to.
    """

    def __init__(self, *roots: object) -> None:
        super().__init__()
        self._streams: list[RandomStream] = []
        self.reached: list[object] = []
        for part, is_owned in parts_of(*roots, *_global_generators()):
            self.reached.append(part)
            if not self._save_stream(part) and is_owned:
                self._save_contents(part)

    def add_policy(self, policy: object) -> None:
        """Restore the random streams that it leads to as well, and the modes of its modules."""
        for part, _ in parts_of(policy):
            self._save_stream(part)
            if is_torch_module(part) and hasattr(part, "training"):  # a frozen one has no mode
                self.callback(setattr, part, "training", part.training)

    def random_states(self) -> bytes:
        """A value that differs once any random stream has been drawn from."""
        return pickle.dumps([stream.get_state() for stream in self._streams])

    def _save_stream(self, thing: object) -> bool:
        stream = _as_random_stream(thing)
        if stream is not None:
            self._streams.append(stream)
            self.callback(stream.set_state, stream.get_state())
        return stream is not None

    def _save_contents(self, thing: object) -> None:
        if is_tensor(thing):
            if thing.numel() <= MOST_ITEMS_RESTORED and not thing.requires_grad:
                self.callback(_refill_tensor, thing, thing.clone())
        elif isinstance(thing, np.ndarray):
            if thing.size <= MOST_ITEMS_RESTORED and thing.flags.writeable:
                self.callback(np.copyto, thing, thing.copy())
        elif isinstance(thing, dict | list | set | deque):
            if len(thing) <= MOST_ITEMS_RESTORED:
                self.callback(_refill, thing, _contents(thing))
        elif is_plain_object(thing):
            self.callback(_refill, vars(thing), _contents(vars(thing)))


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


def _refill_tensor(tensor: Any, contents: object) -> None:
    with suppress(RuntimeError):  # a sparse tensor, for one, cannot be compared
        if not tensor.equal(contents):
            tensor.data.copy_(contents)
