"""The top-level values of a user's modules, which can be read in one process and set in another."""

import sys
from collections.abc import Iterator
from enum import Enum
from importlib import import_module
from types import FunctionType, ModuleType
from typing import NamedTuple

from spectrum_env.origins import is_installed, is_standard
from spectrum_env.signatures import ANNOTATORS
from spectrum_lab.runs.provenance.own_code import importable_file, source_file

# Pickle finds these by name or rebuilds them, and nobody asks which of two equal ones they hold.
WITHOUT_IDENTITY = (type(None), int, float, str, bytes, tuple, frozenset, type, ModuleType)
GENERATED_CODE = "<string>"  # the file of a method that a dataclass or a named tuple wrote


class Place(NamedTuple):
    """Where a value lies: in a module, under a name such as ("LEVEL",) or ("Config", "level")."""

    module: str
    names: tuple[str, ...] = ()

    def get(self) -> object:
        value = sys.modules.get(self.module) or import_module(self.module)
        for name in self.names:
            value = vars(value)[name]
        return value

    def set(self, value: object) -> None:
        owner = Place(self.module, self.names[:-1]).get()
        setattr(owner, self.names[-1], value)

    def __str__(self) -> str:
        return ".".join([self.module, *self.names])


def users_modules() -> list[str]:
    """The names of those that are loaded, but for the main script."""
    names = []
    for name, module in list(sys.modules.items()):
        is_plain = type(module) is ModuleType and vars(module).get("__name__") == name
        if is_plain and name not in ("__main__", "__mp_main__") and not is_installed(name):
            names.append(name)
    return names


def can_be_imported(module: str) -> bool:
    """Whether a fresh process would get it from its file. One that is still loading called us."""
    spec = sys.modules[module].__spec__
    if spec is None or getattr(spec, "_initializing", False):
        return False
    return not spec.has_location or source_file(module) in (importable_file(module), None)


def values_of(module: str, with_classes: bool) -> dict[Place, object]:
    """Its own values, and if `with_classes`, the attributes of the classes that it defines."""
    return dict(_values_within(Place(module), with_classes))


def _values_within(owner: Place, with_classes: bool) -> Iterator[tuple[Place, object]]:
    for name, value in list(vars(owner.get()).items()):
        if not _is_set_by_the_user(name, value):
            continue
        place = Place(owner.module, (*owner.names, name))
        yield place, value
        if with_classes and isinstance(value, type) and not issubclass(value, Enum):
            is_defined_here = str(place) == f"{value.__module__}.{value.__qualname__}"
            if is_defined_here:
                yield from _values_within(place, with_classes)


def _is_set_by_the_user(name: str, value: object) -> bool:
    if isinstance(value, FunctionType) and name not in ANNOTATORS:
        return value.__code__.co_filename != GENERATED_CODE or not name.startswith("_")
    is_pythons = name.startswith("__") and name.endswith("__")
    return not is_pythons and not name.startswith("_abc_") and name.isidentifier()


def places_by_id(values: dict[Place, object]) -> dict[int, Place]:
    """For each value that can be told from an equal one, the first place where it lies."""
    places: dict[int, Place] = {}
    for place, value in values.items():
        if not isinstance(value, WITHOUT_IDENTITY):
            places.setdefault(id(value), place)
    return places


def pythons_own_objects() -> dict[int, Place]:
    """Those of which a process has just one, such as `os.environ` and `random.choice`."""
    values = {}
    for module in list(sys.modules):
        is_public = not module.startswith("_") and module != "builtins"
        if (is_public and is_standard(module)) or module == "numpy.random":
            for name, value in list(getattr(sys.modules[module], "__dict__", {}).items()):
                if not name.startswith(("_", "last_")):
                    values[Place(module, (name,))] = value
    return places_by_id(values)
