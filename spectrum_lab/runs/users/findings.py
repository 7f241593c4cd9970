"""What the processes of a run find out about it, as lines that each appends to one file."""

import json
from enum import StrEnum, auto
from pathlib import Path
from typing import Any

FINDINGS_FILE = "findings.jsonl"


class Kind(StrEnum):
    """Each comment says what such a finding holds."""

    BUILT = auto()  # the `Form` of an environment that was made from the run's id
    STEPPED = auto()  # the `Form` of an environment in which the run's task was stepped
    OTHER_TASK = auto()  # nothing; steps were taken in a task that is not the run's
    UNKNOWN_REGRET = auto()  # nothing; some steps had decisions that could not be priced
    WRAPPER = auto()  # the name of a wrapper that may change observations or actions
    FILE = auto()  # the path and the digest of a file of the user's that was read
    PACKAGE = auto()  # the name of an installed package that was imported


class Findings:
    def __init__(self, scratch: Path) -> None:
        self._path = scratch / FINDINGS_FILE
        self._added: set[tuple[object, ...]] = set()

    def add(self, kind: Kind, *values: str | int | None) -> None:
        finding = (kind, *values)
        if finding not in self._added:
            self._added.add(finding)
            with self._path.open("a") as file:
                file.write(json.dumps(finding) + "\n")

    def of(self, kind: Kind) -> list[tuple[Any, ...]]:
        """The values of each distinct finding of this kind, from all processes, oldest first."""
        if not self._path.exists():
            return []
        *whole_lines, _ = self._path.read_text().split("\n")
        findings = map(json.loads, whole_lines)
        return list(dict.fromkeys(tuple(values) for name, *values in findings if name == kind))
