"""A copy of a policy, to be asked in its place, so that the user's own object is never changed.

`copy.deepcopy` will not do for a whole policy. One lock or open file makes it give up. It obeys a
`__getstate__` that may leave out what the policy needs. It copies pipes, which the copy then
closes. And it leaves a lambda that names `self` acting on the original.

So plain objects and containers are copied here, and what cannot be copied is shared. No object may
end up as both, since a memory that is written in one and read in the other would go unnoticed.

In the following cases, some or all of the policy is used without being copied, so whatever the
scorer's calls change there stays changed:

- The policy is a plain function, or a `BatchPolicy` around one. What the function reaches through
  its closure or its globals is shared. It may therefore read the state from the same environment
  object that is being scored.
- The policy's methods use a global variable or a class attribute. That value is shared, even if the
  policy also has it as an attribute of its own.
- One of the policy's methods is run by a thread, a generator or an `lru_cache` that the policy
  holds.
- Two parts of the policy share their data, and copying would separate them. Examples are an array
  and the tensor that `torch.from_numpy` made from it, or a dict and a stored view of its keys.
- The policy's class defines `__del__`, or a `__deepcopy__` that fails.
"""

import array
import copy
import gc
import operator
import threading
import warnings
import weakref
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    GeneratorType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spectrum_baselines.interop.copying.parts import (
    ATOMS,
    WEAK_REFERENCES,
    globals_read_by,
    is_machinery,
    parts_of,
    target_of,
)
from spectrum_baselines.interop.libraries import (
    RECOGNISED,
    is_a,
    is_jitted_by_jax,
    is_library_class,
)
from spectrum_baselines.policies.batches import is_tensor
from spectrum_env.fingerprint import closure_values

Thing = TypeVar("Thing")

DICTS = (dict, OrderedDict, defaultdict, Counter)
# Asking a policy does not change these, and they are large, or slow to build again.
SHARED_CLASSES = (
    "BaseBuffer",
    "Optimizer",
    "VecEnv",
    "VectorEnv",
    "Dispatcher",
    "Solution",
    "PricePolicy",
)
LONG_LOG = 10_000  # from this length, a list's tuples are taken to be records that never change
BUFFERS = (np.ndarray, bytearray, memoryview, array.array)


def copy_of(policy: Thing, shared: Iterable[object]) -> Thing:
    """A copy that acts as the policy does, or the policy itself where none can be made.

    Args:
        shared: objects that the copy must hold as they are, such as the environment.
    """
    shared = list(shared)
    left_behind: list[object] = []
    try:
        while True:
            copier = _Copier(shared, left_behind)
            twin = copier.copy(policy)
            wrongly_copied = copier.wrongly_copied()
            if not wrongly_copied:
                return twin
            left_behind += wrongly_copied
    except Exception:  # such as a chain of objects too long to follow
        return policy


class _Copier:
    def __init__(self, shared: list[object], left_behind: list[object]) -> None:
        # By the id of each original, its copy or itself. It also serves `deepcopy` as its memo.
        self._copies: dict[int, Any] = {id(thing): thing for thing in shared}
        self._originals: list[object] = []  # kept alive, so that no other object takes an id
        self._classes: set[type] = set()
        self._left_behind: list[object] = []  # what methods, closures, threads and so on act on
        self._integers: set[int] = set()  # which may be the ids of originals
        self._share(*left_behind)

    def wrongly_copied(self) -> list[object]:
        """The parts that were copied, though the copy can also reach the original."""
        reached = [part for part, _ in parts_of(*self._left_behind)]
        for first, second in _overlapping_pairs(filter(_has_memory, self._originals + reached)):
            if not _overlap(self._twin_of(first), self._twin_of(second)):
                reached += [first, second]
        reached += [part for part in self._originals if id(part) in self._integers]
        return [part for part in reached if self._twin_of(part) is not part]

    def _twin_of(self, thing: object) -> object:
        return self._copies.get(id(thing), thing)

    def copy(self, thing: Any) -> Any:
        if type(thing) is int:
            self._integers.add(thing)
        if type(thing) in ATOMS:
            return thing
        if id(thing) not in self._copies:
            self._originals.append(thing)
            self._copies[id(thing)] = self._new_copy(thing)
        return self._copies[id(thing)]

    def _new_copy(self, thing: Any) -> object:
        cls = type(thing)
        if cls in DICTS or cls in (list, deque, set):
            return self._container(thing)
        if cls is tuple or (issubclass(cls, tuple) and hasattr(cls, "_fields")):
            items = tuple(map(self.copy, thing))
            return thing if _are_same(items, thing) else tuple.__new__(cls, items)
        if cls is FunctionType:
            return self._function(thing)
        if cls in (MethodType, BuiltinMethodType, MethodWrapperType):
            return self._method(thing)
        if cls is partial:
            return partial(*self.copy((thing.func, *thing.args)), **self.copy(thing.keywords))
        if cls is np.ndarray:
            return self._array(thing)
        if cls in WEAK_REFERENCES:
            return self._weak_reference(thing)
        if _is_shared(thing):
            return thing
        # An object with a finaliser may own a pipe or a file, which its copy would close.
        if cls in (GeneratorType, threading.Thread) or hasattr(cls, "__del__"):
            return self._left_as_it_is(thing)
        if is_tensor(thing):
            return self._deep_copy(thing if thing.is_leaf else thing.detach())
        return self._object(thing)

    def _container(self, container: Any) -> object:
        """The shallow copy comes first, since it is made at once even if another thread writes."""
        twin = self._copies[id(container)] = container.copy()
        is_dict = isinstance(twin, dict)
        items = list(twin.items() if is_dict else twin)
        twin.clear()
        if isinstance(twin, defaultdict):
            twin.default_factory = self.copy(twin.default_factory)
        if is_dict:
            for key, value in items:
                twin[self.copy(key)] = self.copy(value)
        elif isinstance(twin, set):
            twin.update(map(self.copy, items))
        else:
            is_log = len(items) >= LONG_LOG and isinstance(items[0], tuple)
            twin.extend(items if is_log else map(self.copy, items))
        return twin

    def _method(self, method: Any) -> object:
        owner = self.copy(method.__self__)
        if owner is method.__self__:
            return method
        if type(method) is MethodType:
            return MethodType(method.__func__, owner)
        return getattr(owner, method.__name__)  # such as `self.log.append`

    def _weak_reference(self, reference: object) -> object:
        target = target_of(reference)
        twin = self._rebound(target)
        if twin is target:
            return reference
        return weakref.ref(twin) if type(reference) is weakref.ref else weakref.proxy(twin)

    def _array(self, array: Any) -> object:
        """A view stays a view, of the copy of its base."""
        base = array.base
        if type(base) is not np.ndarray or not base.flags.forc or array.dtype.hasobject:
            return self._deep_copy(array)
        offset = array.ctypes.data - base.ctypes.data
        memory = self.copy(base).ravel(order="K")
        return np.ndarray(array.shape, array.dtype, memory, offset, array.strides)

    def _object(self, thing: Any) -> object:
        cls = type(thing)
        try:
            twin = SimpleNamespace() if cls is SimpleNamespace else object.__new__(cls)
        except TypeError:  # part of it is written in C
            return self._deep_copy(thing)
        if is_a(thing, "GraphModule"):  # an exported module warns of torch's own deprecations
            with warnings.catch_warnings(action="ignore"):
                return self._deep_copy(thing)
        if hasattr(cls, "__deepcopy__"):
            return self._deep_copy(thing)
        if is_machinery(thing):
            return self._left_as_it_is(thing)
        self._share_what_the_class_holds(cls)
        self._copies[id(thing)] = twin
        state: Any = object.__getstate__(thing)
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        if attributes:
            object.__getattribute__(twin, "__dict__").update(self.copy(attributes))
        for name, value in slots.items():
            object.__setattr__(twin, name, self.copy(value))
        return twin

    def _deep_copy(self, thing: object) -> object:
        try:
            twin = copy.deepcopy(thing, self._copies)
        except Exception:  # such as a lock or an open file
            twin = thing
        if twin is thing:
            return self._left_as_it_is(thing)
        self._left_behind.append(twin)  # since `deepcopy` leaves the functions in it as they are
        return twin

    def _share_what_the_class_holds(self, cls: type) -> None:
        """The copy runs the same methods, and they reach these objects in any case."""
        for base in cls.__mro__:
            if base in self._classes or is_library_class(base, RECOGNISED):
                continue
            self._classes.add(base)
            for name, member in list(vars(base).items()):
                if not isinstance(member, FunctionType):
                    self._share(member)
                elif name != "__init__":
                    self._share(*closure_values(member), *globals_read_by(member))

    def _share(self, *things: object) -> None:
        self._left_behind += things
        for thing in things:
            self._copies.setdefault(id(thing), thing)

    def _function(self, function: FunctionType) -> FunctionType:
        """The same function, unless it names a part of the policy, as `lambda: self.rate` does."""
        self._copies[id(function)] = function  # in case it names itself
        self._share(*globals_read_by(function))
        cells = function.__closure__ or ()
        defaults = function.__defaults__ or ()
        new_cells = tuple(map(self._rebound_cell, cells))
        new_defaults = tuple(map(self._rebound, defaults))
        if _are_same(new_cells + new_defaults, cells + defaults):
            return function
        twin = FunctionType(function.__code__, function.__globals__, None, new_defaults, new_cells)
        twin.__kwdefaults__ = function.__kwdefaults__
        vars(twin).update(vars(function))
        return twin

    def _rebound_cell(self, cell: CellType) -> CellType:
        with suppress(ValueError):  # not assigned yet
            value = self._rebound(cell.cell_contents)
            if value is not cell.cell_contents:
                return CellType(value)
        return cell

    def _rebound(self, value: Any) -> object:
        """The copy of a function's variable if the policy holds it too, or else the same one."""
        owner = value.__self__ if type(value) is MethodType else value
        if type(value) is not FunctionType and id(owner) not in self._copies:
            self._share(owner)
        return self.copy(value)

    def _left_as_it_is(self, thing: object) -> object:
        """So is all that it refers to, as a view of a dict's keys refers to the dict."""
        self._left_behind += gc.get_referents(thing)
        return thing


def _are_same(first: tuple[object, ...], second: tuple[object, ...]) -> bool:
    return all(map(operator.is_, first, second))


def _is_shared(thing: object) -> bool:
    cls = type(thing)
    if issubclass(cls, type | ModuleType | np.memmap | np.generic):
        return True
    return is_a(thing, *SHARED_CLASSES) or is_jitted_by_jax(thing)


# Which arrays, tensors and buffers lie in the same memory, as after `torch.from_numpy`.


class Span(NamedTuple):
    start: int
    end: int


def _has_memory(thing: object) -> bool:
    return issubclass(type(thing), BUFFERS) or is_tensor(thing)


def _overlap(first: object, second: object) -> bool:
    lower, upper = sorted([_span(first), _span(second)])
    return upper.start < lower.end


def _overlapping_pairs(things: Iterable[object]) -> Iterator[tuple[object, object]]:
    """Not every such pair, but enough of them to link all that overlap."""
    furthest_end = 0
    furthest = None
    for thing in sorted(things, key=_span):
        start, end = _span(thing)
        if start < furthest_end:
            yield furthest, thing
        if end > furthest_end:
            furthest_end = end
            furthest = thing


def _span(thing: object) -> Span:
    if not is_tensor(thing):
        return Span(*np.lib.array_utils.byte_bounds(np.asarray(thing)))
    with suppress(RuntimeError, ValueError):  # sparse, or not yet made
        memory = thing.untyped_storage()
        if memory.data_ptr():
            return Span(memory.data_ptr(), memory.data_ptr() + memory.nbytes())
    return Span(0, 0)
