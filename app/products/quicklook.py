"""Draw pictures of stored files, each in a child process."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

from auxstage.catalog import files, lookup
from auxstage.converters import quicklook
from auxstage.converters.interface import InputError, Source
from auxstage.converters.isolation import Isolation, LimitError
from auxstage.converters.quicklook.results import Field, Picture
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError, NotFoundError, QueryError
from auxstage.selection.products import File
from auxstage.selection.times import format_time
from auxstage.storage.store import Store, file_key

TIME_LIMIT_SECONDS = 60

# One that runs takes a process. One that waits still takes a request thread, which selection needs too.
_RUNNING, _ADMITTED = threading.BoundedSemaphore(2), threading.BoundedSemaphore(8)


class ExpiredError(QueryError):
    """The file is on record, but retention has deleted its bytes."""


def list_fields(deployment: Deployment, product: str, file: str) -> list[Field]:
    """Return the fields that can be drawn of a product's file."""
    return _fields(deployment.store, _stored_file(deployment, product, file), _limits(deployment))


def draw(deployment: Deployment, product: str, file: str, field: str, at: list[str], width: int) -> Picture:
    """Draw one field of a stored file. `at` picks a position along each further dimension."""
    stored = _stored_file(deployment, product, file)
    return _picture(deployment.store, stored, _limits(deployment), field, tuple(at), width)


# A file has its checksum, so neither cache can go stale.
@lru_cache(maxsize=16)
def _fields(store: Store, file: File, isolation: Isolation) -> list[Field]:
    with _local_copy(store, file) as source:
        return quicklook.list_fields(source, isolation)


@lru_cache(maxsize=16)
def _picture(
    store: Store, file: File, isolation: Isolation, field: str, at: tuple[str, ...], width: int
) -> Picture:
    with _local_copy(store, file) as source:
        return quicklook.draw(source, field, at, width, isolation=isolation)


def _stored_file(deployment: Deployment, product_name: str, name: str) -> File:
    """Return the file of a product, or raise an error that says why the service has no bytes of it."""
    with deployment.catalog.read() as tx:
        # A withdrawn product too: a look may tell whether to reinstate it.
        product = lookup.find_record(tx, product_name).product
        file = next((file for file in product.files if file.name == name), None)
        purged_at = files.purged_at(tx, file.sha256, name) if file and file.sha256 and not file.url else None
    if not file:
        raise NotFoundError(f"{product.name} has no file {name!r}. /api/v1/products/{product.id} lists them.")
    if file.url:
        raise QueryError(
            f"{name} is registered, and the service never opens its url."
            " Deliver it, or run `auxstage quicklook` where it is kept."
        )
    if purged_at:
        raise ExpiredError(
            f"The bytes of {name} expired at {format_time(purged_at)}."
            " If a copy is kept elsewhere, run `auxstage quicklook` on that."
        )
    return file


def _limits(deployment: Deployment) -> Isolation:
    seconds = min(deployment.isolation.time_limit or TIME_LIMIT_SECONDS, TIME_LIMIT_SECONDS)
    return replace(deployment.isolation, time_limit=seconds)


@contextmanager
def _local_copy(store: Store, file: File) -> Iterator[Source]:
    """Wait for a free slot and fetch the file. Turn the errors of drawing it into errors of the query."""
    if not _ADMITTED.acquire(blocking=False):
        raise ConflictError("Other quick-looks are being drawn. Try again when they are done.")
    try:
        with _RUNNING, store.scratch() as scratch:
            yield Source(store.fetch(file_key(file.sha256 or "", file.name), scratch), file.name)
    except InputError as error:
        raise QueryError(str(error)) from None
    except LimitError as error:
        raise QueryError(f"{file.name}: {error}. Download it, and run `auxstage quicklook`.") from None
    finally:
        _ADMITTED.release()
