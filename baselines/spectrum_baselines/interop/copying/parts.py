"""The objects that an environment or a policy leads to, as far as a quick search finds them."""

import dis
import inspect
import threading
import weakref
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, NamedTuple

from spectrum_baselines.interop.libraries import is_a, is_jitted_by_jax
from spectrum_baselines.policies.batches import is_torch_module
from spectrum_env.fingerprint import closure_values
from spectrum_env.origins import is_installed, is_standard, package_of

ATOMS = {type(None), bool, int, float, complex, str, bytes, object}
WEAK_REFERENCES = (weakref.ref, *weakref.ProxyTypes)
MAX_DEPTH = 6  # of attributes and items, counted from a root
MOST_ITEMS_SEARCHED = 100  # in one container, so that a replay buffer is not searched
# The standard modules whose classes merely hold the user's data.
DATA_HOLDERS = ("abc", "argparse", "collections", "types")
ATTRIBUTE_STEPS = ("LOAD_ATTR", "LOAD_METHOD")


class Part(NamedTuple):
    thing: object
    is_owned: bool  # attributes and items alone lead to it, and no function's closure or globals


def parts_of(
    *roots: object, deepest: int = MAX_DEPTH, stop_at: Callable[[object], bool] | None = None
) -> Iterator[Part]:
    """The roots and all that they lead to, nearest first. Functions are never followed deeper."""
    waiting = deque((root, 0, True) for root in roots)
    visited: dict[tuple[int, bool], object] = {}  # holds each object, so no id is used twice
    while waiting:
        thing, depth, is_owned = waiting.popleft()
        if type(thing) in WEAK_REFERENCES:
            thing = target_of(thing)
        is_too_deep = depth > (MAX_DEPTH if isinstance(thing, FunctionType) else deepest)
        if is_too_deep or (id(thing), is_owned) in visited:
            continue
        visited[id(thing), is_owned] = thing
        yield Part(thing, is_owned)
        if stop_at is not None and stop_at(thing):
            continue
        parts_are_owned = is_owned and not isinstance(thing, FunctionType)
        held = [part for part in _held_by(thing) if type(part) not in ATOMS]
        waiting += [(part, depth + 1, parts_are_owned) for part in held]
        if is_torch_module(thing):  # however deep its layers lie
            waiting += [(layer, depth, is_owned) for layer in thing.children()]


def _held_by(thing: object) -> list[object]:
    if isinstance(thing, dict | list | set | deque | tuple):
        factories: list[object] = [thing.default_factory] if isinstance(thing, defaultdict) else []
        if len(thing) > MOST_ITEMS_SEARCHED:
            return factories
        values = list(thing.values()) if isinstance(thing, dict) else []
        return factories + list(thing) + values
    if isinstance(thing, FunctionType):
        return [*closure_values(thing), *globals_read_by(thing)]
    if isinstance(thing, MethodType):
        return [thing.__self__, thing.__func__]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, property):
        return [thing.fget, thing.fset]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if is_jitted_by_jax(thing) or is_a(thing, "Dispatcher"):
        return [vars(thing).get("__wrapped__")]
    slots = [] if is_machinery(thing) else _slot_values(thing)
    if not is_plain_object(thing):
        return slots
    # A policy's methods may name random streams or weights among their globals.
    methods = [getattr(type(thing), name, None) for name in ("predict", "__call__")]
    return [*list(vars(thing).values()), *slots, *methods]


def _slot_values(thing: object) -> list[object]:
    values = []
    for cls in type(thing).__mro__:
        members = vars(cls).values() if "__slots__" in vars(cls) else ()
        for member in members:
            if isinstance(member, MemberDescriptorType):
                with suppress(AttributeError):  # not assigned yet
                    values.append(member.__get__(thing))
    return values


def target_of(reference: Any) -> object:
    """What a weak reference or proxy stands for; None if that is gone."""
    if type(reference) is weakref.ref:
        return reference()
    try:
        return reference.__repr__.__self__
    except (AttributeError, ReferenceError):
        return None


def globals_read_by(function: FunctionType) -> list[object]:
    """Its globals, and what it names within the user's modules and classes, as `config.state`."""
    found = []
    for name, *attributes in _dotted_globals_in(function.__code__):
        value = function.__globals__.get(name)
        found.append(value)
        for attribute in attributes:
            if not _is_namespace_of_user(value):
                break
            value = inspect.getattr_static(value, attribute, None)
            found.append(value)
    return found


def _is_namespace_of_user(thing: object) -> bool:
    if isinstance(thing, ModuleType):
        return not is_installed(thing.__name__)
    return isinstance(thing, type) and not is_installed(thing.__module__)


@lru_cache(maxsize=4096)
def _dotted_globals_in(code: CodeType) -> list[list[str]]:
    """`co_names` would also give the names of attributes, and so lead to unrelated globals."""
    names: list[list[str]] = []
    follows_global = False
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            names.append([step.argval])
            follows_global = True
        elif follows_global and step.opname in ATTRIBUTE_STEPS:
            names[-1].append(step.argval)
        elif step.opname != "EXTENDED_ARG":
            follows_global = False
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _dotted_globals_in(constant)
    return names


def is_machinery(thing: object) -> bool:
    """Whether it is one of Python's own objects, such as a queue or a logger, and holds no data."""
    module = type(thing).__module__
    return is_standard(module) and package_of(module) not in DATA_HOLDERS


def is_plain_object(thing: object) -> bool:
    """Whether its state is its attributes, unlike that of a class, a file or a thread."""
    if isinstance(thing, type | ModuleType | threading.Thread) or not hasattr(thing, "__dict__"):
        return False
    return not (is_machinery(thing) or is_jitted_by_jax(thing) or is_a(thing, "Dispatcher"))
