"""Work on a pool of threads while only a few results are in memory."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from itertools import islice
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def map_ahead(pool: Executor, function: Callable[[T], R], items: Iterable[T], ahead: int) -> Iterator[R]:
    """Do as `pool.map`, but only for so many items `ahead` of the result that was taken last."""
    submitted = (pool.submit(function, item) for item in items)
    pending = deque(islice(submitted, ahead))

    def results() -> Iterator[R]:
        while pending:
            pending.extend(islice(submitted, 1))
            yield pending.popleft().result()

    return results()
