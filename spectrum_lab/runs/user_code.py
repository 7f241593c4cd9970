"""Which code a user's agent consists of, and a digest that changes with it."""

import ast
import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec, resolve_name
from pathlib import Path

from spectrum_env.fingerprint import fingerprint

OUR_PACKAGES = ("spectrum_env", "spectrum_baselines", "spectrum_agents", "spectrum_lab")


def is_installed(module_name: str) -> bool:
    """Whether a module is a library's or Python's own, and so not the user's work in progress."""
    if module_name.partition(".")[0] in (*sys.stdlib_module_names, *OUR_PACKAGES):
        return module_name != "__main__"
    folders = Path(_file_of(module_name) or "").parts
    return "site-packages" in folders or "dist-packages" in folders


def _file_of(module_name: str) -> str | None:
    if module_name in sys.modules:
        return getattr(sys.modules[module_name], "__file__", None)
    with suppress(ImportError, ValueError):  # not a module, or not here
        return getattr(find_spec(module_name), "origin", None)
    return None


def own_modules(cls: type) -> dict[str, bytes]:
    """The source of the class's module and all the user's that it imports, even in a function."""
    sources: dict[str, bytes] = {}
    waiting = [base.__module__ for base in cls.__mro__]
    while waiting:
        name = waiting.pop()
        if name in sources or is_installed(name.partition(".")[0]) or is_installed(name):
            continue
        with suppress(OSError, SyntaxError, ValueError):  # typed at a prompt, or compiled
            path = Path(_file_of(name) or "")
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


def source_digest(cls: type) -> str:
    """Changes with the files of the class, its bases and its imports, and any value that it names.

    So neither an edit nor a second class from the same factory reuses a run.
    """

    def is_users(module_name: str) -> bool:
        return module_name == cls.__module__ or not is_installed(module_name)

    digest = hashlib.sha256(fingerprint(cls, is_users).encode())
    for each in cls.__mro__[:-1]:
        with suppress(OSError, TypeError):  # typed at a prompt or in a notebook
            digest.update(Path(inspect.getfile(each)).read_bytes())
    for _, source in sorted(own_modules(cls).items()):
        digest.update(source)
    return digest.hexdigest()[:16]
