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

log = logging.getLogger(__name__)


class WorkFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.job_order, self.resolution = self.path / "JobOrder.xml", self.path / "resolution.json"
        self._files, self._own = self.path / "aux", self.path / ".auxstage"
        self._record, self._withdrawn = self._own / "staged.json", self._own / "withdrawn"

    @property
    def is_new(self) -> bool:
        """Whether no staging has touched it."""
        return not self._own.exists()

    @contextmanager
    def withdraw_on_failure(self) -> Iterator[None]:
        """After any failure but wrong usage, an earlier staging's job order must not pass for this one's."""
        try:
            yield
        except (StagingError, UnreachableError, RefusedError, KeyboardInterrupt) as error:
            if not (isinstance(error, RefusedError) and error.status == 422):
                # If it is held, the job order to come is another staging's.
                with suppress(OSError), locked(self._own / "lock"):
                    self.withdraw_job_order()
            raise

    @contextmanager
    def lock(self) -> Iterator[None]:
        """One staging at a time."""
        self._own.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self._own / "lock"))
            except BlockingIOError:
                log.warning("waiting: another job is staging into %s.", self.path)
                stack.enter_context(locked(self._own / "lock", Event()))
            try:
                yield
            finally:
                for draft in self._own.glob("*.draft"):
                    draft.unlink(missing_ok=True)

    def foreign_files(self, paths: Iterable[Path]) -> list[Path]:
        """Those that hold something of the caller's. A job order or resolution that was edited is theirs."""
        recorded = self._recorded()
        return [p for p in paths if os.path.lexists(p) and p not in recorded and not self._is_as_written(p)]

    def check_job_order(self, template: Path | None) -> None:
        """The caller's own may be in the place of ours only if it is the one to fill."""
        if self.foreign_files([self.job_order]) and not (
            template and template.resolve() == self.job_order.resolve()
        ):
            raise overwrite_error(self.job_order, "Fill it with --job-order, move it")

    def source_of(self, template: Path) -> Path:
        """Where the job order to fill is now."""
        is_set_aside = template.resolve() == self.job_order and not template.exists()
        return self._withdrawn if is_set_aside and self._withdrawn.exists() else template

    def withdraw_job_order(self) -> None:
        """Only our own. It is set aside, since it may be the one to fill next time."""
        if self._is_as_written(self.job_order):
            self.job_order.replace(self._withdrawn)

    def publish_job_order(self, content: bytes) -> list[str]:
        """Returns warnings."""
        warnings = []
        if self.foreign_files([self.job_order]):
            names = (self.path / f"JobOrder.xml.orig{f'-{n}' if n > 1 else ''}" for n in count(1))
            kept = self.job_order.rename(next(name for name in names if not os.path.lexists(name)))
            warnings.append(f"{self.job_order}: is now filled. Your own is kept as {kept.name}.")
        self.write(self.job_order, content)
        self._withdrawn.unlink(missing_ok=True)
        return warnings

    def write(self, path: Path, content: bytes) -> None:
        # Both are noted first, so that the file is known as ours wherever a kill comes.
        contents = [content, path.read_bytes()] if self._is_as_written(path) else [content]
        self._replace(self._checksums_of(path), " ".join(map(_checksum, contents)).encode())
        self._replace(path, content)

    def draft(self) -> Path:
        """Where to make a file before it may be seen. A download that was left behind never shares it."""
        return self._own / f"{uuid4().hex}.draft"

    def assign_paths(self, files: Iterable[File]) -> dict[File, Path]:
        """Processors read names, so a second file of one name keeps it, in a folder of its own."""
        places = {}
        contents: dict[str, list[str]] = {}
        for file in files:
            if file.name in ("", ".", "..") or not file.name.isprintable() or {"/", "\\"} & set(file.name):
                raise StagingError(f"{file.name!r} is not a plain file name. Register the file under one.")
            namesakes, content = contents.setdefault(file.name.casefold(), []), file.sha256 or file.url
            if content not in namesakes:
                namesakes.append(content)
            rank = namesakes.index(content)
            places[file] = self._folder(rank) / file.name
        return places

    def keep_only(self, paths: Collection[Path]) -> None:
        """Remove the files of earlier stagings that are not among these, and make the folders for these."""
        recorded = self._recorded()
        for stale in recorded - set(paths):
            stale.unlink(missing_ok=True)
            with suppress(OSError):
                stale.parent.rmdir()
        self._note(recorded & set(paths))
        for folder in {path.parent for path in paths}:
            folder.mkdir(exist_ok=True)

    def put(self, drafts: Mapping[Path, Path]) -> None:
        """Move each draft to its path, which is ours from then on."""
        self._note(self._recorded() | drafts.keys())
        for path, draft in drafts.items():
            draft.replace(path)

    def _note(self, paths: Iterable[Path]) -> None:
        self._replace(self._record, json.dumps([[path.parent.name, path.name] for path in paths]).encode())

    def _replace(self, path: Path, content: bytes) -> None:
        draft = self.draft()
        draft.write_bytes(content)
        draft.replace(path)

    def _checksums_of(self, path: Path) -> Path:
        return self._own / f"{path.name}.sha256"

    def _is_as_written(self, path: Path) -> bool:
        with suppress(OSError):
            if path.parent == self.path:
                return _checksum(path.read_bytes()) in self._checksums_of(path).read_text().split()
        return False

    def _folder(self, rank: int) -> Path:
        return self._files.with_name(f"aux-{rank + 1}") if rank else self._files

    def _recorded(self) -> set[Path]:
        with suppress(FileNotFoundError, NotADirectoryError, ValueError, TypeError):
            paths = {self.path / folder / name for folder, name in json.loads(self._record.read_bytes())}
            return {path for path in paths if path.parent.parent == self.path and ".." not in path.parts}
        return set()


def overwrite_error(path: Path, remedy: str = "Move it") -> UsageError:
    return UsageError(
        f"{path}: is not what staging wrote, and would be lost. {remedy}, or choose another --into."
    )


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
