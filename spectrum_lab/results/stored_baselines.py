"""baselines.json: the baselines of a folder's scenarios, kept because some take long to solve.

It is derived from the other files, so whatever is damaged or out of date is simply solved again.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

from spectrum_env.cell_data import cell_to_data
from spectrum_env.files.stored import write_whole
from spectrum_env.network import Model
from spectrum_lab.results.leaderboard import Standing
from spectrum_lab.results.standings import baseline_standings
from spectrum_lab.runs.provenance.sources import package_digest
from spectrum_lab.runs.record import parse_stored

FORMAT_VERSION = 1
BASELINES_FILE = "baselines.json"


class StoredBaselines:
    """Reads those of several folders, and solves the rest when they are first asked for."""

    def __init__(self, *folders: Path) -> None:
        self._lines: dict[str, list[Standing]] = {}
        for folder in folders:
            with suppress(KeyError, OSError, ValueError):
                self._lines |= _read(folder / BASELINES_FILE)

    def of(
        self, scenario: str, cell: Model, price_levels: int | None, observe_phase: bool
    ) -> list[Standing]:
        """A line for each baseline, starting with the optimum."""
        key = _digest([cell_to_data(cell), price_levels, observe_phase, _solvers_digest()])
        if key not in self._lines:
            self._lines[key] = baseline_standings(scenario, cell, price_levels, observe_phase)
        return [replace(line, scenario=scenario) for line in self._lines[key]]

    def write(self, folder: Path) -> None:
        lines = {key: list(map(asdict, lines)) for key, lines in self._lines.items()}
        data = {"format_version": FORMAT_VERSION, "lines": lines, "digest": _digest(lines)}
        write_whole(folder / BASELINES_FILE, json.dumps(data).encode())


def _read(path: Path) -> dict[str, list[Standing]]:
    data = parse_stored(path.read_bytes(), path, FORMAT_VERSION)
    if data["digest"] != _digest(data["lines"]):
        return {}
    return {key: list(map(_standing, lines)) for key, lines in data["lines"].items()}


def _standing(fields: dict[str, Any]) -> Standing:
    line = Standing(**fields)
    if line.interval is None:
        return line
    low, high = line.interval  # a list, in JSON
    return replace(line, interval=(low, high))


def _digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:32]


@cache
def _solvers_digest() -> str:
    return package_digest("spectrum_env") + package_digest("spectrum_baselines")
