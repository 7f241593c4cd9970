"""The agent file: a NumPy .npz archive of plain arrays, with a JSON text in its entry `header`.

The header has the agent's name, seed, steps, settings and spaces. The file contains no pickle. For
an agent from Stable-Baselines3, the arrays are the weights, without the optimiser or the replay
buffer.

The header's `format_version` is 4 for `bid-price`. For other agents it is 3 with the vector
observations of a hidden load, 2 in a network, and otherwise 1.
"""

import io
import json
import zipfile
import zlib
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spectrum_env.files.stored import check_version, write_whole

FORMAT_VERSION = 4  # the newest; a file is written in the lowest version that can hold it


def unstorable(settings: dict[str, Any]) -> list[str]:
    """The settings that would not come back from JSON as they are, but for tuples as lists."""
    return [name for name, value in settings.items() if not _is_plain(value)]


def _is_plain(value: object) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_plain(each) for key, each in value.items())
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, int | float | str)


def write(path: str | PathLike[str], header: dict[str, Any], arrays: dict[str, Any]) -> None:
    text = json.dumps(header)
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
