"""Recording the files that a run's processes read and write, through Python's audit events.

That covers code however it is loaded, configuration files, and scripts handed to a subprocess.
"""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from spectrum_lab.runs.provenance.sources import (
    OWN_OUTPUT,
    file_digest,
    is_in_standard_library,
    package_holding,
)

KERNEL_FOLDERS = ("/proc", "/sys")  # whose files describe the moment, and hold nothing
COMPILED_SUFFIXES = (".pyc", ".nbi", ".nbc")  # what Python and numba derive from source files
RECORD_SUFFIXES = (".dist-info", ".egg-info")  # pip's notes, which a search for plugins reads
# Each event that reads a file, and which of its arguments names it.
READS = {"import": 1, "sqlite3.connect": 0, "ctypes.dlopen": 0}
COMMANDS = {"subprocess.Popen": 1, "os.system": 0}
OTHER_EVENTS = {"os.mkdir", "os.rename", *READS, *COMMANDS}  # than "open"


class FileWatch:
    """Tells the user's files from those of packages, of Python and of the run itself.

    Args:
        own_folders: the run's, in which no file is one of its sources.
        on_file: told the path of each file of the user's, with its digest or `OWN_OUTPUT`.
        on_package: told the name of each installed package.
    """

    def __init__(
        self,
        own_folders: list[Path],
        on_file: Callable[[str, str], object],
        on_package: Callable[[str], object],
    ) -> None:
        self._own_folders = tuple(f"{folder}{os.sep}" for folder in own_folders)
        self._on_file = on_file
        self._on_package = on_package
        self._read: set[str] = set()
        self._made: set[str] = set()

    def start(self) -> None:
        """Record the modules that are loaded already, and from now on every file that is used."""
        for module in list(sys.modules.values()):
            with suppress(Exception):  # an entry may be any object
                self._record_read(vars(module)["__file__"])
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            _refuse_users_bytecode(arguments[0])
        elif event not in OTHER_EVENTS:
            return
        with suppress(OSError, TypeError, ValueError):  # which would fail the user's own call
            self._record(event, arguments)

    def _record(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            path, _, flags = arguments
            if flags & os.O_TRUNC or (flags & os.O_CREAT and not os.path.exists(path)):
                self._record_made(path)
            elif not flags & os.O_WRONLY:
                self._record_read(path)
        elif event == "os.mkdir":
            if not os.path.exists(arguments[0]):
                self._record_made(arguments[0])
        elif event == "os.rename":
            self._record_made(arguments[1])
        elif event in READS:
            self._record_if_file(arguments[READS[event]])
        else:
            self._record_command(arguments[COMMANDS[event]])

    def _record_command(self, command: Any) -> None:
        parts = command if isinstance(command, list | tuple) else [command]
        for part in map(os.fsdecode, parts):
            for word in (part, *part.split()):
                if word != sys.executable:
                    self._record_if_file(word.strip("\"'"))

    def _record_if_file(self, given: Any) -> None:
        if os.path.isfile(given):
            self._record_read(given)

    def _record_made(self, given: Any) -> None:
        name = os.path.abspath(os.fsdecode(given))
        if name not in self._made and not name.startswith(self._own_folders):
            self._made.add(name)
            self._on_file(name, OWN_OUTPUT)

    def _record_read(self, given: Any) -> None:
        name = os.path.abspath(os.fsdecode(given))
        if name.startswith(self._own_folders):
            name = os.path.realpath(name)  # it may be a link to a file of the user's
        if name.endswith(".pyc"):
            name = source_from_cache(name)
        if name in self._read or name in self._made or name.startswith(self._own_folders):
            return
        self._read.add(name)  # first, since taking its digest opens it again
        path = Path(name)
        package = package_holding(path)
        if package is None and _is_users(path):
            self._on_file(name, file_digest(path))
        elif package is not None and not package.endswith(RECORD_SUFFIXES) and path.is_file():
            self._on_package(package)


def _is_users(path: Path) -> bool:
    """A file that is absent counts, since the run might go otherwise once it exists."""
    if path.suffix in COMPILED_SUFFIXES or is_in_standard_library(path):
        return False
    is_regular = path.is_file() or not path.exists()
    return is_regular and not any(map(path.is_relative_to, KERNEL_FOLDERS))


def _refuse_users_bytecode(given: object) -> None:
    """Python then compiles the source. Its bytecode can miss an edit made within a second."""
    if not isinstance(given, str) or not given.endswith(".pyc"):
        return
    with suppress(ValueError):  # it is no cache of a source file
        source = Path(source_from_cache(os.path.abspath(given)))
        if package_holding(source) is None and not is_in_standard_library(source):
            raise FileNotFoundError(given)
