"""A folder of backups. They share `objects/`, where bytes are named by their SHA-256.

A backup is a manifest in `backups/`, which is written last, so an unfinished one does not exist.
"""

import fcntl
import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BaseModel, Field

from auxstage.recovery import contents
from auxstage.recovery.record import (
    CatalogRecord,
    RecoveryError,
    compress,
    encode_document,
    name_for,
    read_compressed,
    read_document,
)
from auxstage.selection.times import parse_time
from auxstage.storage.disk import DiskStore

_MARK = "auxstage-backups"


def _relative(key: str) -> str:
    if PurePosixPath(key).is_absolute() or ".." in key.split("/"):
        raise ValueError("it leads out of its folder")
    return key


_Key = Annotated[str, AfterValidator(_relative)]


class BackupObject(NamedTuple):
    sha256: Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
    size: int


class Manifest(BaseModel):
    made_at: datetime
    catalog: CatalogRecord
    """Its pages are named by their SHA-256."""
    stored: dict[_Key, BackupObject]
    configuration: dict[_Key, BackupObject]
    """By their place in a data folder."""
    lacking: dict[str, str]
    """What was missing or corrupt in the store already, and how."""

    @property
    def entries(self) -> set[BackupObject]:
        return {*self.stored.values(), *self.configuration.values()}


class Archive:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()

    def exists(self) -> bool:
        return (self.folder / _MARK).is_file()

    def names(self) -> list[str]:
        """Of its finished backups, the newest last."""
        return sorted(path.name for path in self.folder.glob("backups/????????T??????.??????Z.json.gz"))

    def next_backup_time(self) -> datetime:
        """Now, unless the clock was set back: a new backup must be the newest."""
        after = (parse_time(name.removesuffix(".json.gz")) + timedelta.resolution for name in self.names())
        return max([datetime.now(UTC), *after])

    def manifest(self, name: str) -> Manifest:
        return read_document(Manifest, self._read, f"backups/{name}", str(self.folder))

    def path_of(self, sha256: str) -> Path:
        return self.folder / _key(sha256)

    def page(self, sha256: str) -> bytes:
        return read_compressed(self._read, _key(sha256), str(self.folder))

    def blocks(self, entry: BackupObject) -> Iterator[bytes]:
        return contents.checked_blocks(
            contents.blocks_of(self.path_of(entry.sha256)), entry.size, entry.sha256
        )

    def has(self, entry: BackupObject, *, reread: bool) -> bool:
        try:
            contents.check_size(self.path_of(entry.sha256).stat().st_size, entry.size)
            if reread:
                contents.check(contents.blocks_of(self.path_of(entry.sha256)), entry.size, entry.sha256)
        except (FileNotFoundError, contents.MismatchError):
            return False
        return True

    @contextmanager
    def reading(self) -> Iterator[None]:
        if not self.exists():
            raise RecoveryError(
                f"{self.folder} holds no backups. Name the folder that `auxstage backup` got."
            )
        with self._locked(fcntl.LOCK_SH, "r"):
            yield

    @contextmanager
    def writing(self, identity: str) -> Iterator[None]:
        """It takes the backups of one deployment, so that the newest is never another's."""
        # It holds the hashes of tokens, and all the data.
        self.folder.mkdir(0o700, parents=True, exist_ok=True)
        if not self.exists() and {it.name for it in self.folder.iterdir()} - {"lost+found", "scratch"}:
            raise RecoveryError(f"{self.folder} holds other things than backups. Choose a new folder.")
        with self._locked(fcntl.LOCK_EX, "a"):
            mark = self.folder / _MARK
            if self.names() and mark.read_text(errors="replace").strip() not in ("", identity):
                raise RecoveryError(f"{self.folder} holds another deployment's backups. Choose a new folder.")
            mark.write_text(f"{identity}\n")
            self._store.clear_scratch()
            yield

    def add(self, entry: BackupObject, blocks: Iterable[bytes]) -> None:
        self._store.write(_key(entry.sha256), contents.checked_blocks(blocks, entry.size, entry.sha256))

    def add_page(self, text: bytes) -> str:
        content = compress(text)
        entry = BackupObject(hashlib.sha256(content).hexdigest(), len(content))
        if not self.has(entry, reread=True):
            self.add(entry, [content])
        return entry.sha256

    def finish(self, manifest: Manifest) -> str:
        self._store.write(f"backups/{(name := name_for(manifest.made_at))}", [encode_document(manifest)])
        return name

    def prune(self, keep: int) -> int:
        """Drop all but the newest, and the bytes that only they had. Returns how many backups went."""
        names, used = self.names(), set()
        for manifest in map(self.manifest, names[-keep:]):
            used |= {*manifest.catalog.page_keys, *(entry.sha256 for entry in manifest.entries)}
        self._store.delete(*(f"backups/{name}" for name in names[:-keep]))
        self._store.delete(*(it.key for it in self._store.listing("objects") if it.key[-64:] not in used))
        return len(names[:-keep])

    @cached_property
    def _store(self) -> DiskStore:
        """Only for writing, as a backup may be on a medium that cannot be written."""
        return DiskStore(self.folder)

    def _read(self, key: str) -> bytes:
        return (self.folder / key).read_bytes()

    @contextmanager
    def _locked(self, how: int, mode: str) -> Iterator[None]:
        with (self.folder / _MARK).open(mode) as mark:
            try:
                fcntl.flock(mark, how | fcntl.LOCK_NB)
            except BlockingIOError:
                raise RecoveryError(
                    f"A backup or restore is using {self.folder}. Let it end first."
                ) from None
            yield


def _key(sha256: str) -> str:
    return f"objects/{sha256[:2]}/{sha256}"
