"""Locks between processes and threads. The system frees those of a process that is killed."""

import fcntl
import os
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event


@contextmanager
def locked(
    path: Path, cancelled: Event | None = None, keep_waiting: Callable[[], bool] = lambda: True
) -> Iterator[None]:
    """Hold an exclusive lock on `path`, waiting for it if necessary. The holder may remove `path`.

    If somebody else has the lock, it raises `BlockingIOError` at once when there is no `cancelled`, and
    otherwise as soon as `keep_waiting` returns False. Setting `cancelled` ends the wait with
    `CancelledError`.
    """
    while (descriptor := _try_lock(path)) is None:
        if cancelled is None or not keep_waiting():
            raise BlockingIOError
        if cancelled.wait(0.05):
            raise CancelledError
    try:
        yield
    finally:
        os.close(descriptor)


def _try_lock(path: Path) -> int | None:
    """Return a descriptor that holds the lock, or None if the lock cannot be had now."""
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        # The file is another user's. Only NFS wants a lock's file to be writable.
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o666)
    has_lock = False
    try:
        with suppress(BlockingIOError, FileNotFoundError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # A lock on a file that its last holder removed keeps nobody out.
            has_lock = os.path.samestat(os.fstat(descriptor), path.stat())
    finally:
        if not has_lock:
            os.close(descriptor)
    return descriptor if has_lock else None
