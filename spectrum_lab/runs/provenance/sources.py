"""Digests of the code and the files that a run used, to tell whether it may be reused."""

import hashlib
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

from spectrum_env.origins import INSTALL_FOLDERS, OUR_PACKAGES

CODE_SUFFIXES = (".py", ".so", ".pyd")
ABSENT = "absent"
# Past these sizes, reading everything before each run would take too long.
MOST_FILE_BYTES = 100_000_000
MOST_PACKAGE_BYTES = 2_000_000


@dataclass(frozen=True)
class Sources:
    """A digest of each file of the user's, by its path, and of each package, by its name.

    A path in the current folder is relative, so that a project can be moved.
    """

    files: dict[str, str]
    packages: dict[str, str]

    @classmethod
    def of(cls, files: Iterable[tuple[str, str]], packages: Iterable[str]) -> "Sources":
        """`files` are absolute paths, each with its digest when it was read."""
        by_path: dict[str, str] = {}
        for name, digest in sorted(files):
            path = Path(name)
            if path.is_relative_to(Path.cwd()):
                path = path.relative_to(Path.cwd())
            # Two processes that read different contents can match no later state of the file.
            if by_path.setdefault(path.as_posix(), digest) != digest:
                by_path[path.as_posix()] = "changed during the run"
        return cls(by_path, {name: package_digest(name) for name in sorted(packages)})


def first_conflict(several: Iterable[Sources | None]) -> str | None:
    """The name of a file or a package of which these runs used different versions."""
    digests: dict[str, str] = {}
    for sources in filter(None, several):
        for name, digest in (sources.files | sources.packages).items():
            if digests.setdefault(name, digest) != digest:
                return name
    return None


class SourceCheck:
    """Compares stored sources with what is on the disk now. It takes each digest only once."""

    def __init__(self) -> None:
        self._file_digest = cache(file_digest)
        self._package_digest = cache(package_digest)

    def first_change(self, sources: Sources | None) -> str | None:
        """The name of something that has changed, or that cannot be checked."""
        if sources is None:
            return "its code"
        for path, digest in sources.files.items():
            if self._file_digest(Path(path)) != digest:
                return path
        for name, digest in sources.packages.items():
            if digest == ABSENT or self._package_digest(name) != digest:
                return name
        return None


def file_digest(path: Path) -> str:
    try:
        status = path.stat()
        if status.st_size > MOST_FILE_BYTES:
            return f"{status.st_size} bytes at {status.st_mtime_ns}"
        return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    except OSError:
        return ABSENT


def package_holding(path: Path) -> str | None:
    """The file or folder in site-packages that a path lies in, or else one of our own packages."""
    for folder, inside in zip(path.parts[-2::-1], path.parts[::-1], strict=False):
        if folder in INSTALL_FOLDERS:
            return inside
    return next((name for name in OUR_PACKAGES if path.is_relative_to(_our_folder(name))), None)


@cache
def _our_folder(name: str) -> Path:
    return Path(import_module(name).__path__[0])


def package_digest(name: str) -> str:
    """Of the code under a name that `package_holding` gave. It is the same on any machine.

    A large library counts by the names and sizes of its files, and any other by their content.
    """
    if name in OUR_PACKAGES:
        places = [_our_folder(name)]
    else:
        # Installed first, since a program in bin/ or a folder of logs may have the same name.
        folders = sorted(map(Path, sys.path), key=lambda path: path.name not in INSTALL_FOLDERS)
        places = [folder / name for folder in folders if (folder / name).exists()]
    if not places:
        return ABSENT
    root = os.fspath(places[0])
    paths = [root] if os.path.isfile(root) else _code_files(root)
    sizes = [os.path.getsize(path) for path in paths]
    is_small = sum(sizes) <= MOST_PACKAGE_BYTES
    digest = hashlib.sha256()
    for path, size in zip(paths, sizes, strict=True):
        digest.update(f"{path.removeprefix(root)} {size}".encode())
        if is_small:
            digest.update(Path(path).read_bytes())
    return digest.hexdigest()[:16]


def _code_files(root: str) -> list[str]:
    """As text, since making and sorting thousands of `Path` objects would slow every run."""
    found = []
    for folder, subfolders, names in os.walk(root):
        if "__pycache__" in subfolders:
            subfolders.remove("__pycache__")
        code = (name for name in names if name.endswith((*CODE_SUFFIXES, ".toml")))
        found += [os.path.join(folder, name) for name in code]
    return sorted(found)
