"""Resumable uploads on local disk: bytes gather in the file that becomes the delivery."""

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
from auxstage.ingest.uploads import Receiver, Transfer, Uploads, arrival_of, taken_over
from auxstage.storage.store import sync


class _Turn:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holder: object = None
        self.sound_up_to = 0
        """Bytes that are written and need no further check, durable or not."""


class DiskUploads(Uploads):
    def __init__(self, deployment: Deployment, receive: Receiver) -> None:
        super().__init__(deployment, receive)
        self._folder = deployment.settings.data.resolve() / "uploads"
        self._folder.mkdir(exist_ok=True)
        self._turns: WeakValueDictionary[str, _Turn] = WeakValueDictionary()
        self._turns_lock = threading.Lock()

    def create(self, filename: str, sender: str, instructions: dict[str, Any], size: int) -> Transfer:
        upload = Upload(str(uuid.uuid4()), filename, sender, instructions, size)
        (self._folder / upload.id).touch()
        sync(self._folder)
        with self._catalog.write() as tx:
            uploads.add(tx, upload)
        return self.resume(upload.id, sender)

    def resume(self, upload_id: str, sender: str | None) -> Transfer:
        turn = self._turn(upload_id)
        with turn.lock:
            upload = self._find(upload_id, sender)
            if upload.received < turn.sound_up_to < upload.size:
                upload = replace(upload, received=turn.sound_up_to)
                self.record(upload)
            self._finish(upload)
            return _DiskTransfer(self, upload, turn)

    def discard(self, upload_id: str) -> None:
        with self._catalog.write() as tx:
            uploads.remove(tx, upload_id)
        (self._folder / upload_id).unlink(missing_ok=True)

    def path(self, upload: Upload) -> Path:
        return self._folder / upload.id

    def record(self, upload: Upload) -> None:
        sync(self.path(upload))
        with self._catalog.write() as tx:
            uploads.advance(tx, upload.id, upload.received)
        self._finish(upload)

    def _finish(self, upload: Upload) -> None:
        if upload.received == upload.size and self.path(upload).exists():
            self._receive(arrival_of(upload), self.path(upload))
            self.discard(upload.id)

    def _turn(self, upload_id: str) -> _Turn:
        with self._turns_lock:
            return self._turns.setdefault(upload_id, _Turn())


class _DiskTransfer(Transfer):
    def __init__(self, owner: DiskUploads, upload: Upload, turn: _Turn) -> None:
        super().__init__(upload)
        self._owner, self._turn = owner, turn
        self._mark = turn.holder = object()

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
            raise taken_over()
