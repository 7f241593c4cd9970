"""Compilation with numba, cached on disk wherever a cache can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    # NumPy's error model drops the test for zero before each division.
    try:
        return cast(Function, numba.njit(function, cache=True, error_model="numpy"))
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return cast(Function, numba.njit(function, error_model="numpy"))


def inlined(function: Function) -> Function:
    """For the parts of hot loops. They are compiled, and cached, within their callers."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))
