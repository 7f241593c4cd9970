"""comparison.json: which runs a comparison consists of."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from spectrum_env.files.stored import write_whole
from spectrum_lab.results.suite import Request
from spectrum_lab.runs.record import DamagedFileError, parse_stored

FORMAT_VERSION = 3
PLAN_FILE = "comparison.json"
RUNS_FOLDER = "runs"


@dataclass
class Entry:
    """One run of the plan.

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
class Plan:
    """The content of comparison.json: what the last command asked for.

    A default folder is named by a digest of the plan's `repr`, so a change to these fields stops
    an interrupted command from finding its folder again.
    """

    cells: dict[str, dict[str, Any]]
    price_levels: int | None
    observe_phase: bool
    entries: list[Entry]
    swept_field: str | None = None
    swept: dict[str, list[Any]] = field(default_factory=dict)  # each cell's scenario and value
    suite: Request | None = None  # from format 3

    def write(self, folder: Path) -> None:
        data = {"format_version": FORMAT_VERSION, **asdict(self)}
        write_whole(folder / PLAN_FILE, json.dumps(data, indent=1).encode())

    @classmethod
    def read(cls, folder: Path) -> "Plan":
        path = folder / PLAN_FILE
        data = parse_stored(path.read_bytes(), path, FORMAT_VERSION)
        try:
            entries = [Entry(**entry) for entry in data["entries"]]
            if any(_leaves_the_folder(entry.folder) for entry in entries):
                raise ValueError("a run lies outside the folder")
            suite = Request(**data["suite"]) if data.get("suite") else None
            return cls(
                cells=data["cells"],
                price_levels=data["price_levels"],
                observe_phase=data["observe_phase"],
                entries=entries,
                swept_field=data.get("swept_field"),  # format 1 had no sweeps
                swept=data.get("swept", {}),
                suite=suite,
            )
        except (KeyError, TypeError, ValueError) as error:
            raise DamagedFileError(f"{path} is damaged: {error!r}") from None


def _leaves_the_folder(name: str) -> bool:
    return Path(name).name != name or name == ".."
