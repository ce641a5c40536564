"""Keep from netCDF-C and HDF4 what they cannot take: two threads at once, and unusual paths."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_lock = threading.RLock()


def one_at_a_time(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function wait until no other thread is in any function that was wrapped in this way.

    The lock is taken once for a whole call, so it costs a single call nothing. The threads that a converter
    starts work under their caller's lock, and must not call a function that takes it.
    """

    @wraps(function)
    def locked(*arguments: P.args, **keywords: P.kwargs) -> T:
        with _lock:
            return function(*arguments, **keywords)

    return locked


def _renew_lock() -> None:
    """Give a forked child a free lock, since the thread that held it does not exist there."""
    global _lock
    _lock = threading.RLock()


os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def plain_path(path: Path) -> Iterator[str]:
    """Yield a name for a file in which its folder does not appear, where the system has one.

    The libraries take only UTF-8. netCDF-C also takes some paths for URLs, and turns backslashes round.
    """
    if not Path("/proc/self/fd").is_dir():
        yield str(path)
        return
    folder = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
