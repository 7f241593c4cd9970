"""Writing a run's folder. It counts as finished only once it has run.json, which comes last."""

import os
import shutil
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from uuid import uuid4

from spectrum_env.files.stored import write_whole
from spectrum_lab.runs.record import RUN_FILE

PARTIAL = ".partial"
LOG_FILE = "output.log"  # of a user's code


def check_free(folder: Path, overwrite: bool) -> None:
    """Fail now, not after training, if a run could not be written here."""
    is_taken = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    if is_taken and not _is_unfinished(folder):
        if not (folder / RUN_FILE).is_file():
            raise FileExistsError(f"{folder} exists and is not a run; choose a new or empty folder")
        if not overwrite:
            raise FileExistsError(
                f"{folder} already holds a run; choose another folder, or replace the run with "
                "--overwrite"
            )
    if folder.resolve() == Path.cwd().resolve():
        raise ValueError("a run needs a folder of its own, not the current one")
    new_partial(folder.resolve()).rmdir()


def _is_unfinished(folder: Path) -> bool:
    return (folder / LOG_FILE).is_file() and not (folder / RUN_FILE).exists()


def workplace_for(folder: Path) -> Path:
    """Where a run may write as it goes: its own folder, unless that holds a run to be replaced.

    What an unfinished run left there is set aside, so that a script cannot resume from it.
    """
    folder = folder.resolve()
    if _is_unfinished(folder):
        folder.rename(next_free(folder.with_name(f"{folder.name}-unfinished")))
    is_taken = (folder / RUN_FILE).exists()
    return next_free(folder.with_name(f"{folder.name}-new")) if is_taken else folder


def next_free(folder: Path) -> Path:
    """The folder itself if it does not exist, else the first free one with a number added."""
    return next(path for path in numbered(folder) if not path.exists())


def numbered(folder: Path) -> Iterator[Path]:
    yield folder
    for number in count(2):
        yield folder.with_name(f"{folder.name}-{number}")


def new_partial(folder: Path) -> Path:
    partial = folder.with_name(f".{uuid4().hex}{PARTIAL}")
    try:
        partial.mkdir(parents=True)
    except OSError as error:
        error.filename = str(folder)  # the name that the user knows
        raise
    return partial


def write_folder(
    folder: Path, files: Mapping[str, bytes], overwrite: bool = False, workplace: Path | None = None
) -> None:
    """Build the folder under another name, then rename it.

    If the run has been writing in a `workplace`, the files join those that are there.
    """
    folder = folder.resolve()
    if workplace is not None and workplace.is_dir():
        partial = workplace.resolve()
        _write_files(partial, files, folder)
        if partial == folder:
            return
    else:
        partial = new_partial(folder)
        try:
            _write_files(partial, files, folder)
        except BaseException:
            shutil.rmtree(partial, ignore_errors=True)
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
        raise FileExistsError(
            f"something else was written to {folder} during the training, so this run is in {kept}"
        ) from None
    if replaced is not None:
        for path in replaced.iterdir():  # whatever the user kept beside the old run stays
            if not (folder / path.name).exists():
                path.rename(folder / path.name)
        shutil.rmtree(replaced)


def _write_files(folder: Path, files: Mapping[str, bytes], known_as: Path) -> None:
    try:
        for name in sorted(files, key=lambda name: name == RUN_FILE):
            if not (folder / name).resolve().is_relative_to(folder):
                raise ValueError(f"the file name {name!r} would leave the run's folder")
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_whole(folder / name, files[name])
    except OSError as error:
        error.filename = str(known_as)
        raise


def files_in(folder: Path) -> dict[str, bytes]:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def remove_partials(parent: Path) -> None:
    """Clear what killed writers left behind. The caller holds the folder's lock."""
    for path in parent.glob(f".*{PARTIAL}"):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
