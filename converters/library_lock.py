"""Let one thread at a time into the converters, since netCDF-C and HDF4 crash if two enter at once.

The lock is taken once for a whole call, so it costs a single call nothing. The threads that a converter
starts work under their caller's lock, and must not call a function that takes it.
"""

import os
import threading
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_lock = threading.RLock()


def one_at_a_time(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function wait until no other thread is in any function that was wrapped in this way."""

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
