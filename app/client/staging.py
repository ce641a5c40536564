"""From a resolution to a work folder. The job order comes last, so it only ever names verified files."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Lock

from auxstage.client.answers import File, Resolution
from auxstage.client.cache import Cache, holds
from auxstage.client.download import Downloader
from auxstage.client.errors import BlockedError, StagingError
from auxstage.client.job_order import Additions, JobOrder
from auxstage.client.work_folder import WorkFolder

Progress = Callable[[int, int], None]
"""Called with the bytes done and the bytes in all, from any thread but never from two at once."""


@dataclass(frozen=True, kw_only=True)
class Staged:
    resolution: Resolution
    """As saved in the work folder: with the size and checksum of every file."""
    job_order: Path
    files: Mapping[str, tuple[Path, ...]]
    """By input. One that is absent has none."""
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Supply:
    """How files get into a work folder."""

    cache: Cache
    downloader: Downloader
    copy: bool
    jobs: int
    progress: Progress


def stage(
    resolution: Resolution, into: Path, template: Path | None, additions: Additions, supply: Supply
) -> Staged:
    folder = WorkFolder(into)
    try:
        with folder.held():
            order = JobOrder.read(folder.source_of(template)) if template else JobOrder.blank(resolution)
            return _stage(resolution, folder, order, additions, supply)
    except OSError as error:
        where = error.filename or f"{supply.cache.folder} or {folder.path}"
        raise StagingError(
            f"{where}: {error.strerror}. Make room or allow it, or choose another --into or --cache."
        ) from None


def _stage(
    resolution: Resolution, folder: WorkFolder, order: JobOrder, additions: Additions, supply: Supply
) -> Staged:
    folder.withdraw_job_order()
    folder.write(folder.resolution, resolution.to_json().encode())
    if resolution.status == "blocked":
        raise BlockedError(_why_blocked(resolution))
    places = folder.places(file for given in resolution.inputs for file in given.files)
    # Before the downloads, so that a mistake in it shows at once.
    warnings = order.fill(resolution, places.__getitem__, additions)
    wanted = {path: file for file, path in places.items()}
    folder.claim(wanted)
    checksums = _provide_all(wanted, folder, supply)

    def pinned(file: File) -> File:
        return replace(file, sha256=checksums[places[file]], size=places[file].stat().st_size)

    saved = _with_files(resolution, pinned)
    folder.write(folder.resolution, saved.to_json().encode())
    folder.publish_job_order(order.to_bytes())
    warnings += [
        f"{file.name}: was registered without a SHA-256, so it is not verified. Register it with one."
        for file in wanted.values()
        if file.sha256 is None
    ]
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


def _why_blocked(resolution: Resolution) -> str:
    absent = [given for given in resolution.inputs if given.status == "absent" and given.counts]
    # With no mandatory input absent, a group of optional ones is.
    lacking = [given for given in absent if given.mandatory] or absent
    return (
        f"{resolution.processor} is blocked for want of {', '.join(given.type for given in lacking)},"
        " so there is no job order. Deliver what is missing, or wait for it."
    )


def _provide_all(wanted: Mapping[Path, File], folder: WorkFolder, supply: Supply) -> dict[Path, str]:
    """The checksums. The first failure stops the others, which keep what they have fetched."""
    total, done, lock = sum(file.size or 0 for file in wanted.values()), dict.fromkeys(wanted, 0), Lock()

    def report(path: Path, size: int) -> None:
        with lock:
            done[path] = min(size, wanted[path].size or 0)
            supply.progress(sum(done.values()), total)

    def provide(path: Path, draft: Path) -> str:
        file = wanted[path]
        if file.sha256 and _is_in_place(file, path, supply.copy):
            supply.cache.note_use(sha256 := file.sha256)
        else:
            sha256 = supply.cache.provide(
                file, draft, supply.downloader, partial(report, path), copy=supply.copy
            )
            draft.replace(path)
        report(path, file.size or 0)
        return sha256

    supply.cache.make_room(wanted.values())
    # A large file that starts last would finish alone.
    paths = sorted(wanted, key=lambda path: -(wanted[path].size or 0))
    pool = ThreadPoolExecutor(supply.jobs)
    try:
        futures = {pool.submit(provide, path, folder.draft(str(n))): path for n, path in enumerate(paths)}
        return {futures[future]: future.result() for future in as_completed(futures)}
    finally:
        supply.downloader.cancelled.set()
        pool.shutdown(cancel_futures=True)
        supply.cache.trim()


def _is_in_place(file: File, path: Path, copy: bool) -> bool:
    if path.is_symlink() or not path.is_file() or (copy and path.stat().st_nlink > 1):
        return False
    return holds(path, file)


def _with_files(resolution: Resolution, change: Callable[[File], File]) -> Resolution:
    inputs = (
        replace(given, products=tuple(replace(p, files=tuple(map(change, p.files))) for p in given.products))
        for given in resolution.inputs
    )
    return replace(resolution, inputs=tuple(inputs))
