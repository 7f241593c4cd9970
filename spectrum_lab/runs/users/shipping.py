"""Taking a user's agent to a cluster, with the files and the variables that it names."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from spectrum_lab.runs.processes.launching import Surroundings
from spectrum_lab.runs.provenance.own_code import OwnCode, might_be_a_name
from spectrum_lab.runs.provenance.sources import is_in_standard_library, package_holding
from spectrum_lab.runs.record import RUN_FILE
from spectrum_lab.runs.users.inspection import Description
from spectrum_lab.runs.users.loading import file_named_by
from spectrum_lab.runs.users.packing import NamedAgent, PackedAgent

MOST_DATA_BYTES = 100_000_000  # beside the source files
NOT_THE_SCRIPTS = ("pyvenv.cfg", "comparison.json", RUN_FILE)  # which mark a folder as another's


@dataclass(frozen=True)
class Shipment:
    """Its paths are text, and start from the command's folder, so that they suit any system.

    Attributes:
        folder: the command's current folder.
        folder_names: the names within that path.
        folder_inode: tells that folder from a copy at the same path on another disk.
        files: the content of each.
        search_path: the user's own folders from which modules are imported.
        code: tells which of a worker's variables the agent names.
        variables: those that it names, with the command's values. They are never written to disk.
    """

    agent: PackedAgent
    folder: str
    folder_names: tuple[str, ...]
    folder_inode: int
    files: dict[str, bytes]
    search_path: list[str]
    code: OwnCode
    variables: dict[str, str]

    @classmethod
    def of(cls, agent: PackedAgent, description: Description, settings: object) -> "Shipment":
        code = description.code
        if isinstance(agent, NamedAgent) and (file := file_named_by(agent.name)):
            agent = NamedAgent(f"{_from_here(file)}:{agent.name.rpartition(':')[2]}")
        modules = {name: Path(file) for name, file in code.files.items() if _is_users(Path(file))}
        folders = [*map(Path, Surroundings.here().search_path), *_import_roots(modules)]
        data = _data_files(modules, code.texts | set(_strings_in(settings)), description.files_read)
        return cls(
            agent=agent,
            folder=str(Path.cwd()),
            folder_names=Path.cwd().parts[1:],
            folder_inode=Path.cwd().stat().st_ino,
            files={_from_here(path): path.read_bytes() for path in [*modules.values(), *data]},
            search_path=[_from_here(each) for each in folders if _is_users(each / "module.py")],
            code=code,
            variables=code.named_variables(os.environ),
        )

    def unpack(self, temporary: Path) -> tuple[Surroundings, Path]:
        """Where to run on this worker, and the folder that holds the project's files.

        If the worker shares the command's disk, that is the command's own folder.
        """
        folder = project = Path(self.folder)
        if not self._is_on_this_disk():
            project = temporary / "project"
            folder = project.joinpath(*self.folder_names)
            folder.mkdir(parents=True)
            for name, content in self.files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
        here = Surroundings.here()
        search_path = [os.path.normpath(folder / each) for each in self.search_path]
        named = self.code.named_variables(here.variables)
        variables = {name: value for name, value in here.variables.items() if name not in named}
        variables |= self.variables
        return Surroundings(folder, search_path + here.search_path, variables), project

    def _is_on_this_disk(self) -> bool:
        """Only code is compared, since on a shared disk the runs may be changing other files."""
        folder = Path(self.folder)
        code = {name: content for name, content in self.files.items() if name.endswith(".py")}
        with suppress(OSError):
            is_same_folder = folder.stat().st_ino == self.folder_inode
            return is_same_folder and all((folder / n).read_bytes() == code[n] for n in code)
        return False


def _from_here(path: Path) -> str:
    """On Windows, a path on another drive is taken as if it were on this one."""
    on_this_drive = Path(Path.cwd().anchor, *path.parts[1:])
    return Path(os.path.relpath(on_this_drive)).as_posix()


def _is_users(path: Path) -> bool:
    return package_holding(path) is None and not is_in_standard_library(path)


def _import_roots(modules: dict[str, Path]) -> Iterator[Path]:
    """The folder that each was imported from. An editable install need not put it on the path."""
    for name, path in modules.items():
        depth = name.count(".") + (path.stem == "__init__")
        yield path.parents[depth]


def _data_files(modules: dict[str, Path], texts: Iterable[str], read: Iterable[str]) -> list[Path]:
    """What was read on import, the rest of each package, and whatever a string names.

    If there is too much, the smallest files go first.
    """
    bases = {Path.cwd(), *(path.parent for path in modules.values())}
    named = {path.parent for path in modules.values() if path.stem == "__init__"}
    for text in texts:
        named.update(base / name for name in _paths_meant_by(text) for base in bases)
    found = {path for path in map(Path, read) if any(map(path.is_relative_to, bases))}
    for place in named:
        found.update(_files_at(place))
    chosen = []
    room = MOST_DATA_BYTES
    for size, path in sorted((path.stat().st_size, path) for path in found if path.is_file()):
        room -= size
        if room >= 0 and os.access(path, os.R_OK):
            chosen.append(path)
    return chosen


def _paths_meant_by(text: str) -> list[str]:
    """It may be a path, the name of a module, or the start of either, as in "configs/run_"."""
    if os.path.isabs(text) or not might_be_a_name(text):
        return []
    names = [text, f"{text}.py", text.rstrip(".")]
    if not os.path.splitext(text)[1]:
        names.append(os.path.dirname(text))
    return list(filter(might_be_a_name, names))


def _files_at(place: Path) -> Iterator[Path]:
    if os.path.isfile(place):
        yield place
    for folder, subfolders, names in os.walk(place):
        if Path(folder).name == "__pycache__" or any(name in names for name in NOT_THE_SCRIPTS):
            subfolders.clear()
        else:
            yield from (Path(folder, name) for name in names)


def _strings_in(settings: object) -> Iterator[str]:
    if isinstance(settings, str):
        yield settings
    elif isinstance(settings, dict | list | tuple):
        for each in settings.values() if isinstance(settings, dict) else settings:
            yield from _strings_in(each)
