"""Resumable uploads: bytes gather in a file, and become a delivery when the last one is durable."""

import threading
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from auxstage.catalog import deliveries, uploads
from auxstage.catalog.deliveries import Arrival
from auxstage.catalog.uploads import Upload
from auxstage.ingest.deployment import Deployment
from auxstage.selection.errors import ConflictError, NotFoundError
from auxstage.storage.store import sync

LIFETIME = timedelta(days=7)
"""Since the last byte."""

Receiver = Callable[[Arrival, Path], None]
"""Makes a delivery durable and queues it. Harmless to repeat."""


class _Turn:
    """A connection can break without our noticing, so each request takes the upload from the one before."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holder: object = None
        self.sound_up_to = 0
        """Bytes that are written and need no further check, durable or not."""


class Uploads:
    def __init__(self, deployment: Deployment, receive: Receiver) -> None:
        self._catalog, self._receive = deployment.catalog, receive
        self._folder = deployment.store.path("uploads")
        self._folder.mkdir(exist_ok=True)
        self._turns: WeakValueDictionary[str, _Turn] = WeakValueDictionary()
        self._turns_lock = threading.Lock()

    def create(self, filename: str, sender: str, instructions: dict[str, Any], size: int) -> "Transfer":
        upload = Upload(str(uuid.uuid4()), filename, sender, instructions, size)
        (self._folder / upload.id).touch()
        sync(self._folder)
        with self._catalog.write() as tx:
            uploads.add(tx, upload)
        return self.resume(upload.id, sender)

    def resume(self, upload_id: str, sender: str | None) -> "Transfer":
        """Take over an upload of this sender, or of any, at its last durable byte."""
        turn = self._turn(upload_id)
        with turn.lock:
            with self._catalog.read() as tx:
                upload, delivery = uploads.find(tx, upload_id), deliveries.find(tx, upload_id)
            if upload is None and delivery:
                upload = Upload(
                    delivery.id, delivery.filename, delivery.sender, {}, delivery.size, delivery.size
                )
            if upload is None or sender not in (None, upload.sender):
                raise NotFoundError("There is no such upload of yours, or it has expired. Start it anew.")
            if upload.received < turn.sound_up_to < upload.size:
                upload = replace(upload, received=turn.sound_up_to)
                self.record(upload)
            self._finish(upload)
            return Transfer(self, upload, turn)

    def discard(self, upload_id: str) -> None:
        with self._catalog.write() as tx:
            uploads.remove(tx, upload_id)
        (self._folder / upload_id).unlink(missing_ok=True)

    def expire(self) -> None:
        with self._catalog.read() as tx:
            stale = uploads.untouched_since(tx, tx.at - LIFETIME)
        for upload_id in stale:
            self.resume(upload_id, None).abandon()

    def path(self, upload: Upload) -> Path:
        return self._folder / upload.id

    def record(self, upload: Upload) -> None:
        sync(self.path(upload))
        with self._catalog.write() as tx:
            uploads.advance(tx, upload.id, upload.received)
        self._finish(upload)

    def _finish(self, upload: Upload) -> None:
        if upload.received == upload.size and self.path(upload).exists():
            arrival = Arrival(upload.id, upload.filename, "upload", upload.sender, upload.instructions)
            self._receive(arrival, self.path(upload))
            self.discard(upload.id)

    def _turn(self, upload_id: str) -> _Turn:
        with self._turns_lock:
            return self._turns.setdefault(upload_id, _Turn())


class Transfer:
    """One request's hold on an upload. What it writes counts once it is committed."""

    def __init__(self, owner: Uploads, upload: Upload, turn: _Turn) -> None:
        self._owner, self._turn = owner, turn
        self._mark = turn.holder = object()
        self.upload, self.written = upload, upload.received

    def write(self, blocks: Sequence[bytes], *, is_sound: bool) -> None:
        with self._turn.lock:
            self._check_turn()
            with self._owner.path(self.upload).open("r+b") as file:
                file.seek(self.written)
                file.writelines(blocks)
                self.written = file.tell()
            self._turn.sound_up_to = self.written if is_sound else 0

    def commit(self) -> None:
        with self._turn.lock:
            self._check_turn()
            if self.written > self.upload.received:
                self.upload = replace(self.upload, received=self.written)
                self._owner.record(self.upload)

    def abandon(self) -> None:
        with self._turn.lock:
            self._turn.holder = None
            self._owner.discard(self.upload.id)

    def _check_turn(self) -> None:
        if self._turn.holder is not self._mark:
            raise ConflictError("Another request has taken this upload over. Ask for its offset again.")
