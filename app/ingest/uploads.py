"""Resumable uploads: bytes gather, and become a delivery when the last one is durable."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from auxstage.catalog import deliveries, uploads
from auxstage.catalog.deliveries import Arrival
from auxstage.catalog.uploads import Upload
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError, NotFoundError

LIFETIME = timedelta(days=7)
"""Since the last byte."""

Receiver = Callable[[Arrival, Path | None], None]
"""Makes a delivery durable and queues it. Without a path, it is in the store already. Harmless to repeat."""


class Transfer(ABC):
    """One request's hold on an upload. What it writes counts once it is committed."""

    def __init__(self, upload: Upload) -> None:
        self.upload, self.written = upload, upload.received

    @abstractmethod
    def write(self, blocks: Sequence[bytes], *, is_sound: bool) -> None:
        """Sound bytes await no checksum."""

    @abstractmethod
    def commit(self) -> None: ...

    @abstractmethod
    def abandon(self) -> None: ...

    def close(self) -> None:  # noqa: B027
        """The request is over."""


class Uploads(ABC):
    def __init__(self, deployment: Deployment, receive: Receiver) -> None:
        self._deployment, self._catalog, self._receive = deployment, deployment.catalog, receive

    @abstractmethod
    def create(self, filename: str, sender: str, instructions: dict[str, Any], size: int) -> Transfer: ...

    @abstractmethod
    def resume(self, upload_id: str, sender: str | None) -> Transfer:
        """Take over an upload of this sender, or of any, at its last durable byte.

        A connection can break without our noticing, so each request takes it from the one before.
        """

    def expire(self) -> None:
        with self._catalog.read() as tx:
            stale = uploads.untouched_since(tx, tx.at - LIFETIME)
        for upload_id in stale:
            self.resume(upload_id, None).abandon()

    def _find(self, upload_id: str, sender: str | None) -> Upload:
        with self._catalog.read() as tx:
            upload, delivery = uploads.find(tx, upload_id), deliveries.find(tx, upload_id)
        if upload is None and delivery:
            upload = Upload(delivery.id, delivery.filename, delivery.sender, {}, delivery.size, delivery.size)
        if upload is None or sender not in (None, upload.sender):
            raise NotFoundError("There is no such upload of yours, or it has expired. Start it anew.")
        return upload


def arrival_of(upload: Upload) -> Arrival:
    return Arrival(upload.id, upload.filename, "upload", upload.sender, upload.instructions)


def taken_over() -> ConflictError:
    return ConflictError("Another request has taken this upload over. Ask for its offset again.")
