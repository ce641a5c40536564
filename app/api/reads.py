"""Short reads run on the event loop, because the hop to a thread would cost more than they do."""

from collections.abc import Callable
from datetime import datetime
from typing import TypeVar

from starlette.concurrency import run_in_threadpool

from auxstage.catalog.database import Catalog, Transaction, WouldBlockError

Result = TypeVar("Result")


async def run_inline_or_in_thread(work: Callable[[bool], Result]) -> Result:
    """Hurried at first. If the work would have to wait, or turns out long, it starts again in a thread."""
    try:
        return work(True)
    except WouldBlockError:
        return await run_in_threadpool(work, False)


async def read_inline_or_in_thread(
    catalog: Catalog,
    work: Callable[[Transaction], Result],
    as_of: datetime | None = None,
    is_long: bool = False,
) -> Result:
    def read(nonblocking: bool) -> Result:
        if nonblocking and is_long:
            raise WouldBlockError
        with catalog.read(as_of, nonblocking) as tx:
            return work(tx)

    return await run_inline_or_in_thread(read)
