"""Resumable uploads in a bucket. Each commit is an object, and any process can go on from the last one."""

import uuid
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from tempfile import TemporaryFile
from typing import Any

from auxstage.catalog import deliveries, uploads
from auxstage.catalog.uploads import Upload
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.uploads import Receiver, Transfer, Uploads, arrival_of, taken_over, tidying_up
from auxstage.storage.store import BLOCK_SIZE, delivery_key


class BucketUploads(Uploads):
    """Uploads whose pieces are objects under `uploads/`. The catalog says which request holds each."""

    def create(
        self, filename: str, sender: str, instructions: dict[str, Any], size: int, metadata: str | None = None
    ) -> Transfer:
        """Record a new upload in the catalog, and return the transfer that holds it."""
        upload = Upload(str(uuid.uuid4()), filename, sender, instructions, size, metadata=metadata)
        with self._catalog.write() as tx:
            uploads.add(tx, upload)
        return self.resume(upload.id, sender)

    def resume(self, upload_id: str, sender: str | None) -> Transfer:
        """Take an upload over from any other request, and deliver it if all its bytes are there."""
        holder = uuid.uuid4().hex
        self._find(upload_id, sender)
        with self._catalog.write_unversioned() as tx:
            uploads.hand_to(tx, upload_id, holder)
        transfer = _BucketTransfer(self._deployment, self._receive, self._find(upload_id, sender), holder)
        transfer.finish()
        return transfer


class _BucketTransfer(Transfer):
    def __init__(self, deployment: Deployment, receive: Receiver, upload: Upload, holder: str) -> None:
        super().__init__(upload)
        self._catalog, self._store, self._receive = deployment.catalog, deployment.store, receive
        self._holder, self._folder = holder, f"uploads/{upload.id}"
        self._piece: Any = None

    def write(self, blocks: Sequence[bytes], *, needs_no_check: bool) -> None:
        if self._piece is None:
            with self._store.scratch() as scratch:
                self._piece = TemporaryFile(dir=scratch)  # noqa: SIM115
        self._piece.writelines(blocks)
        self.written += sum(map(len, blocks))

    def commit(self) -> None:
        if self.written == self.upload.received:
            return
        key = f"{self._folder}/{self.upload.received}-{self._holder}"
        with self._piece as piece:
            self._piece = None
            piece.seek(0)
            self._store.write(key, iter(lambda: piece.read(BLOCK_SIZE), b""))
        with self._catalog.write() as tx:
            is_ours = uploads.append(tx, self.upload.id, self._holder, key, self.written)
        if not is_ours:
            self._store.discard(key)
            raise taken_over()
        self.upload = replace(self.upload, received=self.written)
        self.finish()

    def close(self) -> None:
        if self._piece:
            self._piece.close()

    def finish(self) -> None:
        """Join the pieces into a delivery if the upload is complete. Two processes may do so at once."""
        upload = self.upload
        with self._catalog.read() as tx:
            if upload.received < upload.size or not uploads.find(tx, upload.id):
                return
            pieces, is_delivered = uploads.pieces(tx, upload.id), deliveries.find(tx, upload.id)
        if not is_delivered:
            self._store.write(delivery_key(upload.id), chain.from_iterable(map(self._store.blocks, pieces)))
            self._receive(arrival_of(upload), None)
        with tidying_up(upload):
            self.abandon()

    def abandon(self) -> None:
        self._store.delete(*(stored.key for stored in self._store.listing(self._folder)))
        with self._catalog.write() as tx:
            uploads.remove(tx, self.upload.id)
