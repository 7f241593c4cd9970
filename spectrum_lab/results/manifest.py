"""comparison.json, which says what runs a comparison consists of, and the lock on its folder.

That file is one JSON object, with its `format_version` and a key for each field of `Manifest`. So
it holds the cells, any sweep or suite, the agents' tracks, each run's folder and error, and how
many runs were reused. A benchmark's file names its version of the suite, and is always checked
against that version's definition.
"""

import hashlib
import json
import warnings
from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import filelock

from spectrum_env import checks
from spectrum_env.files.locks import locked
from spectrum_env.files.stored import write_whole
from spectrum_lab.results.suite import SUITES, Request
from spectrum_lab.results.tracks import TRACKS
from spectrum_lab.runs import folders
from spectrum_lab.runs.record import DamagedFileError, parse_stored

FORMAT_VERSION = 5
MANIFEST_FILE = "comparison.json"
RUNS_FOLDER = "runs"
LOCK_FILE = ".lock"


@dataclass
class Entry:
    """One run of the manifest.

    Attributes:
        agent: the agent's label.
        scenario: the name of its cell.
        seed: the run's seed.
        folder: the name of the run's folder within runs/.
        error: why the run has no result, if it was tried.
    """

    agent: str
    scenario: str
    seed: int
    folder: str
    error: str | None = None


@dataclass
class Manifest:
    """The content of comparison.json: what the last command asked for."""

    cells: dict[str, dict[str, Any]]
    price_levels: int | None
    observe_phase: bool
    entries: list[Entry]
    swept_field: str | None = None
    swept: dict[str, list[Any]] = field(default_factory=dict)  # each cell's scenario and value
    suite: Request | None = None  # from format 3
    reused: int = field(default=0, repr=False)  # the runs that it found finished; from format 5

    def digest(self) -> str:
        """It names a default folder, so an interrupted command must get the same one again.

        A change to the fields would change it. So would this class's name, which is kept out.
        """
        text = repr(self).replace(type(self).__name__, "Plan", 1)
        return hashlib.sha256(text.encode()).hexdigest()[:8]

    def write(self, folder: Path) -> None:
        data = {"format_version": FORMAT_VERSION, **asdict(self)}
        write_whole(folder / MANIFEST_FILE, json.dumps(data, indent=1).encode())

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / MANIFEST_FILE
        data = parse_stored(path.read_bytes(), path, FORMAT_VERSION)
        try:
            entries = [Entry(**entry) for entry in data["entries"]]
            for entry in entries:
                _check_entry(entry, data["cells"])
            suite = Request(**data["suite"]) if data.get("suite") else None
            if suite is not None:
                checks.integer("the suite's version", suite.version, 1)
                for track in suite.tracks.values():
                    checks.choice("track", track, TRACKS)
            manifest = cls(
                cells=data["cells"],
                price_levels=data["price_levels"],
                observe_phase=data["observe_phase"],
                entries=entries,
                swept_field=data.get("swept_field"),  # format 1 had no sweeps
                swept=data.get("swept", {}),
                suite=suite,
                reused=checks.integer("reused", data.get("reused", 0), 0),
            )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise DamagedFileError(f"{path} is damaged: {error!r}") from None
        if suite is not None and suite.version not in SUITES:
            raise ValueError(
                f"{path} is of version {suite.version!r} of the suite, which is unknown to this "
                "spectrum-env; upgrade it"
            )
        return manifest


def _check_entry(entry: Entry, scenarios: Container[str]) -> None:
    if Path(entry.folder).name != entry.folder or entry.folder == "..":
        raise ValueError("a run lies outside the folder")
    if entry.scenario not in scenarios:
        raise ValueError(f"a run is of the scenario {entry.scenario!r}, which has no cell")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, which the system frees however the process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    has_files = any(not path.name.startswith(".") for path in folder.iterdir())
    if (folder / MANIFEST_FILE).exists():
        with suppress(DamagedFileError):
            Manifest.read(folder)  # refuses a newer format before anything is written
    elif has_files:
        raise FileExistsError(f"{folder} holds other files; choose a new or empty folder")
    with ExitStack() as holding:
        try:
            is_locked = holding.enter_context(locked(folder / LOCK_FILE, wait=False))
        except filelock.Timeout:
            raise BlockingIOError(f"another command is writing to {folder}; wait for it") from None
        if not is_locked:
            warnings.warn(
                f"the disk of {folder} has no locks, so take care that no other command writes to "
                "that folder meanwhile",
                stacklevel=2,
            )
        folders.remove_partials(folder / RUNS_FOLDER)
        yield
