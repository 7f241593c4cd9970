"""Writing a run's folder so that it is either whole or absent."""

import os
import shutil
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from uuid import uuid4

from spectrum_env.files.stored import write_whole
from spectrum_lab.runs.record import RUN_FILE

PARTIAL = ".partial"


def check_free(folder: Path, overwrite: bool) -> None:
    """Fail now, not after training, if a run could not be written here."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        if not (folder / RUN_FILE).is_file():
            raise FileExistsError(f"{folder} exists and is not a run; choose a new or empty folder")
        if not overwrite:
            raise FileExistsError(f"{folder} already holds a run; choose another, or --overwrite")
    if folder.resolve() == Path.cwd().resolve():
        raise ValueError("a run needs a folder of its own, not the current one")
    _new_partial(folder.resolve()).rmdir()


def next_free(folder: Path) -> Path:
    """The folder itself if it does not exist, else the first free one with a number added."""
    if not folder.exists():
        return folder
    numbered = (folder.with_name(f"{folder.name}-{number}") for number in count(2))
    return next(path for path in numbered if not path.exists())


def _new_partial(folder: Path) -> Path:
    partial = folder.with_name(f".{uuid4().hex}{PARTIAL}")
    try:
        partial.mkdir(parents=True)
    except OSError as error:
        error.filename = str(folder)  # the name that the user knows
        raise
    return partial


def write_folder(folder: Path, files: Mapping[str, bytes], overwrite: bool = False) -> None:
    """Build the folder under another name, then rename it."""
    folder = folder.resolve()
    partial = _new_partial(folder)
    try:
        for name, content in files.items():
            if not (partial / name).resolve().is_relative_to(partial):
                raise ValueError(f"the file name {name!r} would leave the run's folder")
            (partial / name).parent.mkdir(parents=True, exist_ok=True)
            write_whole(partial / name, content)
    except BaseException as error:
        shutil.rmtree(partial, ignore_errors=True)
        if isinstance(error, OSError):
            error.filename = str(folder)
        raise

    replaced = None
    if overwrite and (folder / RUN_FILE).is_file():
        replaced = folder.rename(next_free(folder.with_name(f"{folder.name}-replaced")))
    elif folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
    try:
        os.rename(partial, folder)
    except OSError:
        kept = partial.rename(next_free(folder))
        raise FileExistsError(f"{folder} was taken meanwhile, so this run is in {kept}") from None
    if replaced is not None:
        for path in replaced.iterdir():  # whatever the user kept beside the old run stays
            if not (folder / path.name).exists():
                path.rename(folder / path.name)
        shutil.rmtree(replaced)


def remove_partials(parent: Path) -> None:
    """Clear what killed writers left behind. The caller holds the folder's lock."""
    for path in parent.glob(f".*{PARTIAL}"):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
