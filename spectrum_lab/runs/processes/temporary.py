"""A temporary folder that is removed even if its owner is killed.

Run as a program, this file is the guard that removes it. It imports only Python's own library.
"""

import errno
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

REMOVAL_SECONDS = 10  # for a dying run to let go of its files
FULL_ERRORS = (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC))
FULL_BYTES = 1_000_000  # a disk with less than this free counts as full


@contextmanager
def temporary_folder(within: Path | None = None) -> Iterator[Path]:
    """If it lies `within` another of these, it needs no guard of its own."""
    with naming_a_full_disk():
        folder = Path(tempfile.mkdtemp(prefix="spectrum-env-", dir=within)).resolve()
    with ExitStack() as leaving:
        if within is None:
            command = [sys.executable, "-I", "-S", __file__, str(folder)]
            guard = leaving.enter_context(start_apart(command))
            leaving.callback(guard.kill)
        leaving.callback(shutil.rmtree, folder, ignore_errors=True)
        yield folder


def start_apart(
    command: list[str], variables: dict[str, str] | None = None, folder: Path | None = None
) -> "subprocess.Popen[bytes]":
    """Start a program that Ctrl-C does not reach, and whose input closes when this process ends."""
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=variables,
        cwd=folder,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def full_disk_cause() -> str:
    return (
        f"the disk of the temporary folder {tempfile.gettempdir()} is full; free some space, or "
        "name another folder in the environment variable TMPDIR"
    )


def is_temporary_disk_full() -> bool:
    return shutil.disk_usage(tempfile.gettempdir()).free < FULL_BYTES


@contextmanager
def naming_a_full_disk() -> Iterator[None]:
    """For code that writes only to temporary folders."""
    try:
        yield
    except OSError as error:
        if error.errno in FULL_ERRORS:
            raise OSError(full_disk_cause()) from error
        raise


def _guard(folder: Path) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Slurm sends it to every process of a job
    sys.stdin.read()
    deadline = time.monotonic() + REMOVAL_SECONDS
    while folder.exists() and time.monotonic() < deadline:
        shutil.rmtree(folder, ignore_errors=True)
        time.sleep(0.1)


if __name__ == "__main__":
    _guard(Path(sys.argv[1]))
