"""Which code a user's agent consists of, and a digest that changes with it."""

import ast
import hashlib
import inspect
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path

from spectrum_env.fingerprint import fingerprint
from spectrum_env.origins import file_of, is_installed


def defining_modules(agent: object) -> list[str]:
    """The modules that define a function, or a class and its bases. The first is its own."""
    agent = getattr(agent, "func", agent)  # a partial's
    if inspect.isroutine(agent):
        return [agent.__module__]
    cls = agent if isinstance(agent, type) else type(agent)
    return [base.__module__ for base in cls.__mro__]


def own_modules(agent: object) -> dict[str, bytes]:
    """The source of the agent's module and all the user's that it imports, even in a function."""
    sources: dict[str, bytes] = {}
    waiting = defining_modules(agent)
    while waiting:
        name = waiting.pop()
        if name in sources or is_installed(name):
            continue
        with suppress(OSError, SyntaxError, ValueError):  # typed at a prompt, or compiled
            path = Path(file_of(name) or "")
            sources[name] = path.read_bytes()
            parent = name.rpartition(".")[0]
            package = name if path.stem == "__init__" else parent
            waiting += _imports(sources[name], package)
            if parent:
                waiting.append(parent)
    return sources


def _imports(source: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                origin = resolve_name("." * node.level + (node.module or ""), package)
                yield origin
                yield from (f"{origin}.{alias.name}" for alias in node.names)


def live_digest(agent: object, with_random_states: bool = True) -> str:
    """Of the agent as it is in memory: its code, and every value that the code names."""
    own_module = defining_modules(agent)[0]

    def is_users(module_name: str | None) -> bool:
        return module_name in (own_module, None) or not is_installed(module_name)

    return fingerprint(agent, is_users, with_random_states)


def source_digest(agent: object, known_as: str = "", is_live: bool = False) -> str:
    """Changes with the agent's `live_digest`, its files, and the variables that they name.

    So neither an edit nor a second agent from the same factory reuses a run. What cannot be seen
    before the run, such as a module that it imports by a computed name, is left to `Sources`.

    Args:
        agent: a function or a class.
        known_as: its name, or the label of an object. An agent may hold what no digest can see, so
            two that go by different names never share a run.
        is_live: whether it was passed as an object. Its random generators then travel with it.
    """
    live = live_digest(agent, with_random_states=is_live)
    digest = hashlib.sha256(f"{live} {known_as!a}".encode())
    for _, source in sorted(own_modules(agent).items()):
        digest.update(source)
        digest.update(ascii(_environment_named_in(source)).encode())
    return digest.hexdigest()[:16]


def _environment_named_in(source: bytes) -> list[tuple[str, str]]:
    """The environment variables whose names stand in quotes in the source, with their values."""
    quoted = {name.decode() for name in re.findall(rb"""["'](\w+)["']""", source)}
    return sorted((name, os.environ[name]) for name in quoted & os.environ.keys())
