"""Watch a folder, and take each file as a delivery once it is finished."""

import logging
import os
import stat
import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import watchfiles

from auxstage.converters.earth_explorer import pairs
from auxstage.converters.formats import is_whole
from auxstage.ingest.writers import has_writer
from auxstage.storage.store import sync

log = logging.getLogger(__name__)

TEMPORARY_SUFFIXES = (".part", ".tmp", ".partial", ".filepart", ".crdownload", "~")
# A script that appends message by message closes a whole file each time, but not for this long.
QUIET_SECONDS = 0.2
# Network file systems send no events.
IDLE_SCAN_SECONDS, BUSY_SCAN_SECONDS = 2.0, 0.05

_CLAIM_PREFIX = ".taking-"

FileReceiver = Callable[[str, Path, str], None]
"""A function that stores a delivery, given its id, its file and its name. It is harmless to repeat."""


class _Sighting(NamedTuple):
    """A file as the last scan saw it: its inode, size and time, and since when it has looked so."""

    signature: tuple[int, int, int]
    since: float
    is_whole: bool | None = None


class Inbox:
    """Watches a folder in two threads, one for its events and one that scans it."""

    def __init__(self, folder: Path, settle_seconds: float, receive: FileReceiver) -> None:
        self._folder, self._settle, self._receive = folder, settle_seconds, receive
        self._sightings: dict[Path, _Sighting] = {}
        self._reported: dict[Path, str] = {}
        self._changed, self._stopping = threading.Event(), threading.Event()
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._listen, self._watch)]
        folder.mkdir(parents=True, exist_ok=True)

    def start(self) -> None:
        """Start watching in the background."""
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Stop watching, and wait for the scan that is under way."""
        self._stopping.set()
        self._changed.set()
        for thread in self._threads:
            thread.join()

    def scan(self, now: float) -> bool:
        """Take the files that are finished, and return whether another is about to be.

        `now` is a time on a monotonic clock.
        """
        found = sorted(self._files(), key=lambda item: (item[1].st_mtime_ns, item[0]))
        self._sightings = {path: self._sightings[path] for path, _ in found if path in self._sightings}
        self._reported = {path: problem for path, problem in self._reported.items() if os.path.lexists(path)}
        for claim in sorted(self._folder.glob(f"{_CLAIM_PREFIX}*")):
            self._logging_errors(claim, self._hand_over, claim)
        for path, status in found:
            self._logging_errors(path, self._take_if_finished, path, status, now)
        return any(now - sighting.since < self._settle + 1 for sighting in self._sightings.values())

    def _listen(self) -> None:
        """Pass the folder's events on. A name that is not UTF-8 ends the watch, so it is begun again."""
        is_reported = False
        while not self._stopping.is_set():
            try:
                for _ in watchfiles.watch(
                    self._folder, watch_filter=None, debounce=20, step=10, stop_event=self._stopping
                ):
                    self._changed.set()
            except Exception as error:
                if not is_reported:
                    text = "no events from the inbox for now (%r); it is scanned every %g s"
                    log.warning(text, str(error), IDLE_SCAN_SECONDS)
                is_reported = True
                self._changed.set()
                self._stopping.wait(IDLE_SCAN_SECONDS)

    def _watch(self) -> None:
        while not self._stopping.is_set():
            self._changed.clear()
            try:
                busy = self.scan(time.monotonic())
            except Exception:
                log.exception("the inbox could not be scanned")
                busy = False
            if busy:
                self._stopping.wait(BUSY_SCAN_SECONDS)
            else:
                self._changed.wait(IDLE_SCAN_SECONDS)

    def _files(self) -> list[tuple[Path, os.stat_result]]:
        """Return all but the folders, at any depth. A folder that cannot be read holds up no other."""
        found: list[tuple[Path, os.stat_result]] = []
        # Not `os.walk`, which hides such a folder, and fails on deep nesting.
        folders = [self._folder]

        def read(folder: Path) -> None:
            for path in (path for path in folder.iterdir() if not is_temporary(path.name)):
                try:
                    status = path.lstat()
                except FileNotFoundError:
                    continue
                except OSError as error:
                    self._report(folder, error)
                    continue
                if stat.S_ISDIR(status.st_mode):
                    folders.append(path)
                else:
                    found.append((path, status))

        while folders:
            self._logging_errors(folders[-1], read, folders.pop())
        return found

    def _take_if_finished(self, path: Path, status: os.stat_result, now: float) -> None:
        """Take a file that no process is known to write, once it has stopped changing.

        a .HDR or .DBL             when it and its partner are unchanged for the settling time
        whole by its own format    after `QUIET_SECONDS`, if it is known to have no writer
        any other                  when it is unchanged for the settling time
        """
        if not stat.S_ISREG(status.st_mode):
            raise OSError("it is a link or a special file; copy or move the file itself")
        signature = (status.st_ino, status.st_size, status.st_mtime_ns)
        sighting = self._sightings.get(path)
        if sighting is None or sighting.signature != signature:
            sighting = self._sightings[path] = _Sighting(signature, now)
        writer = has_writer(path)
        if writer:
            return
        unchanged_for = now - sighting.since
        if writer is False and sighting.is_whole is None:
            sighting = self._sightings[path] = sighting._replace(is_whole=is_whole(path))
        is_quiet = max(unchanged_for, time.time() - status.st_mtime) >= QUIET_SECONDS
        if pairs.stem_of(path.name):
            # A .HDR and its .DBL are one delivery. Each waits for the other as long as for its own writer.
            both = pairs.pair_of(path) or (path,)
            if all(
                half in self._sightings and now - self._sightings[half].since >= self._settle for half in both
            ):
                self._take(*both)
        elif unchanged_for >= self._settle or (sighting.is_whole and is_quiet):
            self._take(path)

    def _take(self, *paths: Path) -> None:
        """Move files into a claim folder of their own, unless they have changed again, and hand them over."""
        for path in paths:
            sync(path)
            # Earlier files and the sync took time, in which a writer may have come back.
            status, signature = path.lstat(), self._sightings[path].signature
            if (status.st_ino, status.st_size, status.st_mtime_ns) != signature or has_writer(path):
                return
        # The rename frees the name for the next file, and the folder's name keeps the id over a crash.
        claim = self._folder / f"{_CLAIM_PREFIX}{uuid.uuid4()}"
        claim.mkdir()
        for path in paths:
            path.rename(claim / path.name)
            del self._sightings[path]
        self._hand_over(claim)

    def _hand_over(self, claim: Path) -> None:
        """Deliver what a claim folder holds, and remove the folder."""
        delivery_id = str(uuid.UUID(claim.name.removeprefix(_CLAIM_PREFIX)))
        paths = sorted(claim.iterdir())
        if not all(stat.S_ISREG(path.lstat().st_mode) for path in paths):
            raise OSError("it holds a link or a special file")
        # After a crash the folder may be empty.
        if paths:
            path = paths[0]
            with ExitStack() as stack:
                if pair := pairs.pair_of(path):
                    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix=".", dir=self._folder))
                    path = pairs.pack(pair, Path(scratch))
                self._receive(delivery_id, path, os.fsencode(path.name).decode(errors="backslashreplace"))
        for path in paths:
            path.unlink()
        claim.rmdir()

    def _logging_errors(self, path: Path, action: Callable[..., None], *arguments: object) -> None:
        """Call `action`, and log its error once, so that one file's trouble holds up no other."""
        try:
            action(*arguments)
        except Exception as error:
            self._report(path, error)

    def _report(self, path: Path, error: Exception) -> None:
        if os.path.lexists(path) and self._reported.get(path) != repr(type(error)):
            self._reported[path] = repr(type(error))
            log.warning("%r stays in the inbox: %s", str(path), error)


def is_temporary(name: str) -> bool:
    """Return whether a name is hidden, or is one that programs give a file while they write it."""
    return name.startswith(".") or name.lower().endswith(TEMPORARY_SUFFIXES)
