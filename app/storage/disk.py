"""The store as a folder on local disk."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from obstore.exceptions import GenericError
from obstore.store import LocalStore

from auxstage.storage.store import BLOCK_SIZE, Store, StoredObject, sync


class DiskStore(Store):
    """Scratch space is on the same disk, so `put` costs no copy."""

    def __init__(self, root: Path) -> None:
        super().__init__(str(root), root / "scratch")
        self._root, self._objects = root, LocalStore(root)

    def path(self, key: str) -> Path:
        return self._root / key

    def put(self, key: str, source: Path, *, copy: bool = False) -> None:
        with self._staging(key) as staged:
            try:
                (shutil.copyfile if copy else os.link)(source, staged)
            except OSError as error:
                if error.errno not in (errno.EXDEV, errno.EPERM, errno.ENOTSUP):
                    raise
                shutil.copyfile(source, staged)
            # A link has the age of its source, and would pass for an old orphan until it is recorded.
            with suppress(PermissionError):
                os.utime(staged)

    def write(self, key: str, blocks: Iterable[bytes]) -> None:
        with self._staging(key) as staged, staged.open("wb") as file:
            file.writelines(blocks)

    def blocks(self, key: str, limit: int | None = None) -> Iterator[bytes]:
        with self.path(key).open("rb") as file:
            yield from iter(lambda: file.read(BLOCK_SIZE), b"") if limit is None else [file.read(limit)]

    def fetch(self, key: str, scratch: Path) -> Path:
        self.path(key).stat()
        return self.path(key)

    def find(self, key: str) -> StoredObject | None:
        try:
            status = self.path(key).stat()
        except FileNotFoundError:
            return None
        modified = datetime.fromtimestamp(status.st_mtime, UTC)
        return StoredObject(key, status.st_size, modified, f"{status.st_ino}-{status.st_mtime_ns}")

    def listing(self, folder: str) -> Iterator[StoredObject]:
        for parent, _, names in os.walk(self.path(folder)):
            keys = (Path(parent, name).relative_to(self._root).as_posix() for name in names)
            yield from filter(None, map(self.find, keys))

    def delete(self, *keys: str) -> None:
        with self.deleting() as delete:
            delete(keys)

    @contextmanager
    def deleting(self) -> Iterator[Callable[[Iterable[str]], None]]:
        folders: set[Path] = set()

        def take_out(keys: Iterable[str]) -> None:
            for path in map(self.path, keys):
                folders.add(path.parent)
                with suppress(FileNotFoundError):
                    if scratch:
                        path.rename(scratch / uuid.uuid4().hex)
                    else:
                        path.unlink()

        with self._scratch_if_room() as scratch:
            yield take_out
        # So that a power cut does not bring back a file that nothing will look at again.
        for folder in folders:
            with suppress(FileNotFoundError):
                sync(folder)

    def space_of(self, keys: Iterable[str]) -> int:
        """None for a file that has a further name."""
        names: dict[int, list[os.stat_result]] = {}
        for key in set(keys):
            with suppress(FileNotFoundError):
                status = self.path(key).stat()
                names.setdefault(status.st_ino, []).append(status)
        return sum(found[0].st_size for found in names.values() if len(found) >= found[0].st_nlink)

    def free_space(self) -> int:
        return shutil.disk_usage(self._root).free

    def download(self, key: str) -> Path:
        return self.path(key)

    @contextmanager
    def _scratch_if_room(self) -> Iterator[Path | None]:
        """Deleting must work on a full disk too."""
        try:
            self.check_free_space()
        except OSError:
            yield None
        else:
            with self.scratch() as scratch:
                yield scratch

    @contextmanager
    def _staging(self, key: str) -> Iterator[Path]:
        with self.scratch() as scratch:
            staged = scratch / "staged"
            yield staged
            sync(staged)
            try:
                self._objects.rename(staged.relative_to(self._root).as_posix(), key)
            except GenericError as error:
                # obstore gives the cause only as text.
                code = int(found[1]) if (found := re.search(r"os error (\d+)", str(error))) else errno.EIO
                raise OSError(code, os.strerror(code), str(self.path(key))) from error
        for folder in Path(key).parents:
            sync(self._root / folder)
