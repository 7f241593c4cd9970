"""The agent file: a NumPy .npz archive of plain arrays, with a JSON text in its entry `header`."""

import io
import json
import os
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 1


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


def check_version(path: str | PathLike[str], stored: Any, known: int) -> None:
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if version is None:
        raise ValueError(f"{path} was not written by spectrum-env: it has no format_version")
    if version != known:
        raise ValueError(
            f"{path} has format version {version}, and this spectrum-env reads version {known}; "
            "upgrade spectrum-env"
        )


def write(path: str | PathLike[str], header: dict[str, Any], arrays: dict[str, Any]) -> None:
    try:
        text = json.dumps({"format_version": FORMAT_VERSION, **header})
    except TypeError as error:
        raise ValueError(f"only plain values can be saved as settings: {error}") from None
    buffer = io.BytesIO()
    np.savez_compressed(buffer, header=np.array(text), **arrays)
    write_whole(path, buffer.getvalue())


def read(path: str | PathLike[str]) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    with open(path, "rb") as file:
        try:
            arrays = dict(np.load(file, allow_pickle=False))
            header = json.loads(str(arrays.pop("header")))
        except (EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile, zlib.error):
            raise ValueError(f"{path} is not a saved spectrum-env agent, or is damaged") from None
    check_version(path, header, FORMAT_VERSION)
    return header, arrays
