"""Waiting out an outage of the service."""

import time
from collections.abc import Callable
from typing import TypeVar

from auxstage.client.errors import UnreachableError

T = TypeVar("T")

PATIENCE_SECONDS = 120.0


def patiently(attempt: Callable[[], T], patience: float) -> T:
    """The patience counts from the first failure."""
    try:
        return attempt()
    except UnreachableError:
        if not patience:
            raise
    return until(time.monotonic() + patience, attempt)


def until(deadline: float, attempt: Callable[[], T]) -> T:
    """The deadline is on the monotonic clock."""
    pause = 0.1
    while True:
        try:
            return attempt()
        except UnreachableError:
            if (left := deadline - time.monotonic()) <= 0:
                raise
        time.sleep(min(pause, left))
        pause = min(pause * 2, 2)
