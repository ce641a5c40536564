"""From a resolution to a work folder. The job order comes last, so it only ever names verified files."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Lock

from auxstage.client.answers import File, Product, Resolution
from auxstage.client.cache import Cache, has_expected_content
from auxstage.client.download import Downloader, local_path
from auxstage.client.errors import BlockedError, StagingError, UsageError
from auxstage.client.job_order import Additions, JobOrder
from auxstage.client.threads import map_in_threads
from auxstage.client.work_folder import WorkFolder, overwrite_error

Progress = Callable[[int, int], None]
"""Called with the bytes done and the bytes in all, from any thread but never from two at once."""


@dataclass(frozen=True, kw_only=True)
class Staged:
    resolution: Resolution
    """As saved in the work folder: with the size, checksum and URL that every file had."""
    job_order: Path
    files: Mapping[str, tuple[Path, ...]]
    """By input. One that is absent has none."""
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class TransferOptions:
    """How files get into a work folder."""

    cache: Cache
    downloader: Downloader
    find_moved: Callable[[Product, File], File | None]
    copy: bool
    jobs: int
    progress: Progress


def stage(
    resolution: Resolution, into: Path, template: Path | None, additions: Additions, supply: TransferOptions
) -> Staged:
    folder = WorkFolder(into)
    with folder.withdraw_on_failure():
        try:
            return _stage(resolution, folder, template, additions, supply)
        except OSError as error:
            where = error.filename or f"{supply.cache.folder} or {folder.path}"
            raise StagingError(
                f"{where}: {error.strerror}. Make room or allow it, or choose another --into or --cache."
            ) from None


def _stage(
    resolution: Resolution,
    folder: WorkFolder,
    template: Path | None,
    additions: Additions,
    supply: TransferOptions,
) -> Staged:
    # Every mistake of the caller's shows before the folder is touched.
    order = JobOrder.read(folder.source_of(template)) if template else JobOrder.blank(resolution)
    places = folder.assign_paths(file for given in resolution.inputs for file in given.files)
    warnings = order.fill(resolution, places.__getitem__, additions)
    wanted = {path: file for file, path in places.items()}
    check = partial(_check_room, folder, template, resolution, wanted, supply.copy)
    if folder.is_new:
        check()
    with folder.lock():
        check()
        folder.withdraw_job_order()
        folder.write(folder.resolution, resolution.to_json().encode())
        if resolution.status == "blocked":
            raise BlockedError(_why_blocked(resolution))
        folder.keep_only(wanted)
        had = _provide_all(resolution, wanted, folder, supply)

        def pinned(file: File) -> File:
            found = had[places[file]]
            return replace(file, url=found.url, size=found.size, sha256=found.sha256)

        saved = _with_files(resolution, pinned)
        folder.write(folder.resolution, saved.to_json().encode())
        warnings += folder.publish_job_order(order.to_bytes())
    warnings += [text for path, file in wanted.items() for text in _doubts(file, had[path], path)]
    warnings += [
        f"{path}: the job order lists it as {type_}, but it does not exist."
        for type_, paths in additions.inputs.items()
        for path in paths
        if not path.exists()
    ]
    files: dict[str, tuple[Path, ...]] = {}
    for given in resolution.inputs:
        files[given.type] = tuple(
            dict.fromkeys([*files.get(given.type, ()), *map(places.__getitem__, given.files)])
        )
    return Staged(resolution=saved, job_order=folder.job_order, files=files, warnings=tuple(warnings))


def _check_room(
    folder: WorkFolder, template: Path | None, resolution: Resolution, wanted: Mapping[Path, File], copy: bool
) -> None:
    """Refuse to replace a file of the caller's. One that is just what is wanted serves, and stays theirs."""
    folder.check_job_order(template)
    if folder.foreign_files([folder.resolution]) and not _is_saved_at(folder.resolution, resolution):
        raise overwrite_error(folder.resolution)
    for path in folder.foreign_files(wanted):
        if not _is_in_place(wanted[path], path, copy):
            raise overwrite_error(path)


def _is_saved_at(path: Path, resolution: Resolution) -> bool:
    with suppress(UsageError):
        return Resolution.load(path) == resolution
    return False


def _doubts(wanted: File, had: File, path: Path) -> Iterator[str]:
    if had.url != wanted.url:
        yield f"{wanted.name}: has moved, and comes from where it is registered now."
    if path.is_dir():
        yield f"{wanted.name}: is a folder, so it is linked to {path.readlink()}, and not verified."
    elif wanted.sha256 is None:
        yield f"{wanted.name}: was registered without a SHA-256, so it is not verified. Register it with one."


def _why_blocked(resolution: Resolution) -> str:
    absent = [given for given in resolution.inputs if given.status == "absent" and given.counts]
    # With no mandatory input absent, a group of optional ones is.
    lacking = [given for given in absent if given.mandatory] or absent
    return (
        f"{resolution.processor} is blocked for want of {', '.join(given.type for given in lacking)},"
        " so there is no job order. Deliver what is missing, or wait for it."
    )


def _provide_all(
    resolution: Resolution, wanted: Mapping[Path, File], folder: WorkFolder, supply: TransferOptions
) -> dict[Path, File]:
    """The files as they were found. The first failure stops the others, which keep what they have fetched."""
    total, done, lock = sum(file.size or 0 for file in wanted.values()), dict.fromkeys(wanted, 0), Lock()
    products = {file: p for given in resolution.inputs for p in given.products for file in p.files}
    drafts, cancelled = {path: folder.draft() for path in wanted}, supply.downloader.cancelled

    def report(path: Path, size: int) -> None:
        with lock:
            done[path] = min(size, wanted[path].size or 0)
            if not cancelled.is_set():
                supply.progress(sum(done.values()), total)

    def provide(path: Path) -> File:
        file = wanted[path]
        if file.sha256 and _is_in_place(file, path, supply.copy):
            supply.cache.note_use(file.sha256)
            file = replace(file, size=path.stat().st_size)
        else:
            try:
                file = _obtain(file, drafts[path], supply, partial(report, path))
            except StagingError:
                if not (moved := supply.find_moved(products[file], file)):
                    raise
                file = _obtain(moved, drafts[path], supply, partial(report, path))
        report(path, file.size or 0)
        return file

    supply.cache.make_room(wanted.values())
    # A large file that starts last would finish alone.
    paths = sorted(wanted, key=lambda path: -(wanted[path].size or 0))
    try:
        had = map_in_threads(provide, paths, supply.jobs, cancelled)
    finally:
        supply.cache.trim()
    # Not in the threads, as one that is left behind may end when the folder is another job's.
    folder.put({path: draft for path, draft in drafts.items() if os.path.lexists(draft)})
    return had


def _obtain(file: File, draft: Path, supply: TransferOptions, report: Callable[[int], None]) -> File:
    with suppress(OSError):
        if (source := local_path(file.url)) and source.is_dir():
            draft.symlink_to(source)
            return file
    sha256 = supply.cache.provide(file, draft, supply.downloader, report, copy=supply.copy)
    return replace(file, sha256=sha256, size=draft.stat().st_size)


def _is_in_place(file: File, path: Path, copy: bool) -> bool:
    if path.is_symlink() or not path.is_file() or (copy and path.stat().st_nlink > 1):
        return False
    return has_expected_content(path, file)


def _with_files(resolution: Resolution, change: Callable[[File], File]) -> Resolution:
    inputs = (
        replace(given, products=tuple(replace(p, files=tuple(map(change, p.files))) for p in given.products))
        for given in resolution.inputs
    )
    return replace(resolution, inputs=tuple(inputs))
