"""Immutable files under keys, on local disk. Nothing is visible under a key until it is durable."""

import errno
import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import SpooledTemporaryFile, TemporaryDirectory
from typing import IO

from obstore.store import LocalStore


def delivery_key(delivery_id: str) -> str:
    return f"deliveries/{delivery_id}"


def quarantine_key(delivery_id: str, filename: str) -> str:
    return f"quarantine/{delivery_id}_{re.sub(r'[^A-Za-z0-9._-]', '_', filename)[-150:]}"


def file_key(sha256: str, name: str) -> str:
    return f"files/{sha256[:2]}/{sha256}_{name}"


def sha256_of(path: Path) -> str:
    with path.open("rb", buffering=0) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sync(path: Path) -> None:
    """Make a file's bytes or a folder's entries durable, which obstore does not do."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Store:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._objects = LocalStore(root, mkdir=True)
        self._scratch = root / "scratch"
        self._scratch.mkdir(exist_ok=True)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder for work in progress, from which `put` costs no copy."""
        with TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as folder:
            yield Path(folder)

    def spool(self) -> IO[bytes]:
        """A file without a name, which stays in memory while it is small."""
        return SpooledTemporaryFile(16 << 20, dir=str(self._scratch))

    def clear_scratch(self) -> None:
        """Remove what a killed process left. Only for when no other process uses the store."""
        for leftover in self._scratch.iterdir():
            shutil.rmtree(leftover, ignore_errors=True)

    def put(self, key: str, source: Path, *, copy: bool = False) -> None:
        """Store a finished file, which stays where it is. Unless it is copied, it must never change."""
        with self.scratch() as scratch:
            staged = scratch / "staged"
            try:
                (shutil.copyfile if copy else os.link)(source, staged)
            except OSError as error:
                if error.errno not in (errno.EXDEV, errno.EPERM, errno.ENOTSUP):
                    raise
                shutil.copyfile(source, staged)
            sync(staged)
            self._objects.rename(staged.relative_to(self._root).as_posix(), key)
        for folder in Path(key).parents:
            sync(self._root / folder)

    def path(self, key: str) -> Path:
        """Where the file can be read."""
        return self._root / key

    def blocks(self, key: str) -> Iterator[bytes]:
        """Raises `FileNotFoundError`."""
        with self.path(key).open("rb", buffering=0) as file:
            yield from iter(lambda: file.read(1 << 20), b"")

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._objects.delete(key)

    def take_out(self, key: str, scratch: Path) -> None:
        """Free a key at once, however large its file. The bytes go with the scratch folder."""
        with suppress(FileNotFoundError):
            self.path(key).rename(scratch / uuid.uuid4().hex)

    def sync_removal(self, keys: Iterable[str]) -> None:
        """So that a power cut does not bring back a file that nothing will look at again."""
        for folder in {self.path(key).parent for key in keys}:
            with suppress(FileNotFoundError):
                sync(folder)

    def space_of(self, keys: Iterable[str]) -> int:
        """The bytes that deleting all these frees: none for a file that has a further name."""
        names: dict[int, list[os.stat_result]] = {}
        for key in set(keys):
            with suppress(FileNotFoundError):
                status = self.path(key).stat()
                names.setdefault(status.st_ino, []).append(status)
        return sum(found[0].st_size for found in names.values() if len(found) >= found[0].st_nlink)

    def check(self) -> None:
        """Raise `OSError` unless the store takes a write."""
        with self.scratch() as scratch:
            (scratch / "probe").write_bytes(b"probe")
