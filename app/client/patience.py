"""Waiting out an outage of the service."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception_type, wait_exponential

from auxstage.client.errors import UnreachableError
from auxstage.client.http import BusyError

T = TypeVar("T")
log = logging.getLogger(__name__)

PATIENCE_SECONDS = 120.0

_BACK_OFF = wait_exponential(multiplier=0.1, max=2)


def retry_for(attempt: Callable[[], T], patience: float) -> T:
    """Call `attempt` until the service answers, for up to `patience` seconds after the first failure."""
    try:
        return attempt()
    except UnreachableError:
        if not patience:
            raise
    return retry_until(time.monotonic() + patience, attempt)


def retry_until(deadline: float, attempt: Callable[[], T]) -> T:
    """Call `attempt` until the service answers, or raise its `UnreachableError` after the deadline.

    The deadline is on the monotonic clock. The last pause is cut short, so that an attempt falls on it.
    """

    def seconds_left() -> float:
        return deadline - time.monotonic()

    def pause(state: RetryCallState) -> float:
        error = state.outcome.exception() if state.outcome else None
        return min(error.retry_after if isinstance(error, BusyError) else _BACK_OFF(state), seconds_left())

    def warn_once(state: RetryCallState) -> None:
        # A mistyped address looks just like an outage.
        if state.attempt_number == 1 and state.outcome:
            log.warning(
                "waiting: %s Trying again for up to %.0f s.", state.outcome.exception(), seconds_left()
            )

    retrying = Retrying(
        retry=retry_if_exception_type(UnreachableError),
        wait=pause,
        stop=lambda state: seconds_left() <= 0,
        before_sleep=warn_once,
        reraise=True,
    )
    return retrying(attempt)
