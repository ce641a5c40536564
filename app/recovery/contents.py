"""Find what each key of the store should hold, and check bytes against that while they are copied."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

from auxstage.catalog import inventory
from auxstage.catalog.database import Transaction
from auxstage.storage.store import BLOCK_SIZE, delivery_key, file_key

FOLDERS = ("files", "deliveries", "uploads")
"""The folders of the store in which the catalog names every file."""

_THREADS = 4
_Result = TypeVar("_Result")

Progress = Callable[[int, int], None]
"""Is called with the bytes done and the bytes in all."""


class ExpectedContent(NamedTuple):
    """What the catalog says that a key of the store holds."""

    size: int
    sha256: str | None
    """A delivery from the inbox has none until it is converted."""
    is_needed: bool
    """Whether it must be there. If not, retention may have deleted it."""


class MismatchError(Exception):
    """Bytes that do not have the expected size or checksum. The message says how they differ."""


def expected_contents(tx: Transaction) -> dict[str, ExpectedContent]:
    """Return what the store should hold, by key: raw deliveries and the files of products."""
    found = {
        delivery_key(delivery.id): ExpectedContent(delivery.size, delivery.sha256, delivery.is_unfinished)
        for delivery in inventory.raw_deliveries(tx)
    }
    for file in inventory.stored_files(tx):
        if (key := file_key(file.sha256, file.name)) not in found or not file.is_purged:
            found[key] = ExpectedContent(file.size, file.sha256, not file.is_purged)
    return found


def blocks_of(path: Path) -> Iterator[bytes]:
    """Yield a file's bytes in blocks."""
    with path.open("rb") as file:
        yield from iter(lambda: file.read(BLOCK_SIZE), b"")


def checked_blocks(blocks: Iterable[bytes], size: int, sha256: str | None) -> Iterator[bytes]:
    """Pass blocks on, and raise `MismatchError` after the last if their size or checksum is wrong.

    A store that is writing them then keeps nothing.
    """
    digest, count = hashlib.sha256(), 0
    for block in blocks:
        digest.update(block)
        count += len(block)
        yield block
    check_size(count, size)
    if sha256 not in (None, digest.hexdigest()):
        raise MismatchError(f"its SHA-256 is {digest.hexdigest()}, not {sha256}")


def check(blocks: Iterable[bytes], size: int, sha256: str | None) -> None:
    """Read all the blocks, and raise `MismatchError` if their size or checksum is wrong."""
    for _ in checked_blocks(blocks, size, sha256):
        pass


def checksum(blocks: Iterable[bytes]) -> str:
    """Return the SHA-256 of the blocks."""
    digest = hashlib.sha256()
    for block in blocks:
        digest.update(block)
    return digest.hexdigest()


def check_size(found: int, size: int) -> None:
    """Raise `MismatchError` unless the size that was found is the expected one."""
    if found != size:
        raise MismatchError(f"it has {found:,} bytes, not {size:,}")


def map_in_threads(work: Callable[[str], _Result], keys: Iterable[str]) -> Iterator[tuple[str, _Result]]:
    """Call `work` on each key in a few threads, and yield each key with its result, in order.

    Only a few calls are started ahead, so that memory stays bounded and an error soon ends the work.
    """
    started: deque[tuple[str, Future[_Result]]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        for key in keys:
            started.append((key, pool.submit(work, key)))
            if len(started) > 2 * _THREADS:
                first, future = started.popleft()
                yield first, future.result()
        yield from ((key, future.result()) for key, future in started)
