"""Pickles in which a user's function keeps its own code, but lives in the real module."""

import io
import pickle
import sys
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from spectrum_env.fingerprint import values_named_by
from spectrum_env.origins import is_installed
from spectrum_env.signatures import annotations_of
from spectrum_lab.runs.users.top_level import Place

FUNCTION_STATE = (
    "__name__",
    "__qualname__",
    "__module__",
    "__doc__",
    "__dict__",
    "__defaults__",
    "__kwdefaults__",
)
_cells: dict[int, CellType] = {}  # by their ids in the caller, since functions may share one


class AgentPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """What the main script or a notebook defines is copied as cloudpickle does it.

    Args:
        modules: the names of the user's other modules.
        places: by id, the objects that the receiver has too, and so are not copied.

    Attributes:
        names: that of every module met, and every name in the code that was copied.
        strings: every string in that code, or among the values that it names.
    """

    def __init__(self, modules: Container[str], places: Mapping[int, Place]) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file)
        self._modules = modules
        self._places = places
        self.names: set[str] = set()
        self.strings: set[str] = set()
        self.has_copied_class = False

    def dumps(self, *things: object) -> bytes:
        for thing in things:
            self.dump(thing)
        return self._file.getvalue()

    def persistent_id(self, thing: object) -> tuple[str, ...] | None:
        if isinstance(thing, ModuleType) and thing.__name__ in self._modules:
            self.names.add(thing.__name__)
            return (thing.__name__,)
        place = self._places.get(id(thing))
        return None if place is None else (place.module, *place.names)

    def _note_names(self, thing: Any) -> None:
        if isinstance(thing, CodeType):
            self.names.update(thing.co_names)
            self.strings.update(_strings_in(thing.co_consts))
        elif callable(thing):
            with suppress(Exception):  # an object's `__getattr__` may raise anything
                self.names.add(str(thing.__module__))
        if isinstance(thing, FunctionType) and not is_installed(thing.__module__):
            self.strings.update(_strings_in((*values_named_by(thing), thing.__defaults__)))

    def reducer_override(self, thing: Any) -> Any:
        self._note_names(thing)
        if isinstance(thing, FunctionType) and self._lives_in_a_module(thing):
            return _reduced_function(thing)
        if isinstance(thing, FunctionType) and thing.__module__ == "__main__":
            thing = _with_plain_annotations(thing)
        reduced = super().reducer_override(thing)
        self.has_copied_class |= isinstance(thing, type) and reduced is not NotImplemented
        return reduced

    def _lives_in_a_module(self, function: FunctionType) -> bool:
        """A library's decorator gives a function with the library's globals and the user's name."""
        home = function.__globals__.get("__name__")
        if home not in sys.modules or vars(sys.modules[home]) is not function.__globals__:
            return False
        is_decorated = function.__module__ in self._modules and is_installed(home)
        return home in self._modules or is_decorated


class AgentUnpickler(pickle.Unpickler):
    def __init__(self, content: bytes) -> None:
        super().__init__(io.BytesIO(content))

    def definitions_of_main(self) -> dict[str, object]:
        """The main script's functions and classes among all that has been loaded, by name."""
        definitions: dict[str, object] = {}
        memo: Mapping[int, Any] = self.memo.copy()
        for thing in memo.values():
            if isinstance(thing, type | FunctionType) and thing.__module__ == "__main__":
                definitions[thing.__qualname__] = thing
        return definitions

    def persistent_load(self, names: tuple[str, ...]) -> object:
        return Place(names[0], names[1:]).get()


def _strings_in(constants: tuple[object, ...] | frozenset[object]) -> Iterator[str]:
    for constant in constants:
        if isinstance(constant, str):
            yield constant
        elif isinstance(constant, tuple | frozenset):
            yield from _strings_in(constant)


def _with_plain_annotations(function: FunctionType) -> FunctionType:
    """A twin, since cloudpickle fails on annotations that cannot be evaluated."""
    twin = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    for name, value in _attributes_of(function).items():
        setattr(twin, name, value)
    return twin


def _attributes_of(function: FunctionType) -> dict[str, Any]:
    attributes = {name: getattr(function, name) for name in FUNCTION_STATE}
    return attributes | {"__annotations__": annotations_of(function)}


def _reduced_function(function: FunctionType) -> tuple[Any, ...]:
    """It is made empty and then filled, since its closure may hold the function itself."""
    cells = function.__closure__ or ()
    contents = {}
    for cell in cells:
        with suppress(ValueError):  # it is not assigned yet
            contents[id(cell)] = cell.cell_contents
    attributes = _attributes_of(function)
    home = sys.modules[function.__globals__["__name__"]]
    arguments = (function.__code__, home, [id(cell) for cell in cells])
    return _empty_function, arguments, (attributes, contents), None, None, _fill_function


def _empty_function(code: CodeType, home: ModuleType, cell_ids: list[int]) -> FunctionType:
    closure = tuple(_cells.setdefault(cell_id, CellType()) for cell_id in cell_ids)
    return FunctionType(code, vars(home), closure=closure)


def _fill_function(function: FunctionType, state: tuple[dict[str, Any], dict[int, Any]]) -> None:
    attributes, contents = state
    for name, value in attributes.items():
        setattr(function, name, value)
    for cell_id, value in contents.items():
        _cells[cell_id].cell_contents = value
