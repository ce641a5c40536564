"""Staging a resolution into a work folder. The job order comes last, so it only names verified files."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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
    """The outcome of staging: the job order's path, each input's files, and any warnings."""

    resolution: Resolution
    """The resolution as saved in the work folder, with the size, checksum and URL that every file had."""
    job_order: Path
    files: Mapping[str, tuple[Path, ...]]
    """The paths of each input's files, by its type. An absent input has none."""
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class TransferOptions:
    """The means by which files get into a work folder."""

    cache: Cache
    downloader: Downloader
    find_moved: Callable[[Product, File], File | None]
    copy: bool
    jobs: int
    progress: Progress


def stage(
    resolution: Resolution, into: Path, template: Path | None, additions: Additions, supply: TransferOptions
) -> Staged:
    """Put the resolution's files and a job order into a work folder. `template` is a job order to fill."""
    folder = WorkFolder(into)
    with folder.withdraw_on_failure():
        try:
            return _stage(resolution, folder, template, additions, supply)
        except OSError as error:
            where = error.filename or f"{supply.cache.folder} or {folder.path}"
            raise StagingError(
                f"{where}: {error.strerror}. Make room or allow it, or choose another --into or --cache."
            ) from None


def fetch(products: Sequence[Product], into: Path, transfer: TransferOptions) -> dict[File, Path]:
    """Put the products' files into a folder, with no job order, and return the path of each."""
    folder = WorkFolder(into)
    path_of = folder.assign_paths(file for product in products for file in product.files)
    wanted = {path: file for file, path in path_of.items()}
    with folder.lock():
        if foreign := folder.foreign_files(wanted):
            raise overwrite_error(foreign[0])
        folder.keep_only(wanted)
        _provide_all(products, wanted, folder, transfer)
    return path_of


def _stage(
    resolution: Resolution,
    folder: WorkFolder,
    template: Path | None,
    additions: Additions,
    transfer: TransferOptions,
) -> Staged:
    # Every mistake of the caller's shows before the folder is touched.
    order = JobOrder.read(folder.source_of(template)) if template else JobOrder.blank(resolution)
    path_of = folder.assign_paths(file for input_ in resolution.inputs for file in input_.files)
    warnings = order.fill(resolution, path_of.__getitem__, additions)
    wanted = {path: file for file, path in path_of.items()}
    check = partial(_check_overwrites, folder, template, resolution, wanted, transfer.copy)
    if folder.is_new:
        check()
    with folder.lock():
        check()
        folder.withdraw_job_order()
        folder.write(folder.resolution, resolution.to_json().encode())
        if resolution.status == "blocked":
            raise BlockedError(_why_blocked(resolution))
        folder.keep_only(wanted)
        products = [product for input_ in resolution.inputs for product in input_.products]
        obtained = _provide_all(products, wanted, folder, transfer)

        def as_obtained(file: File) -> File:
            found = obtained[path_of[file]]
            return replace(file, url=found.url, size=found.size, sha256=found.sha256)

        saved = _with_files(resolution, as_obtained)
        folder.write(folder.resolution, saved.to_json().encode())
        warnings += folder.publish_job_order(order.to_bytes())
    warnings += [text for path, file in wanted.items() for text in _file_warnings(file, obtained[path], path)]
    warnings += [
        f"{path}: the job order lists it as {type_}, but it does not exist."
        for type_, paths in additions.inputs.items()
        for path in paths
        if not path.exists()
    ]
    files: dict[str, tuple[Path, ...]] = {}
    for input_ in resolution.inputs:
        files[input_.type] = tuple(
            dict.fromkeys([*files.get(input_.type, ()), *map(path_of.__getitem__, input_.files)])
        )
    return Staged(resolution=saved, job_order=folder.job_order, files=files, warnings=tuple(warnings))


def _check_overwrites(
    folder: WorkFolder, template: Path | None, resolution: Resolution, wanted: Mapping[Path, File], copy: bool
) -> None:
    """Refuse to replace a file of the caller's.

    One that already has the wanted content is used, and stays theirs.
    """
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


def _file_warnings(wanted: File, obtained: File, path: Path) -> Iterator[str]:
    """Yield the warnings about a staged file: that it has moved, or could not be verified."""
    if obtained.url != wanted.url:
        yield f"{wanted.name}: has moved, and comes from where it is registered now."
    if path.is_dir():
        yield f"{wanted.name}: is a folder, so it is linked to {path.readlink()}, and not verified."
    elif wanted.sha256 is None:
        yield f"{wanted.name}: was registered without a SHA-256, so it is not verified. Register it with one."


def _why_blocked(resolution: Resolution) -> str:
    absent = [input_ for input_ in resolution.inputs if input_.status == "absent" and input_.counts]
    # If no mandatory input is absent, a whole `one_of` group of optional ones is.
    lacking = [input_ for input_ in absent if input_.mandatory] or absent
    return (
        f"{resolution.processor} is blocked for want of {', '.join(input_.type for input_ in lacking)},"
        " so there is no job order. Deliver what is missing, or wait for it."
    )


def _provide_all(
    holders: Iterable[Product], wanted: Mapping[Path, File], folder: WorkFolder, transfer: TransferOptions
) -> dict[Path, File]:
    """Put every file in its place, and return each with the URL, size and checksum that it had.

    The first failure stops the other downloads, which keep what they have fetched.
    """
    total, done, lock = sum(file.size or 0 for file in wanted.values()), dict.fromkeys(wanted, 0), Lock()
    products = {file: product for product in holders for file in product.files}
    drafts, cancelled = {path: folder.draft() for path in wanted}, transfer.downloader.cancelled

    def report(path: Path, size: int) -> None:
        with lock:
            done[path] = min(size, wanted[path].size or 0)
            if not cancelled.is_set():
                transfer.progress(sum(done.values()), total)

    def provide(path: Path) -> File:
        file = wanted[path]
        if file.sha256 and _is_in_place(file, path, transfer.copy):
            transfer.cache.note_use(file.sha256)
            file = replace(file, size=path.stat().st_size)
        else:
            try:
                file = _obtain(file, drafts[path], transfer, partial(report, path))
            except StagingError:
                if not (moved := transfer.find_moved(products[file], file)):
                    raise
                file = _obtain(moved, drafts[path], transfer, partial(report, path))
        report(path, file.size or 0)
        return file

    transfer.cache.make_room(wanted.values())
    # A large file that starts last would finish alone.
    paths = sorted(wanted, key=lambda path: -(wanted[path].size or 0))
    try:
        obtained = map_in_threads(provide, paths, transfer.jobs, cancelled)
    finally:
        transfer.cache.trim()
    # Not done in the threads, since an abandoned one may end when the folder is another job's.
    folder.put({path: draft for path, draft in drafts.items() if os.path.lexists(draft)})
    return obtained


def _obtain(file: File, draft: Path, transfer: TransferOptions, report: Callable[[int], None]) -> File:
    """Make `draft` hold the file, or link it to a registered folder. Return the file as it was found."""
    with suppress(OSError):
        if (source := local_path(file.url)) and source.is_dir():
            draft.symlink_to(source)
            return file
    sha256 = transfer.cache.provide(file, draft, transfer.downloader, report, copy=transfer.copy)
    return replace(file, sha256=sha256, size=draft.stat().st_size)


def _is_in_place(file: File, path: Path, copy: bool) -> bool:
    """Return whether `path` already holds the file, and with `copy`, whether it is no hard link."""
    if path.is_symlink() or not path.is_file() or (copy and path.stat().st_nlink > 1):
        return False
    return has_expected_content(path, file)


def _with_files(resolution: Resolution, change: Callable[[File], File]) -> Resolution:
    """Return the resolution with `change` applied to each of its files."""

    def changed(product: Product) -> Product:
        return replace(product, files=tuple(map(change, product.files)))

    inputs = (replace(input_, products=tuple(map(changed, input_.products))) for input_ in resolution.inputs)
    return replace(resolution, inputs=tuple(inputs))
