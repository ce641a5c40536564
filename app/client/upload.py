"""Uploading a file so that it survives a broken connection, and a restart of the service or the client."""

import base64
import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from xxhash import xxh3_128_hexdigest

from auxstage.client.errors import RefusedError, UnreachableError
from auxstage.client.http import Connection, Document
from auxstage.client.local import state_folder
from auxstage.client.patience import PATIENCE_SECONDS, retry_for

Progress = Callable[[int, int], None]

_TUS = {"Tus-Resumable": "1.0.0"}
_BLOCK_SIZE = 1 << 20


def deliver(
    connection: Connection,
    path: Path,
    instructions: Mapping[str, str] | None = None,
    progress: Progress = lambda sent, size: None,
    patience: float = PATIENCE_SECONDS,
) -> Document:
    """Upload a file, and return its delivery, which is durable but may not have ended.

    `patience` is the number of seconds for which each outage is waited out.
    """
    # Bytes that are no text are spelt out, which can make a name longer than the service takes.
    name = os.fsencode(path.name).decode(errors="backslashreplace")[:255]
    metadata = {"filename": name, **(instructions or {})}
    with path.open("rb") as file:
        if not path.is_file():
            # A pipe cannot be read twice.
            blocks = iter(partial(file.read, _BLOCK_SIZE), b"")
            return connection.call("POST", "/deliveries", params=metadata, content=blocks)
        upload = _Upload(connection, file, metadata, progress)
        while not retry_for(upload.resume, patience):
            pass
    upload.forget()
    return retry_for(lambda: connection.get(f"/deliveries/{upload.id}"), patience)


def await_end(connection: Connection, delivery: Document, patience: float = PATIENCE_SECONDS) -> Document:
    """Poll a delivery until it is neither queued nor running, and return it."""
    pause, fetch = 0.02, partial(connection.get, f"/deliveries/{delivery['id']}")
    while delivery["state"] in ("queued", "running"):
        time.sleep(pause)
        pause = min(pause * 1.3, 0.25)
        delivery = retry_for(fetch, patience)
    return delivery


class _Upload:
    """A tus upload. Its id is saved in the state folder, so that a later process can resume it.

    The file is read twice. The first time gives a digest of each block, by which the upload is known. The
    second time, only blocks that still have their digest are sent, so two contents are never mixed.
    """

    def __init__(
        self, connection: Connection, file: BinaryIO, metadata: Mapping[str, str], progress: Progress
    ) -> None:
        self._connection, self._file, self._metadata, self._progress = connection, file, metadata, progress
        self._signature = self._stat()
        self._digests = list(map(xxh3_128_hexdigest, iter(partial(file.read, _BLOCK_SIZE), b"")))
        self._size, self._tried_from = file.tell(), -1
        # Other content, or the same with other instructions, is another upload.
        key = json.dumps([self._digests, sorted(metadata.items())])
        self._id_file = state_folder() / "uploads" / hashlib.sha256(key.encode()).hexdigest()[:32]
        self.id = ""
        with suppress(OSError):
            self.id = self._id_file.read_text()

    def resume(self) -> bool:
        """Send what the service lacks, and return whether the upload is complete.

        It returns False if it was cut short after earlier progress, so that the caller's patience starts
        anew.
        """
        offset = self._offset()
        got_further, self._tried_from = offset > self._tried_from, offset
        if offset < self._size:
            headers = _TUS | {
                "Upload-Offset": str(offset),
                "Content-Type": "application/offset+octet-stream",
                "Content-Length": str(self._size - offset),
            }
            try:
                self._connection.send(
                    "PATCH", f"/uploads/{self.id}", headers=headers, content=self._blocks(offset)
                )
            except UnreachableError:
                if got_further:
                    return False
                raise
        return True

    def forget(self) -> None:
        with suppress(OSError):
            self._id_file.unlink()

    def _offset(self) -> int:
        """Return how many bytes the service has, creating the upload if the service does not know it."""
        if self.id:
            with suppress(RefusedError):
                response = self._connection.send("HEAD", f"/uploads/{self.id}", headers=_TUS)
                return int(response.headers["upload-offset"])
        pairs = (
            f"{key} {base64.b64encode(value.encode()).decode()}" for key, value in self._metadata.items()
        )
        headers = _TUS | {"Upload-Length": str(self._size), "Upload-Metadata": ",".join(pairs)}
        response = self._connection.send("POST", "/uploads", headers=headers)
        self.id = response.headers["location"].rpartition("/")[2]
        # Without a home folder, only this process can resume it.
        with suppress(OSError):
            self._id_file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._id_file.write_text(self.id)
        return 0

    def _blocks(self, offset: int) -> Iterator[bytes]:
        first, skipped = divmod(offset, _BLOCK_SIZE)
        self._file.seek(first * _BLOCK_SIZE)
        for digest in self._digests[first:]:
            block = self._file.read(_BLOCK_SIZE)
            # The size and time also show a file that is still growing, or has changed in what is sent.
            if xxh3_128_hexdigest(block) != digest or self._stat() != self._signature:
                raise OSError(0, "it changed while it was sent")
            yield block[skipped:]
            skipped = 0
            self._progress(self._file.tell(), self._size)

    def _stat(self) -> tuple[int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns
