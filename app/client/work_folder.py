"""A processor's work folder. Staging removes nothing from it that staging did not put there."""

import json
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event

from auxstage.client.answers import File
from auxstage.client.errors import StagingError
from auxstage.client.locks import locked


class WorkFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.job_order, self.resolution = self.path / "JobOrder.xml", self.path / "resolution.json"
        self._files, self._own = self.path / "aux", self.path / ".auxstage"
        self._record, self._unfilled = self._own / "staged.json", self._own / "unfilled"

    @contextmanager
    def held(self) -> Iterator[None]:
        """One staging at a time."""
        self._own.mkdir(parents=True, exist_ok=True)
        with locked(self._own / "lock", Event()):
            try:
                yield
            finally:
                for draft in self._own.glob("*.draft"):
                    draft.unlink()

    def source_of(self, template: Path) -> Path:
        """Where the job order to fill is now."""
        is_set_aside = template.resolve() == self.job_order and not template.exists()
        return self._unfilled if is_set_aside and self._unfilled.exists() else template

    def withdraw_job_order(self) -> None:
        """It is set aside, since it may be the caller's only copy of the one to fill."""
        with suppress(FileNotFoundError):
            self.job_order.replace(self._unfilled)

    def publish_job_order(self, content: bytes) -> None:
        self.write(self.job_order, content)
        self._unfilled.unlink(missing_ok=True)

    def write(self, path: Path, content: bytes) -> None:
        draft = self.draft("text")
        draft.write_bytes(content)
        draft.replace(path)

    def draft(self, name: str) -> Path:
        """Where to make a file before it may be seen. One left by a killed process may be a link."""
        path = self._own / f"{name}.draft"
        path.unlink(missing_ok=True)
        return path

    def places(self, files: Iterable[File]) -> dict[File, Path]:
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

    def claim(self, paths: Collection[Path]) -> None:
        """Remove the files of earlier stagings that are not among these."""
        for stale in self._recorded() - set(paths):
            stale.unlink(missing_ok=True)
            with suppress(OSError):
                stale.parent.rmdir()
        self.write(self._record, json.dumps([[path.parent.name, path.name] for path in paths]).encode())
        for folder in {path.parent for path in paths}:
            folder.mkdir(exist_ok=True)

    def _folder(self, rank: int) -> Path:
        return self._files.with_name(f"aux-{rank + 1}") if rank else self._files

    def _recorded(self) -> set[Path]:
        with suppress(FileNotFoundError, ValueError, TypeError):
            paths = {self.path / folder / name for folder, name in json.loads(self._record.read_bytes())}
            return {path for path in paths if path.parent.parent == self.path and ".." not in path.parts}
        return set()
