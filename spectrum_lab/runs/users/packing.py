"""A user's agent on its way to the process that will run it.

That process imports the real modules. If the agent was passed as an object, it then gives those
modules the caller's top-level values, so that the agent does what it would have done in the caller.
"""

import os
import sys
import warnings
from collections import ChainMap
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, chdir
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import cloudpickle

from spectrum_env.fingerprint import fingerprint
from spectrum_env.origins import is_installed
from spectrum_lab.runs.users import loading, top_level
from spectrum_lab.runs.users.loading import UserAgent
from spectrum_lab.runs.users.pickling import AgentPickler, AgentUnpickler
from spectrum_lab.runs.users.top_level import Place

Unpacked = tuple[UserAgent, tuple[str, ...]]  # the agent, and any notes for beside its score


@dataclass(frozen=True)
class NamedAgent:
    name: str

    def unpack(self, main_namespace: dict[str, Any]) -> Unpacked:
        return loading.find_agent(self.name), ()


@dataclass(frozen=True)
class PassedAgent:
    """An agent that was passed as an object, as it was then.

    Attributes:
        modules: the user's that it may use, each with whether it can be imported.
        places: of all their top-level values.
        values_digest: of those values. If an import gives the same, it needs no changes.
        alone: a pickle of the agent, for that case.
        with_values: three pickles that share their objects: the values of the modules that cannot
            be imported, all the values, and the agent.
        left_behind: the digest of each value that cannot be pickled, and so stays as imported.
        names, strings: those in its code.
        digest: of the agent and the values together.
    """

    modules: dict[str, bool]
    places: list[Place]
    values_digest: str | None
    alone: bytes
    with_values: bytes
    left_behind: dict[Place, str | None]
    names: frozenset[str]
    strings: frozenset[str]
    digest: str

    def unpack(self, main_namespace: dict[str, Any]) -> Unpacked:
        """What the user defined in the main script or a notebook is put in `main_namespace`."""
        sys.argv = sys.argv[:1]
        pickles = AgentUnpickler(self.with_values)
        variables = dict(os.environ)
        with loading.importing(), chdir(os.getcwd()):
            for name, can_be_imported in self.modules.items():
                if not can_be_imported:
                    sys.modules[name] = ModuleType(name)
            _set_values(pickles.load())  # first, since the others may import from those modules
            for name in self.modules:
                import_module(name)
        os.environ.update(variables)  # like the folder, they are the caller's, whatever imports do

        if _digest_at(self.places) == self.values_digest:
            lost = []
            pickles = AgentUnpickler(self.alone)
        else:
            _set_values(pickles.load())
            lost = [at for at, digest in self.left_behind.items() if _digest_at([at]) != digest]
        agent = pickles.load()
        main_namespace.update(pickles.definitions_of_main())  # where `torch.save` looks for them
        return agent, tuple(f"could not be given the caller's value of {place}" for place in lost)


PackedAgent = NamedAgent | PassedAgent


def pack(agent: UserAgent) -> PassedAgent:
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))  # about values it may not use
        return _Packer(stack).pack(agent)


class _Packer:
    """Finds the modules that an agent may use, by pickling it and then each module's values."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._loaded = top_level.users_modules()
        self._pythons = top_level.pythons_own_objects()
        self._modules: dict[str, bool] = {}
        self._values: dict[Place, object] = {}
        self._unpicklable: dict[Place, object] = {}
        self._names: set[str] = set()
        self._strings: set[str] = set()

    def pack(self, agent: UserAgent) -> PassedAgent:
        self._find_modules(agent)
        sent = {at: value for at, value in self._values.items() if at not in self._unpicklable}
        without_files = {at: value for at, value in sent.items() if not self._modules[at.module]}
        left_behind = {at: v for at, v in self._unpicklable.items() if self._modules[at.module]}
        try:
            alone = self._pickler(sent | left_behind).dumps(agent)
            with_values = self._pickler(left_behind).dumps(without_files, sent, agent)
        except Exception as error:
            raise TypeError(
                f"{loading.name_of(agent)} cannot be sent to its run's process, because it uses "
                f"something that cannot be pickled ({error}); create that object inside the "
                "agent, or put the agent in a module of its own"
            ) from None
        values_digest = _digest_at(self._values)
        return PassedAgent(
            modules=self._modules,
            places=list(self._values),
            values_digest=values_digest,
            alone=alone,
            with_values=with_values,
            left_behind={place: _digest_at([place]) for place in left_behind},
            names=frozenset(self._names),
            strings=frozenset(self._strings),
            digest=_digest([agent, values_digest], loading.defining_modules(agent)[0]),
        )

    def _find_modules(self, agent: UserAgent) -> None:
        """The agent is tried anew in each round, since what it holds may lie in a new module."""
        while True:
            self._can_pickle(agent, top_level.places_by_id(self._values) | self._pythons)
            self._names.update(loading.defining_modules(agent))
            new = [name for name in self._loaded if self._is_wanted(name)]
            if not new:
                return
            for name in sorted(new):
                self._add_module(name)

    def _is_wanted(self, module: str) -> bool:
        """`from . import limits` names only the last part of a module."""
        is_named = module in self._strings or {module, module.rpartition(".")[2]} & self._names
        return bool(is_named) and module not in self._modules

    def _add_module(self, name: str) -> None:
        can_be_imported = self._modules[name] = top_level.can_be_imported(name)
        if not can_be_imported:  # so its classes must be copied
            cloudpickle.register_pickle_by_value(sys.modules[name])
            self._stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        values = top_level.values_of(name, with_classes=can_be_imported)
        self._values |= values
        places = top_level.places_by_id(self._values)
        for place, value in values.items():
            own_place = places.pop(id(value), place)  # or it would pickle as a mere reference
            if not self._can_pickle(value, ChainMap(self._pythons, places)):
                self._unpicklable[place] = value
            places |= top_level.places_by_id({own_place: value})

    def _can_pickle(self, thing: object, places: Mapping[int, Place]) -> bool:
        pickler = AgentPickler(self._loaded, places)
        try:
            content = pickler.dumps(thing)
            # Loading a copied class would change the caller's own, so that is never tried.
            if not (callable(thing) or pickler.has_copied_class):
                AgentUnpickler(content).load()
        except Exception:  # an object's own methods may raise anything
            return False
        finally:
            self._names |= pickler.names
            self._strings |= pickler.strings
        return True

    def _pickler(self, kept: dict[Place, object]) -> AgentPickler:
        return AgentPickler(self._loaded, top_level.places_by_id(kept) | self._pythons)


def _digest_at(places: Iterable[Place]) -> str | None:
    """None if nothing lies at one of them."""
    pythons = top_level.pythons_own_objects()
    try:
        values = [place.get() for place in places]
    except KeyError:
        return None
    # What `os.environ` and its like hold is no part of the module.
    return _digest([each if callable(each) else pythons.get(id(each), each) for each in values])


def _digest(thing: object, own_module: str | None = None) -> str:
    """Of its code and every value that the code names, as they are in memory."""

    @cache
    def is_users(module: str | None) -> bool:
        return module in (own_module, None) or not is_installed(module)

    return fingerprint(thing, is_users, with_random_states=True)


def _set_values(values: dict[Place, object]) -> None:
    for place, value in values.items():
        place.set(value)
