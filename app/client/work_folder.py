"""A processor's work folder. Staging loses nothing in it that staging did not put there."""

import hashlib
import json
import logging
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from threading import Event
from uuid import uuid4

from auxstage.client.answers import File
from auxstage.client.errors import RefusedError, StagingError, UnreachableError, UsageError
from auxstage.client.locks import locked
from auxstage.paths import describe_os_error, real_path

log = logging.getLogger(__name__)


class WorkFolder:
    """A work folder, with a record in `.auxstage` of which files in it staging has written."""

    def __init__(self, path: Path) -> None:
        self.path = _real_path(path)
        self.job_order, self.resolution = self.path / "JobOrder.xml", self.path / "resolution.json"
        self._files, self._state = self.path / "aux", self.path / ".auxstage"
        self._record_file, self._withdrawn = self._state / "staged.json", self._state / "withdrawn"

    @property
    def is_new(self) -> bool:
        """Return whether no staging has touched the folder."""
        return not self._state.exists()

    @contextmanager
    def withdraw_on_failure(self) -> Iterator[None]:
        """Withdraw the job order if the block fails for any reason but wrong usage.

        An earlier staging's job order must not pass for this one's.
        """
        try:
            yield
        except (StagingError, UnreachableError, RefusedError, KeyboardInterrupt) as error:
            if not (isinstance(error, RefusedError) and error.status == 422):
                # If the folder is locked, the job order to come is another staging's.
                with suppress(OSError), locked(self._state / "lock"):
                    self.withdraw_job_order()
            raise

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Hold the folder's lock, waiting for any other staging. Leftover drafts are removed at the end."""
        self._state.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self._state / "lock"))
            except BlockingIOError:
                log.warning("waiting: another job is staging into %s.", self.path)
                stack.enter_context(locked(self._state / "lock", Event()))
            try:
                yield
            finally:
                for draft in self._state.glob("*.draft"):
                    draft.unlink(missing_ok=True)

    def foreign_files(self, paths: Iterable[Path]) -> list[Path]:
        """Return the paths that hold something of the caller's.

        A job order or resolution that was edited counts as the caller's.
        """
        recorded = self._recorded()
        return [
            path
            for path in paths
            if os.path.lexists(path) and path not in recorded and not self._is_as_written(path)
        ]

    def check_job_order(self, template: Path | None) -> None:
        """Refuse to replace a job order of the caller's, unless it is the one to fill."""
        if not self.foreign_files([self.job_order]):
            return
        if not template or _real_path(template) != _real_path(self.job_order):
            raise overwrite_error(self.job_order, "Fill it with --job-order, move it")

    def source_of(self, template: Path) -> Path:
        """Return where the job order to fill is now: a failed staging may have set it aside."""
        is_set_aside = _real_path(template) == self.job_order and not template.exists()
        return self._withdrawn if is_set_aside and self._withdrawn.exists() else template

    def withdraw_job_order(self) -> None:
        """Take away the job order, if staging wrote it.

        It is set aside and not deleted, since it may be the one to fill next time.
        """
        if self._is_as_written(self.job_order):
            self.job_order.replace(self._withdrawn)

    def publish_job_order(self, content: bytes) -> list[str]:
        """Write the job order, keeping one of the caller's under another name. Return warnings."""
        warnings = []
        if self.foreign_files([self.job_order]):
            names = (self.path / f"JobOrder.xml.orig{f'-{n}' if n > 1 else ''}" for n in count(1))
            kept = self.job_order.rename(next(name for name in names if not os.path.lexists(name)))
            warnings.append(f"{self.job_order}: is now filled. Your own is kept as {kept.name}.")
        self.write(self.job_order, content)
        self._withdrawn.unlink(missing_ok=True)
        return warnings

    def write(self, path: Path, content: bytes) -> None:
        """Replace the job order or the resolution atomically, and record its checksum."""
        # The old and the new checksum are saved first, so the file is known as ours whenever a kill comes.
        contents = [content, path.read_bytes()] if self._is_as_written(path) else [content]
        self._replace(self._checksums_of(path), " ".join(map(_checksum, contents)).encode())
        self._replace(path, content)

    def draft(self) -> Path:
        """Return a new path at which to make a file before it may be seen.

        It is unique, so an abandoned download never shares it.
        """
        return self._state / f"{uuid4().hex}.draft"

    def assign_paths(self, files: Iterable[File]) -> dict[File, Path]:
        """Return the path that each file gets in the work folder.

        Processors read names, so a second file of one name keeps it, in a folder of its own such as `aux-2`.
        """
        paths = {}
        contents: dict[str, list[str]] = {}
        for file in files:
            if file.name in ("", ".", "..") or not file.name.isprintable() or {"/", "\\"} & set(file.name):
                raise StagingError(f"{file.name!r} is not a plain file name. Register the file under one.")
            same_name, content = contents.setdefault(file.name.casefold(), []), file.sha256 or file.url
            if content not in same_name:
                same_name.append(content)
            rank = same_name.index(content)
            paths[file] = self._folder(rank) / file.name
        return paths

    def keep_only(self, paths: Collection[Path]) -> None:
        """Remove the files of earlier stagings that are not among these, and make the folders for these."""
        recorded = self._recorded()
        for stale in recorded - set(paths):
            stale.unlink(missing_ok=True)
            with suppress(OSError):
                stale.parent.rmdir()
        self._save_record(recorded & set(paths))
        for folder in {path.parent for path in paths}:
            folder.mkdir(exist_ok=True)

    def put(self, drafts: Mapping[Path, Path]) -> None:
        """Move each draft to its path, and record that staging wrote it."""
        self._save_record(self._recorded() | drafts.keys())
        for path, draft in drafts.items():
            draft.replace(path)

    def _save_record(self, paths: Iterable[Path]) -> None:
        self._replace(
            self._record_file, json.dumps([[path.parent.name, path.name] for path in paths]).encode()
        )

    def _replace(self, path: Path, content: bytes) -> None:
        draft = self.draft()
        draft.write_bytes(content)
        draft.replace(path)

    def _checksums_of(self, path: Path) -> Path:
        return self._state / f"{path.name}.sha256"

    def _is_as_written(self, path: Path) -> bool:
        """Return whether this is a job order or resolution that is still as staging wrote it."""
        with suppress(OSError):
            if path.parent == self.path:
                return _checksum(path.read_bytes()) in self._checksums_of(path).read_text().split()
        return False

    def _folder(self, rank: int) -> Path:
        return self._files.with_name(f"aux-{rank + 1}") if rank else self._files

    def _recorded(self) -> set[Path]:
        """Return the input files that staging has put here, ignoring any path outside the folder."""
        with suppress(FileNotFoundError, NotADirectoryError, ValueError, TypeError):
            paths = {self.path / folder / name for folder, name in json.loads(self._record_file.read_bytes())}
            return {path for path in paths if path.parent.parent == self.path and ".." not in path.parts}
        return set()


def overwrite_error(path: Path, remedy: str = "Move it") -> UsageError:
    """Return the error that refuses to overwrite a file of the caller's."""
    return UsageError(
        f"{path}: is not what staging wrote, and would be lost. {remedy}, or choose another --into."
    )


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _real_path(path: Path) -> Path:
    try:
        return real_path(path)
    except OSError as error:
        raise UsageError(f"{describe_os_error(error)}. Name another path.") from None
