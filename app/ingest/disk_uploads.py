"""Resumable uploads on local disk. The bytes gather in the file that becomes the delivery."""

import threading
import uuid
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from auxstage.catalog import uploads
from auxstage.catalog.uploads import Upload
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.uploads import Receiver, Transfer, Uploads, arrival_of, taken_over, tidying_up
from auxstage.storage.store import sync


class _UploadLock:
    """One upload's lock, and which transfer holds the upload."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holder: object = None
        self.keepable_up_to = 0
        """How many bytes are written and await no checksum, whether they are durable or not."""


class DiskUploads(Uploads):
    """Uploads whose bytes gather in `uploads/` of the data folder."""

    def __init__(self, deployment: Deployment, receive: Receiver) -> None:
        super().__init__(deployment, receive)
        self._folder = deployment.settings.data.resolve() / "uploads"
        self._folder.mkdir(exist_ok=True)
        self._upload_locks: WeakValueDictionary[str, _UploadLock] = WeakValueDictionary()
        self._lock = threading.Lock()

    def create(
        self, filename: str, sender: str, instructions: dict[str, Any], size: int, metadata: str | None = None
    ) -> Transfer:
        """Make the empty file of a new upload, and return the transfer that holds it."""
        upload = Upload(str(uuid.uuid4()), filename, sender, instructions, size, metadata=metadata)
        (self._folder / upload.id).touch()
        sync(self._folder)
        with self._catalog.write() as tx:
            uploads.add(tx, upload)
        return self.resume(upload.id, sender)

    def resume(self, upload_id: str, sender: str | None) -> Transfer:
        """Take an upload over, keeping what a broken request has written unless that awaited a checksum."""
        upload_lock = self._lock_of(upload_id)
        with upload_lock.lock:
            upload = self._find(upload_id, sender)
            if upload.received < upload_lock.keepable_up_to < upload.size:
                upload = replace(upload, received=upload_lock.keepable_up_to)
                self.commit_received(upload)
            self._deliver_if_complete(upload)
            return _DiskTransfer(self, upload, upload_lock)

    def discard(self, upload_id: str) -> None:
        """Forget an upload, and delete its file."""
        with self._catalog.write() as tx:
            uploads.remove(tx, upload_id)
        (self._folder / upload_id).unlink(missing_ok=True)

    def path(self, upload: Upload) -> Path:
        """Return the file in which the bytes of an upload gather."""
        return self._folder / upload.id

    def commit_received(self, upload: Upload) -> None:
        """Make the received bytes durable, and deliver the upload if they are all."""
        sync(self.path(upload))
        with self._catalog.write() as tx:
            uploads.advance(tx, upload.id, upload.received)
        self._deliver_if_complete(upload)

    def _deliver_if_complete(self, upload: Upload) -> None:
        if upload.received == upload.size and self.path(upload).exists():
            self._receive(arrival_of(upload), self.path(upload))
            with tidying_up(upload):
                self.discard(upload.id)

    def _lock_of(self, upload_id: str) -> _UploadLock:
        with self._lock:
            return self._upload_locks.setdefault(upload_id, _UploadLock())


class _DiskTransfer(Transfer):
    def __init__(self, owner: DiskUploads, upload: Upload, upload_lock: _UploadLock) -> None:
        super().__init__(upload)
        self._owner, self._upload_lock = owner, upload_lock
        self._identity = upload_lock.holder = object()

    def write(self, blocks: Sequence[bytes], *, needs_no_check: bool) -> None:
        with self._upload_lock.lock:
            self._check_holder()
            with self._owner.path(self.upload).open("r+b") as file:
                file.seek(self.written)
                file.writelines(blocks)
                self.written = file.tell()
            self._upload_lock.keepable_up_to = self.written if needs_no_check else 0

    def commit(self) -> None:
        with self._upload_lock.lock:
            self._check_holder()
            if self.written > self.upload.received:
                self.upload = replace(self.upload, received=self.written)
                self._owner.commit_received(self.upload)

    def abandon(self) -> None:
        with self._upload_lock.lock:
            self._upload_lock.holder = None
            self._owner.discard(self.upload.id)

    def _check_holder(self) -> None:
        if self._upload_lock.holder is not self._identity:
            raise taken_over()
