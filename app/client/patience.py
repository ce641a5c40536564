"""Waiting out an outage of the service."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from auxstage.client.errors import UnreachableError

T = TypeVar("T")
log = logging.getLogger(__name__)

PATIENCE_SECONDS = 120.0


def retry_for(attempt: Callable[[], T], patience: float) -> T:
    """The patience counts from the first failure."""
    try:
        return attempt()
    except UnreachableError:
        if not patience:
            raise
    return retry_until(time.monotonic() + patience, attempt)


def retry_until(deadline: float, attempt: Callable[[], T]) -> T:
    """The deadline is on the monotonic clock."""
    pause, is_told = 0.1, False
    while True:
        try:
            return attempt()
        except UnreachableError as error:
            if (left := deadline - time.monotonic()) <= 0:
                raise
            if not is_told:
                # A mistyped address looks just like an outage.
                log.warning("waiting: %s Trying again for up to %.0f s.", error, left)
                is_told = True
        time.sleep(min(pause, left))
        pause = min(pause * 2, 2)
