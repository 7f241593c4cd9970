"""A user's agent on its way to the process that will run it."""

import io
import pickle
import sys
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from types import FunctionType
from typing import Any

import cloudpickle

from spectrum_env.origins import is_installed, package_of
from spectrum_lab.runs.provenance.code_digest import defining_modules, live_digest, own_modules
from spectrum_lab.runs.users.loading import UserAgent, borrowed_agent, find_agent, name_of

CANNOT_PICKLE = (TypeError, RecursionError, pickle.PicklingError)


@dataclass(frozen=True)
class PackedAgent:
    """Only `unpack` runs any of the user's code.

    A process imports the agent wherever it can, since the agent then behaves as it would in a
    script of its own. It falls back on a copy if the import gives something else than was passed.

    Attributes:
        name: "module:name", if it was named and not passed as an object.
        by_reference: a pickle that imports whatever can be imported.
        by_value: a pickle that holds the user's own functions and classes.
        digest: the `live_digest` of an object that was passed.
    """

    name: str | None = None
    by_reference: bytes | None = None
    by_value: bytes | None = None
    digest: str | None = None

    @classmethod
    def of(cls, agent: UserAgent, name: str | None) -> "PackedAgent":
        if name is not None:
            return cls(name)
        try:
            return cls(None, cloudpickle.dumps(agent), _pickled_by_value(agent), live_digest(agent))
        except CANNOT_PICKLE as error:
            raise TypeError(
                f"{name_of(agent)} cannot be sent to its run's process, because it uses "
                f"something that cannot be pickled ({error}); create that object inside the "
                "agent, or put the agent in a module of its own"
            ) from None

    def for_another_machine(self) -> "PackedAgent":
        if self.name is None:
            return replace(self, by_reference=None)
        with borrowed_agent(self.name) as agent:
            return PackedAgent(by_value=_pickled_by_value(agent))

    def unpack(self, main_namespace: dict[str, Any]) -> UserAgent:
        """What the user defined in a script or a notebook is put in `main_namespace`."""
        if self.name is not None:
            return find_agent(self.name)
        if self.by_reference is not None:
            with suppress(ImportError, AttributeError):  # as with a module that was made on the fly
                agent = _unpickled(self.by_reference, main_namespace)
                if live_digest(agent) == self.digest:
                    return agent
        assert self.by_value is not None
        return _unpickled(self.by_value, main_namespace)


def _pickled_by_value(agent: UserAgent) -> bytes:
    """The agent as it is now, with all of the user's modules that are not installed."""
    own = set(defining_modules(agent))
    packages = {package_of(name) for name in own_modules(agent)}
    for names in (own | packages, own):
        modules = [sys.modules[n] for n in names if n in sys.modules and not is_installed(n)]
        # What names a lock or an open file cannot travel, so the run must import it.
        with ExitStack() as registered, suppress(*CANNOT_PICKLE):
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(agent)
    return cloudpickle.dumps(agent)


def _unpickled(content: bytes, main_namespace: dict[str, Any]) -> UserAgent:
    """Copied functions and classes go where pickle looks for them, as `torch.save` needs."""
    unpickler = pickle.Unpickler(io.BytesIO(content))
    agent = unpickler.load()
    for thing in unpickler.memo.copy().values():
        if not isinstance(thing, type | FunctionType) or not thing.__qualname__.isidentifier():
            continue
        if thing.__module__ == "__main__":
            main_namespace[thing.__qualname__] = thing
        elif thing.__module__ in sys.modules and not is_installed(thing.__module__):
            setattr(sys.modules[thing.__module__], thing.__qualname__, thing)
    return agent
