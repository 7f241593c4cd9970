"""baselines.json: the baselines of a folder's scenarios, kept because some take long to solve.

Each model's are also kept in the user's cache, for other folders. All of it is derived from the
models and our code, so whatever is damaged or out of date is simply solved again.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import platformdirs

from spectrum_env.cell_data import cell_to_data
from spectrum_env.envs.task import Task
from spectrum_env.files.stored import write_whole
from spectrum_env.network import Model
from spectrum_lab.results.leaderboard import Standing
from spectrum_lab.results.standings import baseline_standings
from spectrum_lab.runs.provenance.sources import package_digest
from spectrum_lab.runs.record import parse_stored

FORMAT_VERSION = 1
BASELINES_FILE = "baselines.json"
CACHE_VARIABLE = "SPECTRUM_CACHE_DIR"
Lines = dict[str, list[Standing]]  # by a digest of the problem and of the code that solves it


class StoredBaselines:
    """Reads those of several folders, and finds the rest when they are first asked for."""

    def __init__(self, *folders: Path) -> None:
        self._lines: Lines = {}
        for folder in folders:
            self._lines |= _read(folder / BASELINES_FILE)

    def of(
        self, scenario: str, cell: Model, price_levels: int | None, observe_phase: bool
    ) -> list[Standing]:
        """A line for each baseline, starting with the optimum."""
        key = _key(cell, price_levels, observe_phase)
        if not self._knows(key):
            self._lines[key] = _solved(cell, price_levels, observe_phase)
        return [replace(line, scenario=scenario) for line in self._lines[key]]

    def slow_work(
        self, cells: Iterable[Model], price_levels: int | None, observe_phase: bool
    ) -> list[Callable[[], object]]:
        """For other processes: calls that put in the cache whatever would take seconds to solve."""
        calls: list[Callable[[], object]] = []
        for cell in cells:
            task = Task(cell, observe_phase=observe_phase)
            is_slow = task.is_network or task.hides_phase
            if is_slow and not self._knows(_key(cell, price_levels, observe_phase)):
                calls.append(partial(_solved, cell, price_levels, observe_phase))
        return calls if calls and _has_cache() else []

    def _knows(self, key: str) -> bool:
        if key not in self._lines:
            self._lines |= _read(_cache_folder() / f"{key}.json")
        return key in self._lines

    def write(self, folder: Path) -> None:
        _write(folder / BASELINES_FILE, self._lines)


def _solved(cell: Model, price_levels: int | None, observe_phase: bool) -> list[Standing]:
    key = _key(cell, price_levels, observe_phase)
    lines = baseline_standings("", cell, price_levels, observe_phase)
    if _has_cache():
        with suppress(OSError):
            _write(_cache_folder() / f"{key}.json", {key: lines})
    return lines


def _cache_folder() -> Path:
    chosen = os.environ.get(CACHE_VARIABLE)
    return Path(chosen or platformdirs.user_cache_dir("spectrum-env", appauthor=False), "baselines")


def _has_cache() -> bool:
    with suppress(OSError):
        _cache_folder().mkdir(parents=True, exist_ok=True)
    return os.access(_cache_folder(), os.W_OK)


def _key(cell: Model, price_levels: int | None, observe_phase: bool) -> str:
    return _digest([cell_to_data(cell), price_levels, observe_phase, _code_digest()])


def _write(path: Path, lines: Lines) -> None:
    plain = {key: list(map(asdict, each)) for key, each in lines.items()}
    data = {"format_version": FORMAT_VERSION, "lines": plain, "digest": _digest(plain)}
    write_whole(path, json.dumps(data).encode())


def _read(path: Path) -> Lines:
    with suppress(KeyError, OSError, TypeError, ValueError):
        data = parse_stored(path.read_bytes(), path, FORMAT_VERSION)
        if data["digest"] == _digest(data["lines"]):
            return {key: list(map(_standing, lines)) for key, lines in data["lines"].items()}
    return {}


def _standing(fields: dict[str, Any]) -> Standing:
    line = Standing(**fields)
    if line.interval is None:
        return line
    low, high = line.interval  # a list, in JSON
    return replace(line, interval=(low, high))


def _digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:32]


@cache
def _code_digest() -> list[str]:
    return [package_digest(name) for name in ("spectrum_env", "spectrum_baselines", "spectrum_lab")]
