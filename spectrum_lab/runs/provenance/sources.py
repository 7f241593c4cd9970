"""Digests of the code and the files that a run used, to tell whether it may be reused."""

import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

from spectrum_env.origins import INSTALL_FOLDERS, OUR_PACKAGES

ABSENT = "absent"
OWN_OUTPUT = "own output"
CHANGED = "changed during the run"  # which matches no later state of the file
MOST_PACKAGE_BYTES = 2_000_000  # past this size, reading all of it would slow every run
OUR_CODE_SUFFIXES = (".py", ".toml")


@dataclass(frozen=True)
class Sources:
    """A digest of each file of the user's, by its path, and of each package, by its name.

    A path in the current folder is relative, so that a project can be moved.
    """

    files: dict[str, str]
    packages: dict[str, str]

    @classmethod
    def of_packages(cls, packages: Iterable[str]) -> "Sources":
        return cls({}, {name: package_digest(name) for name in sorted(packages)})

    @classmethod
    def of_run(
        cls, uses: list[tuple[str, str]], packages: Iterable[str], folder: Path, project: Path
    ) -> "Sources":
        """What a run that has just ended depended on.

        Args:
            uses: in order, each absolute path that it used, with its digest then or `OWN_OUTPUT`.
            packages: the names of those that it imported.
            folder: the one that it was started in.
            project: the folder whose files are stored by their path from there.
        """
        files = {}
        for path, digest in sorted(_inputs(uses).items()):
            name = os.path.relpath(path, folder) if path.is_relative_to(project) else path
            files[Path(name).as_posix()] = digest
        return cls(files, cls.of_packages(packages).packages)


def _inputs(uses: list[tuple[str, str]]) -> dict[Path, str]:
    """The files that a run read before it had written them, or made their folder."""
    inputs: dict[Path, str] = {}
    made = set()
    for name, digest in uses:
        path = Path(name)
        if digest == OWN_OUTPUT:
            made.add(path)
        elif made.isdisjoint([path, *path.parents]) and inputs.setdefault(path, digest) != digest:
            inputs[path] = CHANGED
    for path, digest in list(inputs.items()):
        if digest == ABSENT and path in made:  # as a cache or a default configuration is
            inputs[path] = file_digest(path)
        elif digest != ABSENT and not path.exists():  # a temporary file, which compiled code wrote
            del inputs[path]
    return inputs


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
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return ABSENT


def package_holding(path: Path) -> str | None:
    """The file or folder in site-packages that a path lies in, or else one of our own packages."""
    for folder, inside in zip(path.parts[-2::-1], path.parts[::-1], strict=False):
        if folder in INSTALL_FOLDERS:
            return inside
    return next((name for name in OUR_PACKAGES if path.is_relative_to(_our_folder(name))), None)


def is_in_standard_library(path: Path) -> bool:
    return os.fspath(path).startswith(_standard_folders())


@cache
def _standard_folders() -> tuple[str, ...]:
    library = Path(sysconfig.get_path("stdlib"))
    windows_extensions = library.parent / "DLLs"
    zipped = library.parent / f"python{sys.version_info.major}{sys.version_info.minor}.zip"
    return f"{library}{os.sep}", f"{windows_extensions}{os.sep}", str(zipped)


@cache
def _our_folder(name: str) -> Path:
    return Path(import_module(name).__path__[0])


def package_digest(name: str) -> str:
    """Of the files under a name that `package_holding` gave, wherever it is installed.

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
    paths = [root] if os.path.isfile(root) else _files_under(root)
    if name in OUR_PACKAGES:
        paths = [path for path in paths if path.endswith(OUR_CODE_SUFFIXES)]
    sizes = [os.path.getsize(path) for path in paths]
    is_small = sum(sizes) <= MOST_PACKAGE_BYTES
    digest = hashlib.sha256()
    for path, size in zip(paths, sizes, strict=True):
        digest.update(f"{path.removeprefix(root).replace(os.sep, '/')} {size}".encode())
        if is_small:
            digest.update(Path(path).read_bytes())
    return digest.hexdigest()[:16]


def _files_under(root: str) -> list[str]:
    """As text, since making and sorting thousands of `Path` objects would slow every run."""
    found = []
    for folder, subfolders, names in os.walk(root):
        if "__pycache__" in subfolders:
            subfolders.remove("__pycache__")
        found += [os.path.join(folder, name) for name in names]
    return sorted(found)
