"""Optima that the processes of one command share through a temporary folder, to solve each once."""

import hashlib
import json
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from uuid import uuid4

from spectrum_baselines.solvers.solution import Optimum
from spectrum_env.cell_data import cell_to_data
from spectrum_env.files.locks import locked
from spectrum_env.network import Model

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


@contextmanager
def sharing_optima(folder: Path) -> Iterator[None]:
    """Within this context, `known_optimum` looks in the folder first, and leaves its work there."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def solved_once(cell: Model, price_levels: int | None, solve: Callable[[], Optimum]) -> Optimum:
    """The shared optimum. If another process is solving it, this one waits."""
    path = _path(cell, price_levels)
    if path is None:
        return solve()
    with ExitStack() as turn:
        with suppress(OSError):  # on a full disk, not even the lock can be made
            turn.enter_context(locked(path.with_suffix(".lock")))
        if not path.exists():
            optimum = solve()
            _write(optimum, path)
            return optimum
    with path.open("rb") as file:
        return pickle.load(file)


def share(optimum: Optimum) -> None:
    """Leave an optimum in the folder, though this process knew it beforehand."""
    path = _path(optimum.cell, optimum.price_levels)
    if path is not None and not path.exists():
        solved_once(optimum.cell, optimum.price_levels, lambda: optimum)


def _path(cell: Model, price_levels: int | None) -> Path | None:
    folder = _folder.get()
    if folder is None:
        return None
    try:
        problem = json.dumps([cell_to_data(cell), price_levels])
    except ValueError:  # its demand is a function, so it is no run's cell
        return None
    return folder / f"optimum-{hashlib.sha256(problem.encode()).hexdigest()[:32]}.pickle"


def _write(optimum: Optimum, path: Path) -> None:
    optimum._prepare_for_scoring()
    partial = path.with_suffix(f".{uuid4().hex}")  # its own, for a disk without locks
    with suppress(OSError):  # on a full disk, each process solves it for itself
        with partial.open("wb") as file:
            pickle.dump(optimum, file, pickle.HIGHEST_PROTOCOL)
        partial.replace(path)
    partial.unlink(missing_ok=True)
