"""A digest of what code does: its bytecode, and every value that it names, followed all the way.

It is taken from the live objects, not from their files, which may have changed since import.
"""

import hashlib
import inspect
import random
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(thing: object, is_followed: Callable[[str], bool]) -> str:
    """Functions, classes and modules count by name alone, unless `is_followed(their module)`."""
    digest = hashlib.sha256()
    seen: dict[int, object] = {}
    waiting = [thing]
    while waiting:
        item = waiting.pop()
        if item is None or isinstance(item, bool | int | float | complex | str | bytes):
            digest.update(f"{item!r},".encode())
        elif id(item) not in seen or isinstance(item, tuple):
            seen[id(item)] = item  # kept alive, so that no other object takes its id
            parts = list(_parts(item, is_followed))
            waiting += [*parts, type(item).__name__, len(parts)]
    return digest.hexdigest()


def _parts(thing: object, is_followed: Callable[[str], bool]) -> Iterator[Any]:
    thing = getattr(thing, "py_func", thing)  # the function behind a compiled one
    if isinstance(thing, FunctionType) and hasattr(thing, "__wrapped__"):
        yield thing.__wrapped__
    if isinstance(thing, ModuleType):
        yield thing.__name__
    elif isinstance(thing, type):
        yield thing.__qualname__
        if is_followed(thing.__module__):
            yield from _class_parts(thing)
    elif isinstance(thing, FunctionType):
        yield thing.__qualname__
        if is_followed(thing.__module__):
            yield from _function_parts(thing, is_followed)
    elif isinstance(thing, CodeType):
        yield from (thing.co_code, thing.co_names, thing.co_consts)
    elif isinstance(thing, tuple | list):
        yield from thing
    elif isinstance(thing, dict):
        yield from thing.items()
    elif isinstance(thing, set | frozenset):
        yield from sorted(fingerprint(each, is_followed) for each in thing)
    elif isinstance(thing, np.ndarray | np.generic) and thing.dtype != object:
        yield from (str(thing.dtype), thing.shape, thing.tobytes())
    elif isinstance(thing, np.random.Generator | np.random.RandomState | random.Random):
        pass  # where a stream stands is no part of the code
    elif isinstance(thing, property):
        yield thing.fget
    elif hasattr(thing, "__wrapped__"):
        yield thing.__wrapped__
    else:
        yield from _pickled_parts(thing)


def _function_parts(function: FunctionType, is_followed: Callable[[str], bool]) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    yield function.__annotations__  # compiled code knows a NamedTuple's fields by position
    names = names_in(function.__code__)
    values = list(values_named_by(function))
    opened: set[ModuleType] = set()
    for value in values:  # which grows, as `package.module.LIMIT` is followed
        yield value
        if isinstance(value, ModuleType) and value not in opened and is_followed(value.__name__):
            opened.add(value)
            values += [vars(value)[name] for name in names if name in vars(value)]


def _class_parts(cls: type) -> Iterator[Any]:
    yield cls.__bases__
    for name, member in vars(cls).items():
        is_bookkeeping = name.startswith(("__", "_abc_")) and not inspect.isfunction(member)
        if not is_bookkeeping:
            yield name, member


def _pickled_parts(thing: object) -> Iterator[Any]:
    """What pickle would keep of an object. A lock or an open file counts by its type alone."""
    try:
        reduced = thing.__reduce_ex__(4)
    except Exception:
        return
    for part in [reduced] if isinstance(reduced, str) else reduced:
        yield list(part) if isinstance(part, Iterator) else part


def names_in(code: CodeType) -> list[str]:
    inner = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def values_named_by(function: FunctionType) -> Iterator[Any]:
    """What a function reaches through its closure and its globals."""
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    for name in names_in(function.__code__):
        if name in function.__globals__:
            yield function.__globals__[name]
