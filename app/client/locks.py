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
    """Waits until `cancelled` is set. The holder may remove `path`.

    Raises `BlockingIOError` if there is no `cancelled`, or once `keep_waiting` says no.
    """
    while (descriptor := _take(path)) is None:
        if cancelled is None or not keep_waiting():
            raise BlockingIOError
        if cancelled.wait(0.05):
            raise CancelledError
    try:
        yield
    finally:
        os.close(descriptor)


def _take(path: Path) -> int | None:
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        # Another user's. Only NFS wants a lock's file to be writable.
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o666)
    is_held = False
    try:
        with suppress(BlockingIOError, FileNotFoundError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # A lock on a file that its last holder removed keeps nobody out.
            is_held = os.path.samestat(os.fstat(descriptor), path.stat())
    finally:
        if not is_held:
            os.close(descriptor)
    return descriptor if is_held else None
