"""Agents' settings as plain data. The tuned ones are kept in settings.toml."""

import tomllib
from importlib.resources import files
from os import PathLike, fspath
from typing import Any

import numpy as np


def default_settings(agent: str) -> dict[str, Any]:
    text = files("spectrum_agents").joinpath("settings.toml").read_text("utf-8")
    return tomllib.loads(text)[agent]


def as_plain_data(value: object) -> object:
    """With Python's own numbers, lists and strings in place of NumPy's values and of paths."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, PathLike):
        return fspath(value)
    if type(value) is dict:
        return {key: as_plain_data(each) for key, each in value.items()}
    if type(value) is list:
        return [as_plain_data(each) for each in value]
    if type(value) is tuple:
        return tuple(as_plain_data(each) for each in value)
    return value
