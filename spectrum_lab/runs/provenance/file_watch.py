"""Recording the files that a run's processes read, through Python's audit events.

That covers code however it is loaded, configuration files, and scripts handed to a subprocess.
"""

import os
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from spectrum_lab.runs.provenance.sources import CODE_SUFFIXES, file_digest, package_holding

SYSTEM_FOLDERS = ("/dev", "/etc", "/lib", "/lib64", "/proc", "/run", "/sys", "/usr", "/var")
_watches: list["FileWatch"] = []  # at most one, since an audit hook cannot be removed


def watch_files(watch: "FileWatch") -> None:
    """Record the modules that are loaded already, and from now on every file that is read."""
    if _watches:
        return
    _watches.append(watch)
    for module in list(sys.modules.values()):
        with suppress(Exception):  # an entry may be any object
            watch.record(vars(module)["__file__"])
    sys.addaudithook(watch.hear)


class FileWatch:
    """Tells the user's files from those of packages, of the system and of the run itself.

    Args:
        start: when the run began, in seconds since the epoch.
        own_folders: the run's, in which no file is one of its sources.
        on_file: told the path and the digest of each file of the user's.
        on_package: told the name of each installed package.
    """

    def __init__(
        self,
        start: float,
        own_folders: list[Path],
        on_file: Callable[[str, str], None],
        on_package: Callable[[str], None],
    ) -> None:
        self._start = start
        self._on_file = on_file
        self._on_package = on_package
        self._current_folder = Path.cwd()
        self._temporary = Path(tempfile.gettempdir())
        self._ignored = (*own_folders, Path(sysconfig.get_path("stdlib")))
        self._seen: set[str] = set()

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            path, _, flags = arguments
            if not flags & (os.O_WRONLY | os.O_RDWR):
                self.record(path)
        elif event == "import":  # which names a file only for a compiled module
            self.record(arguments[1])
        elif event in ("subprocess.Popen", "os.system"):
            self._record_command(arguments[1] if event == "subprocess.Popen" else arguments[0])

    def _record_command(self, command: Any) -> None:
        with suppress(TypeError, ValueError):
            parts = command if isinstance(command, list | tuple) else [command]
            for part in map(os.fsdecode, parts):
                for word in (part, *part.split()):
                    if os.path.isfile(word):
                        self.record(word)

    def record(self, given: Any) -> None:
        """It never raises, since an error here would fail the user's own call."""
        with suppress(OSError, TypeError, ValueError):
            name = os.path.abspath(os.fsdecode(given))
            if name.endswith(".pyc") and "__pycache__" in name:
                name = source_from_cache(name)
            if name not in self._seen:
                self._seen.add(name)  # first, since taking its digest opens it again
                self._record_new(Path(name))

    def _record_new(self, path: Path) -> None:
        package = package_holding(path)
        if package is not None and path.suffix in CODE_SUFFIXES:
            self._on_package(package)
        elif package is None and self._is_users(path):
            self._on_file(str(path), file_digest(path))

    def _is_users(self, path: Path) -> bool:
        if any(map(path.is_relative_to, self._ignored)):
            return False
        # What was written since the run began is its own output, unless it is the user's code.
        is_new = path.exists() and path.stat().st_mtime >= self._start
        is_in_project = path.is_relative_to(self._current_folder)
        if path.suffix in CODE_SUFFIXES:
            is_generated = is_new and not is_in_project and path.is_relative_to(self._temporary)
            return path.is_file() and not is_generated
        if is_new or (path.exists() and not path.is_file()):
            return False
        if is_in_project:
            path = path.relative_to(self._current_folder)
        elif any(map(path.is_relative_to, (*SYSTEM_FOLDERS, sys.prefix, sys.base_prefix))):
            return False
        is_in_cache = any(part.startswith((".", "__pycache__")) for part in path.parent.parts)
        return not is_in_cache and path.suffix not in (".nbi", ".nbc")  # numba's cache
