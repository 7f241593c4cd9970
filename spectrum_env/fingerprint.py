"""A digest of what code does: its bytecode, and every value that it names, followed all the way.

It is taken from the live objects, not from their files, which may have changed since import.
"""

import hashlib
import random
import sys
from collections.abc import Callable, Iterator
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from spectrum_env.signatures import ANNOTATORS, annotations_of

GLOBAL_GENERATORS = (vars(random)["_inst"], np.random.mtrand._rand)


def fingerprint(
    thing: object, is_followed: Callable[[str], bool], with_random_states: bool = False
) -> str:
    """A digest of a function, a class or any other value.

    Args:
        thing: where to start.
        is_followed: given a module's name, whether to look inside its functions and classes. The
            others count by name, and by the values that a factory has built into them.
        with_random_states: whether it matters where a random generator stands. That of a global
            generator never does.
    """
    digest = hashlib.sha256()
    numbers: dict[int, int] = {}  # of the objects met so far, by their ids
    met: list[object] = []  # kept alive, so that no other object takes an id
    waiting = [thing]
    while waiting:
        item = waiting.pop()
        if item is None or type(item) in (bool, int, float, complex, str, bytes):
            digest.update(f"{item!r},".encode())
        elif id(item) in numbers and not isinstance(item, tuple):
            digest.update(f"#{numbers[id(item)]},".encode())
        else:
            numbers[id(item)] = len(met)
            met.append(item)
            parts = list(_parts(item, is_followed, with_random_states))
            waiting += [*parts, type(item).__name__, len(parts)]
    return digest.hexdigest()


def _parts(
    thing: object, is_followed: Callable[[str], bool], with_random_states: bool
) -> Iterator[Any]:
    thing = _attribute(thing, "py_func") or thing  # the function behind a compiled one
    if isinstance(thing, ModuleType):
        yield thing.__name__
    elif isinstance(thing, type):
        yield from (thing.__module__, thing.__qualname__)
        if is_followed(thing.__module__) or "<locals>" in thing.__qualname__:
            yield from _class_parts(thing)
    elif isinstance(thing, FunctionType):
        yield from (thing.__module__, thing.__qualname__, vars(thing))
        if is_followed(thing.__module__):
            yield from _function_parts(thing, is_followed)
        elif "<locals>" in thing.__qualname__:
            yield from (thing.__defaults__, thing.__kwdefaults__, *closure_values(thing))
    elif isinstance(thing, CodeType):
        yield from (thing.co_code, thing.co_names, thing.co_consts)
    elif type(thing) in (tuple, list):
        yield from thing  # type: ignore[misc]
    elif type(thing) is dict:
        yield from thing.items()
    elif isinstance(thing, set | frozenset):
        yield from sorted(fingerprint(each, is_followed, with_random_states) for each in thing)
    elif isinstance(thing, np.ndarray | np.generic) and thing.dtype != object:
        yield from (str(thing.dtype), thing.shape, thing.tobytes())
    elif _is_dense_tensor(thing):  # whose pickle holds its address in memory
        tensor: Any = thing
        yield from (str(tensor.dtype), tensor.requires_grad, np.array(tensor.tolist()))
    elif isinstance(thing, np.random.Generator | np.random.RandomState | random.Random):
        if with_random_states and thing not in GLOBAL_GENERATORS:
            yield from _pickled_parts(thing)
    elif isinstance(thing, property):
        yield thing.fget
    elif wrapped := _attribute(thing, "__wrapped__"):
        yield wrapped
        # A library's cache or compiler keeps only bookkeeping, but these may hold arguments.
        if isinstance(thing, partial) or is_followed(type(thing).__module__):
            yield from _pickled_parts(thing)
    else:
        yield from _pickled_parts(thing)


def _is_dense_tensor(thing: object) -> bool:
    torch = sys.modules.get("torch")
    if torch is None or type(thing) not in (torch.Tensor, torch.nn.Parameter):
        return False
    tensor: Any = thing
    return tensor.layout == torch.strided and not (tensor.is_meta or tensor.is_quantized)


def _attribute(thing: object, name: str) -> object:
    """None if it is missing. A `__getattr__`, which may answer to any name, is not asked."""
    try:
        return object.__getattribute__(thing, name)
    except AttributeError:
        return None


def _function_parts(function: FunctionType, is_followed: Callable[[str], bool]) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    yield annotations_of(function)  # compiled code knows a NamedTuple's fields by position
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
        is_method = isinstance(member, FunctionType | staticmethod | classmethod)
        is_bookkeeping = name.startswith(("__", "_abc_")) and not is_method
        if not is_bookkeeping and name not in ANNOTATORS:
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


def closure_values(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            continue


def values_named_by(function: FunctionType) -> Iterator[Any]:
    """What a function reaches through its closure and its globals."""
    yield from closure_values(function)
    for name in names_in(function.__code__):
        if name in function.__globals__:
            yield function.__globals__[name]
