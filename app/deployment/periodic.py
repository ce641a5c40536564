"""Work that is done again and again in the background."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

log = logging.getLogger(__name__)

_STOP_PATIENCE_SECONDS = 1


class PeriodicTask(NamedTuple):
    """One process of a deployment does it. A paused one may overlap its successor, so it must bear that."""

    name: str
    pause: float
    """In seconds, between two turns."""
    work: Callable[[], object]


@contextmanager
def run_periodically(
    tasks: Sequence[PeriodicTask], is_ours: Callable[[], bool] = lambda: True
) -> Iterator[None]:
    """Each in a thread of its own. What is under way at the end is left."""
    stopping = threading.Event()
    threads = [
        threading.Thread(target=_repeat, args=(chore, is_ours, stopping), name=chore.name, daemon=True)
        for chore in tasks
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        deadline = time.monotonic() + _STOP_PATIENCE_SECONDS
        for thread in threads:
            thread.join(max(0, deadline - time.monotonic()))


def _repeat(chore: PeriodicTask, is_ours: Callable[[], bool], stopping: threading.Event) -> None:
    pause, last_failure = 0.0, None
    while not stopping.wait(pause):
        pause = min(chore.pause, 1)
        if not is_ours():
            continue
        try:
            chore.work()
            pause, last_failure = chore.pause, None
        except Exception as error:
            # An outage is logged once, not at every turn.
            if not stopping.is_set() and last_failure is not type(error):
                log.exception("%s failed, and will be tried again", chore.name)
            pause, last_failure = min(chore.pause, 5), type(error)
