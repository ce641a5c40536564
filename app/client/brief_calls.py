"""Asking the service something that staging can do without."""

from collections.abc import Callable
from contextlib import suppress
from threading import Thread
from typing import TypeVar

from auxstage.client.errors import ClientError
from auxstage.client.http import Connection

T = TypeVar("T")

# Staging from the cache needs no service, so one that is down may delay it only a little.
_LONGEST_SECONDS = 3.0


def ask_briefly(service: Callable[[], Connection], ask: Callable[[Connection], T]) -> T | None:
    """Return what `ask` gets from the service, or None if no service answers soon."""
    try:
        connection = service()
    except ClientError:
        return None
    answers: list[T] = []

    def run() -> None:
        # RuntimeError is for a connection that was closed after the caller gave up.
        with suppress(ClientError, KeyError, TypeError, ValueError, RuntimeError):
            answers.append(ask(connection))

    # No timeout of a request covers the lookup of its host's name.
    thread = Thread(target=run, daemon=True)
    thread.start()
    thread.join(_LONGEST_SECONDS)
    return next(iter(answers), None)
