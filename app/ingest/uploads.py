"""Resumable uploads. Their bytes gather, and become a delivery when the last one is durable."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any, Protocol

from auxstage.catalog import deliveries, uploads
from auxstage.catalog.database import CatalogError, Transaction
from auxstage.catalog.deliveries import Arrival
from auxstage.catalog.uploads import Upload
from auxstage.deployment import clock
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError, NotFoundError

log = logging.getLogger(__name__)

LIFETIME = timedelta(days=7)
"""How long an unfinished upload is kept after its last byte."""


class Receiver(Protocol):
    """The type of `Pipeline.receive`."""

    def __call__(
        self, arrival: Arrival, path: Path | None, /, *, before_adding: Callable[[Transaction], None] = ...
    ) -> None:
        """Store a delivery and queue it."""


class Transfer(ABC):
    """One request's hold on an upload. What it writes counts once it is committed."""

    def __init__(self, upload: Upload) -> None:
        self.upload, self.written = upload, upload.received

    @abstractmethod
    def write(self, blocks: Sequence[bytes], *, needs_no_check: bool) -> None:
        """Append blocks. If they still await a checksum, a broken request loses them."""

    @abstractmethod
    def commit(self) -> None:
        """Make what was written durable, and deliver the upload if it is complete."""

    @abstractmethod
    def abandon(self) -> None:
        """Give the upload up, and delete its bytes."""

    def close(self) -> None:  # noqa: B027
        """Free what the request has held, once it is over."""


class Uploads(ABC):
    """The unfinished uploads of a service, on disk or in a bucket."""

    def __init__(self, deployment: Deployment, receive: Receiver) -> None:
        self._deployment, self._catalog, self._receive = deployment, deployment.catalog, receive

    @abstractmethod
    def create(
        self, filename: str, sender: str, instructions: dict[str, Any], size: int, metadata: str | None = None
    ) -> Transfer:
        """Start an upload of `size` bytes, and return the transfer that holds it."""

    @abstractmethod
    def resume(self, upload_id: str, sender: str | None) -> Transfer:
        """Take over an upload of this sender, or of any, at its last durable byte.

        A connection can break without our noticing, so each request takes it from the one before.
        """

    def expire(self) -> None:
        """Abandon the uploads that have had no byte for `LIFETIME`."""
        with self._catalog.read() as tx:
            if clock.holds_deletion(self._catalog):
                return
            stale = uploads.untouched_since(tx, tx.at - LIFETIME)
        for upload_id in stale:
            self.resume(upload_id, None).abandon()

    def _find(self, upload_id: str, sender: str | None) -> Upload:
        """Return an upload of this sender. One that has become a delivery is returned as complete."""
        with self._catalog.read() as tx:
            upload, delivery = uploads.find(tx, upload_id), deliveries.find(tx, upload_id)
        if upload is None and delivery:
            sent = delivery.id, delivery.filename, delivery.sender, delivery.instructions
            upload = Upload(*sent, delivery.size, received=delivery.size)
        if upload is None or sender not in (None, upload.sender):
            raise NotFoundError("There is no such upload of yours, or it has expired. Start it anew.")
        return upload


def arrival_of(upload: Upload) -> Arrival:
    """Describe a complete upload as a delivery, with the same id."""
    return Arrival(upload.id, upload.filename, "upload", upload.sender, upload.instructions)


@contextmanager
def tidying_up(upload: Upload) -> Iterator[None]:
    """Only log a failure to remove an upload that has become a delivery. It is removed when it expires."""
    try:
        yield
    except (CatalogError, OSError) as error:
        log.warning("upload %s is delivered, but could not be removed: %s", upload.id, error)


def taken_over() -> ConflictError:
    """Return the error for a request that no longer holds its upload."""
    return ConflictError("Another request has taken this upload over. Ask for its offset again.")
