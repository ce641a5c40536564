"""Short reads run on the event loop, because the hop to a thread would cost more than they do."""

from collections.abc import Callable
from datetime import datetime
from typing import TypeVar

from starlette.concurrency import run_in_threadpool

from auxstage.catalog.database import Catalog, Transaction, WouldWaitError

Result = TypeVar("Result")


async def read_promptly(
    catalog: Catalog,
    work: Callable[[Transaction], Result],
    as_of: datetime | None = None,
    is_long: bool = False,
) -> Result:
    """If the work would have to wait, or turns out to be long, it starts again in a thread."""

    def read(hurried: bool) -> Result:
        with catalog.read(as_of, hurried) as tx:
            return work(tx)

    try:
        if not is_long:
            return read(hurried=True)
    except WouldWaitError:
        pass
    return await run_in_threadpool(read, hurried=False)
