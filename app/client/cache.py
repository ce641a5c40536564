"""The download cache: files by their SHA-256, shared by any number of processes.

A file grows as `SHA.part` while its `SHA.lock` is held, and becomes `SHA.file` once it is verified. The
lock's modification time is that of the file's last use. Readers take no lock and trust nothing: they link
first, and then verify what they linked. Work folders get hard links or copies, so eviction cannot reach them.
"""

import errno
import hashlib
import logging
import os
import re
import shutil
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack, suppress
from decimal import Decimal
from pathlib import Path

from auxstage.client.answers import File
from auxstage.client.download import Downloader
from auxstage.client.errors import UsageError
from auxstage.client.locks import locked

log = logging.getLogger(__name__)

DEFAULT_LIMIT = "50GB"

_QUIET_SECONDS = 1.0
_ENTRY = re.compile(r"([0-9a-f]{64})\.(file|part|lock)")
_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?", re.IGNORECASE | re.ASCII)
_NO_LINKS = (errno.EXDEV, errno.EPERM, errno.EMLINK, errno.EOPNOTSUPP, errno.ENOSYS)


class Cache:
    """A folder of downloaded files, with a size limit.

    `folder` defaults to AUXSTAGE_CACHE or ~/.cache/auxstage, and `limit` to AUXSTAGE_CACHE_LIMIT or 50GB.
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None, limit: int | str | None = None) -> None:
        default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "auxstage")
        folder = folder or os.environ.get("AUXSTAGE_CACHE") or default
        self.folder = Path(os.path.expanduser(folder)).absolute()  # noqa: PTH111
        if limit is None:
            limit = os.environ.get("AUXSTAGE_CACHE_LIMIT") or DEFAULT_LIMIT
        self.limit = _parse_size(str(limit))

    def provide(
        self, file: File, target: Path, downloader: Downloader, report: Callable[[int], None], *, copy: bool
    ) -> str:
        """Make `target` hold the file's verified bytes, and return their SHA-256.

        | the cache entry                          | what happens                            |
        |------------------------------------------|-----------------------------------------|
        | is there, and has the right checksum     | It is linked or copied.                 |
        | is missing or damaged, and is not locked | It is downloaded into the cache.        |
        | is being downloaded by another job       | This job waits, and then looks again.   |
        | is locked by a job that has stalled      | This job downloads a copy of its own.   |
        """
        key = file.sha256 or hashlib.sha256(file.url.encode()).hexdigest()
        self.folder.mkdir(parents=True, exist_ok=True)
        while True:
            seen = self._identity(key)
            with suppress(FileNotFoundError, PermissionError):
                if seen and file.sha256:
                    _link(self._path(key, "file"), target, copy)
                    if has_expected_content(target, file):
                        self.note_use(key)
                        return key
            with ExitStack() as stack:
                has_lock, keep_waiting = True, self._watch(key, file, seen, downloader.patience)
                try:
                    stack.enter_context(locked(self._path(key, "lock"), downloader.cancelled, keep_waiting))
                except BlockingIOError:
                    has_lock = False
                # If another process has just fetched it, verify it without keeping the rest waiting.
                if self._identity(key) in (None, seen):
                    if has_lock:
                        return self._fetch(key, file, target, downloader, report, copy)
                    return self._fetch_privately(file, target, downloader, report, copy)

    def _watch(
        self, key: str, file: File, seen: tuple[int, int] | None, patience: float
    ) -> Callable[[], bool]:
        """Return a function that tells whether it is still worth waiting for another job's download.

        It is, until the file arrives or the download has not grown for `patience` seconds.
        """
        began = grew_at = time.monotonic()
        size, has_warned = 0, False

        def keep_waiting() -> bool:
            nonlocal grew_at, size, has_warned
            now = time.monotonic()
            with suppress(OSError):
                current_size = self._path(key, "part").stat().st_size
                if current_size != size:
                    size, grew_at = current_size, now
            if not has_warned and now - began >= _QUIET_SECONDS:
                log.warning("waiting: %s: another job is fetching it into %s.", file.name, self.folder)
                has_warned = True
            return self._identity(key) in (None, seen) and now - grew_at < max(patience, _QUIET_SECONDS)

        return keep_waiting

    def _fetch_privately(
        self, file: File, target: Path, downloader: Downloader, report: Callable[[int], None], copy: bool
    ) -> str:
        """Download straight to `target`, because a stalled job holds the entry's lock."""
        log.warning("warning: %s: the other job makes no progress, so this one fetches its own.", file.name)
        target.unlink(missing_ok=True)
        sha256 = downloader.fetch(file, target, report)
        if not copy:
            # Cache it, so that later jobs need not wait too. A link appears whole, so it needs no lock.
            with suppress(OSError):
                target.chmod(target.stat().st_mode & 0o444)
                self._path(sha256, "file").hardlink_to(target)
        return sha256

    def _fetch(
        self,
        key: str,
        file: File,
        target: Path,
        downloader: Downloader,
        report: Callable[[int], None],
        copy: bool,
    ) -> str:
        """Download into the cache, and link or copy the file to `target`. The caller holds the lock."""
        part = self._path(key, "part")
        with suppress(FileNotFoundError):
            # The part is another user's, or was linked by a process that was killed before renaming it.
            if part.stat().st_nlink > 1 or not os.access(part, os.W_OK):
                part.unlink()
        sha256 = downloader.fetch(file, part, report)
        with suppress(PermissionError):
            part.chmod(part.stat().st_mode & 0o444)
        _link(part, target, copy)
        part.replace(self._path(sha256, "file"))
        self.note_use(sha256)
        return sha256

    def note_use(self, sha256: str) -> None:
        """Mark a file as just used, so that it is evicted last."""
        with suppress(OSError):
            self._path(sha256, "lock").touch()

    def make_room(self, files: Iterable[File]) -> None:
        """Evict other files until those of `files` that are not cached yet fit within the limit."""
        sizes = {file.sha256: file.size or 0 for file in files if file.sha256}
        if needed := sum(size for sha256, size in sizes.items() if not self._identity(sha256)):
            self._evict(self.limit - needed, sizes)

    def trim(self) -> None:
        """Evict the least recently used files until the limit is kept. A running download stays."""
        self._evict(self.limit, ())

    def _evict(self, limit: int, spared: Collection[str]) -> None:
        """Remove the least recently used entries down to `limit` bytes, and all that are empty."""
        sizes: dict[str, int] = defaultdict(int)
        used: dict[str, int] = defaultdict(int)
        with suppress(OSError), os.scandir(self.folder) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    if match := _ENTRY.fullmatch(entry.name):
                        status = entry.stat()
                        sizes[match[1]] += status.st_size
                        used[match[1]] = max(used[match[1]], status.st_mtime_ns)
        total = sum(sizes.values())
        for key in sorted(used, key=used.__getitem__):
            if key not in spared and (total > limit or not sizes[key]):
                with suppress(OSError), locked(self._path(key, "lock")):
                    # An entry that was only a lock may have got its file since.
                    if sizes[key] or not self._identity(key):
                        for kind in ("file", "part", "lock"):
                            self._path(key, kind).unlink(missing_ok=True)
                        total -= sizes[key]

    def _identity(self, key: str) -> tuple[int, int] | None:
        """Return the inode and time of a cached file, which change when it is replaced, or None."""
        try:
            status = self._path(key, "file").stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return status.st_ino, status.st_mtime_ns

    def _path(self, key: str, kind: str) -> Path:
        return self.folder / f"{key}.{kind}"


def has_expected_content(path: Path, file: File) -> bool:
    """Return whether `path` has the size and SHA-256 that `file` names.

    It reads every byte, because damage need not show in a file's size or times.
    """
    with path.open("rb") as stream:
        if file.size not in (None, os.fstat(stream.fileno()).st_size):
            return False
        return hashlib.file_digest(stream, "sha256").hexdigest() == file.sha256


def _link(source: Path, target: Path, copy: bool) -> None:
    """Replace `target` with a hard link to `source`, or with a copy if asked to or if linking fails."""
    target.unlink(missing_ok=True)
    if not copy:
        try:
            return target.hardlink_to(source)
        except OSError as error:
            if error.errno not in _NO_LINKS:
                raise
    shutil.copyfile(source, target)
    return None


def _parse_size(text: str) -> int:
    if not (match := _SIZE.fullmatch(text.strip())):
        raise UsageError(f"{text!r} is not a size for the cache. Write it as 500MB, 20GB or 1.5TiB.")
    power = " kmgt".index((match[2] or " ").lower())
    return int(Decimal(match[1]) * (1024 if match[3] else 1000) ** power)
