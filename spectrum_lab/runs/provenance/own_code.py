"""The source files that a user's agent consists of, and the environment variables that they name.

Nothing is imported to find them. What only a run can show, such as a module that is imported by a
computed name, is left to `Sources`.
"""

import ast
import hashlib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import resolve_name
from pathlib import Path

from spectrum_env.origins import OUR_PACKAGES, package_of
from spectrum_lab.runs.provenance.sources import is_in_standard_library, package_holding

LONGEST_NAME = 250
SHELL_VARIABLES = ("SHLVL", "PWD", "OLDPWD")  # they tell only how the command was started


@dataclass(frozen=True)
class OwnCode:
    """An agent's modules, and all of the user's that they import, even within a function.

    Attributes:
        files: each module's file, by the module's name.
        texts: the strings in the code that might name a variable or a file.
        source_digest: the same for the same files, on any system and under any Python.
    """

    files: dict[str, str]
    texts: frozenset[str]
    source_digest: str

    @classmethod
    def of(cls, modules: list[str], texts: Iterable[str] = ()) -> "OwnCode":
        """The first module defines the agent, so its package counts even if it is installed."""
        own_package = package_of(modules[0])
        files = {}
        sources = {}
        all_texts = set(texts)
        waiting = list(modules)
        met = {"__main__"}
        while waiting:
            name = waiting.pop()
            if name in met:
                continue
            met.add(name)
            path = source_file(name)
            if path is None or not _counts(name, path, own_package):
                continue
            files[name] = str(path)
            sources[name] = path.read_bytes().replace(b"\r\n", b"\n")  # as git may leave on Windows
            parent = name.rpartition(".")[0]
            with suppress(SyntaxError, ValueError):  # a run that imports it will say so
                tree = ast.parse(sources[name])
                waiting += [parent, *_imports(tree, name if path.stem == "__init__" else parent)]
                all_texts.update(_strings(tree))
        digest = hashlib.sha256(ascii(sorted(sources.items())).encode()).hexdigest()
        return cls(files, frozenset(filter(might_be_a_name, all_texts)), digest)

    def named_variables(self, variables: Mapping[str, str]) -> dict[str, str]:
        """Those that the code names, as in "LEVEL", "$LEVEL/logs", or the prefix "AGENT_"."""
        names = set(self.texts)
        names.update(name for text in self.texts for name in re.findall(r"\$\{?(\w+)", text))
        names = {name.upper() if os.name == "nt" else name for name in names}
        prefixes = tuple(name for name in names if name.endswith("_"))
        return {
            name: value
            for name, value in sorted(variables.items())
            if (name in names or name.startswith(prefixes)) and name not in SHELL_VARIABLES
        }


def source_file(module: str) -> Path | None:
    """The file that a module was loaded from, or else the one that importing it would load."""
    loaded = getattr(sys.modules.get(module), "__file__", None)
    path = Path(loaded).absolute() if isinstance(loaded, str) else importable_file(module)
    return path if path is not None and path.suffix == ".py" and path.is_file() else None


def importable_file(module: str) -> Path | None:
    """The file that a fresh process with this one's search path would find under the name."""
    package, *inner = module.split(".")
    specs = (finder.find_spec(package, None) for finder in sys.meta_path)
    spec = next(filter(None, specs), None) if package else None
    if spec is None:
        return None
    if not inner:
        return Path(spec.origin).absolute() if spec.origin and spec.has_location else None
    for folder in spec.submodule_search_locations or ():
        place = Path(folder, *inner).absolute()
        for path in (place / "__init__.py", place.with_name(f"{place.name}.py")):
            if path.is_file():
                return path
    return None


def _counts(module: str, path: Path, own_package: str) -> bool:
    if package_holding(path) is None:
        return not is_in_standard_library(path)
    return package_of(module) == own_package and own_package not in OUR_PACKAGES


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                origin = resolve_name("." * node.level + (node.module or ""), package)
                yield origin
                yield from (f"{origin}.{alias.name}" for alias in node.names)


def _strings(tree: ast.AST) -> Iterator[str]:
    """All but keys that are assigned to, as in `os.environ["NAME"] = ...`, which reads nothing."""
    assigned = set()
    for node in ast.walk(tree):  # which gives each node before those within it
        if isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store):
            assigned.add(node.slice)
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in assigned:
            yield node.value


def might_be_a_name(text: str) -> bool:
    """Not a separator, such as "_" or "/"."""
    return len(text) <= LONGEST_NAME and text.isprintable() and any(map(str.isalpha, text))
