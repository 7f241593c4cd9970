"""Locks between processes, which the system frees however their holder ends."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

# What a file system without `flock` answers, as some network drives do.
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[bool]:
    """Gives False, and goes on without the lock, if the file system has none.

    Raises:
        filelock.Timeout: if another process holds it, and `wait` is False.
    """
    # filelock's fallback, a file that must not exist, would outlast a holder that is killed.
    lock = filelock.FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(blocking=wait)
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
    try:
        yield lock.is_locked
    finally:
        lock.release()
