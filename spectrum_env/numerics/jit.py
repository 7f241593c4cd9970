"""Compilation with numba, cached on disk wherever a cache can be written."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from spectrum_env import status_line
from spectrum_env.numerics.cache import SafeCache

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    # NumPy's error model drops the test for zero before each division.
    dispatcher = numba.njit(function, error_model="numpy")
    with suppress(RuntimeError, OSError):  # no folder can be written
        dispatcher._cache = SafeCache(function)  # what `cache=True` does with numba's own class
    dispatcher.compile = status_line.stage("compiling, once only")(dispatcher.compile)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """For the parts of hot loops. They are compiled, and cached, within their callers."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))
