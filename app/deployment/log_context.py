"""Tie log records to the delivery that a thread is working on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

current_delivery: ContextVar[str | None] = ContextVar("delivery", default=None)


@contextmanager
def about_delivery(delivery_id: str) -> Iterator[None]:
    """Give this delivery's id to everything that is logged within the block."""
    earlier = current_delivery.set(delivery_id)
    try:
        yield
    finally:
        current_delivery.reset(earlier)
