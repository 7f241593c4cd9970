"""What every file that we store shares: it is written whole, and carries a format version."""

import os
from os import PathLike
from pathlib import Path
from uuid import uuid4


def write_whole(path: str | PathLike[str], content: bytes) -> None:
    """Replace a file at one stroke: a crash or a full disk leaves the old one as it was."""
    target = Path(path)
    partial = target.with_name(f".{uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(target)) from None
    finally:
        partial.unlink(missing_ok=True)


def check_version(path: str | PathLike[str], stored: object, known: int) -> None:
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if version is None:
        raise ValueError(f"{path} was not written by spectrum-env: it has no format_version")
    if version not in range(1, known + 1):
        raise ValueError(
            f"{path} has format version {version!r}, and this spectrum-env reads up to {known}; "
            "upgrade spectrum-env"
        )
