"""Compilation with numba, and a disk cache that cannot change or stop a result.

numba keys a compiled function on its own file, though code and constants from other files are
built into it. It also trusts what it reads back, and raises if it cannot write.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from spectrum_env import status_line
from spectrum_env.fingerprint import fingerprint
from spectrum_env.origins import is_ours

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    return _cached(function)


def threaded(function: Function) -> Function:
    """As `compiled`, but other threads can run meanwhile."""
    return _cached(function, nogil=True)


def compiled_borrowing(function: Function) -> Function:
    """As `compiled`, under the rules of `borrowing`. Arrays are then quicker to pass to it."""
    return _cached(function, _nrt=False)


def _cached(function: Function, **options: bool) -> Function:
    # NumPy's error model drops the test for zero before each division.
    dispatcher = numba.njit(function, error_model="numpy", **options)
    with suppress(RuntimeError, OSError):  # no folder can be written
        dispatcher._cache = SafeCache(function)  # what `cache=True` does with numba's own class
    dispatcher.compile = status_line.stage("compiling, once only")(dispatcher.compile)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """For the parts of hot loops. They are compiled, and cached, within their callers."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))


def borrowing(function: Function) -> Function:
    """As `inlined`, but without reference counting, which can take most of a short loop's time.

    The function may read and write the arrays that it is given. It must not allocate an array, nor
    return one, even inside a tuple.
    """
    return cast(Function, numba.njit(function, forceinline=True, _nrt=False, error_model="numpy"))


class SafeCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            key = self._key(signature, context.codegen())
            if (entry := self._cache_file.load(key)) is None:
                return None
            # The key is stored again: two processes can give one file name to different entries.
            stored_key, checksum, content = entry
            if (stored_key, checksum) == (key, hashlib.sha256(content).digest()):
                return self._impl.rebuild(context, pickle.loads(content))
        except Exception:  # damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # a full disk, a read-only folder, or an index that stays damaged
            if self._impl.check_cachable(result):
                self._impl.locator.ensure_cache_path()
                key = self._key(signature, result.codegen)
                content = dumps(self._impl.reduce(result))
                self._cache_file.save(key, (key, hashlib.sha256(content).digest(), content))

    def _key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        code = fingerprint(self._py_func, is_ours)
        return signature, codegen.magic_tuple(), code
