"""What a key should hold, and copies that are checked against that on their way."""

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
"""Those of the store in which the catalog names everything."""

_AT_ONCE = 4
_Result = TypeVar("_Result")

Progress = Callable[[int, int], None]
"""Is told the bytes done, and the bytes in all."""


class ExpectedContent(NamedTuple):
    size: int
    sha256: str | None
    """A delivery from the inbox has none until it is converted."""
    is_needed: bool
    """Otherwise retention may have taken it."""


class MismatchError(Exception):
    """Says how the bytes differ."""


def expected_contents(tx: Transaction) -> dict[str, ExpectedContent]:
    found = {
        delivery_key(it.id): ExpectedContent(it.size, it.sha256, it.is_unfinished)
        for it in inventory.raw_deliveries(tx)
    }
    for file in inventory.stored_files(tx):
        if (key := file_key(file.sha256, file.name)) not in found or not file.is_purged:
            found[key] = ExpectedContent(file.size, file.sha256, not file.is_purged)
    return found


def blocks_of(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(BLOCK_SIZE), b"")


def checked_blocks(blocks: Iterable[bytes], size: int, sha256: str | None) -> Iterator[bytes]:
    """Raises at their end, so that a store keeps nothing of them."""
    digest, count = hashlib.sha256(), 0
    for block in blocks:
        digest.update(block)
        count += len(block)
        yield block
    check_size(count, size)
    if sha256 not in (None, digest.hexdigest()):
        raise MismatchError(f"its SHA-256 is {digest.hexdigest()}, not {sha256}")


def check(blocks: Iterable[bytes], size: int, sha256: str | None) -> None:
    for _ in checked_blocks(blocks, size, sha256):
        pass


def checksum(blocks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for block in blocks:
        digest.update(block)
    return digest.hexdigest()


def check_size(found: int, size: int) -> None:
    if found != size:
        raise MismatchError(f"it has {found:,} bytes, not {size:,}")


def map_in_threads(work: Callable[[str], _Result], keys: Iterable[str]) -> Iterator[tuple[str, _Result]]:
    """In order. Few are begun ahead, so that memory stays bounded and an error soon ends it."""
    begun: deque[tuple[str, Future[_Result]]] = deque()
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for key in keys:
            begun.append((key, pool.submit(work, key)))
            if len(begun) > 2 * _AT_ONCE:
                first, future = begun.popleft()
                yield first, future.result()
        yield from ((key, future.result()) for key, future in begun)
