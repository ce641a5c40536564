"""Back a deployment up while it runs.

The files are copied first. Then a snapshot of the catalog is taken, and what has arrived meanwhile is copied
too. If retention deleted a file before it was copied, another snapshot is taken.
"""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from auxstage.catalog.database import Transaction
from auxstage.catalog.dump import page_stamps, pages
from auxstage.deployment.pack_history import own_packs_in_force
from auxstage.recovery import contents
from auxstage.recovery.archive import Archive, BackupObject, Manifest
from auxstage.recovery.contents import ExpectedContent, MismatchError, Progress
from auxstage.recovery.record import CatalogRecord, RecoveryError
from auxstage.recovery.site import Site
from auxstage.storage.store import sha256_of

_MAX_SNAPSHOTS = 20


@dataclass(frozen=True)
class Backup:
    """A finished backup, with the objects that it added and the number of older backups dropped."""

    name: str
    manifest: Manifest
    new: list[BackupObject]
    dropped: int


def back_up(site: Site, archive: Archive, *, reread: bool, keep: int | None, progress: Progress) -> Backup:
    """Add a backup of the catalog, the store and the configuration to an archive, copying only what is new.

    With `reread`, objects that the archive has already are checked, and copied again if damaged. With `keep`,
    only that many backups are kept, unless this one lacks a file.
    """
    identity = site.identity()
    if any(
        archive.folder.is_relative_to(site.data / folder)
        for folder in ("inbox", "scratch", *contents.FOLDERS)
    ):
        raise RecoveryError(f"The service would take {archive.folder} for its own. Choose another folder.")
    with archive.writing(identity):
        copier = _Copier(site, archive, reread, progress)
        with site.snapshot() as tx:
            _check_packs(site, tx)
            wanted = _wanted(site, tx)
        lacking = copier.copy(wanted)
        for _ in range(_MAX_SNAPSHOTS):
            with site.snapshot() as tx:
                wanted = _wanted(site, tx)
                lacked_before, lacking = lacking, copier.copy(wanted)
                # What is needed in two snapshots, and absent after each, was not taken by retention.
                if lacking.keys() <= lacked_before.keys():
                    keys, stamped = _add_pages(tx, archive)
                    record = CatalogRecord.of(tx, tx.at, keys)
                    break
        else:
            raise RecoveryError(f"Files leave {site.store.location} faster than they are copied. Try again.")
        manifest = Manifest(
            made_at=archive.next_backup_time(),
            catalog=record,
            stored={key: copier.copied[key] for key in wanted if key in copier.copied},
            configuration={name: copier.copy_local(path) for name, path in configuration(site)},
            lacking=lacking,
            stamped=stamped,
        )
        name = archive.finish(manifest)
        # An older backup may be the only one to have what this one lacks.
        dropped = archive.prune(keep) if keep and not lacking else 0
    return Backup(name, manifest, sorted(copier.new), dropped)


def _add_pages(tx: Transaction, archive: Archive) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Add the catalog's pages, and return their checksums by table and by stamp.

    A page that has the same stamp as in the last backup is not dumped again.
    """
    labels = page_stamps.labels(tx) if page_stamps.are_installed(tx) else {}
    known, keys, stamped = archive.sound_pages(), dict[str, list[str]](), dict[str, str]()
    for table in pages.PAGED:
        keys[table] = []
        for page in pages.numbers(tx, table):
            label = labels.get((table, page), "")
            keys[table].append(known.get(label) or archive.add_page(pages.read(tx, table, page)))
            if label:
                stamped[label] = keys[table][-1]
    return keys, stamped


def configuration(site: Site) -> Iterator[tuple[str, Path]]:
    """Yield the operator's packs and sources, each after its default path in a data folder."""
    if packs := site.settings.packs_folder:
        packs.stat()
        for parent, folders, names in os.walk(packs, followlinks=True):
            # A ConfigMap keeps its versions under such names.
            folders[:] = [name for name in folders if not name.startswith(".")]
            # A link to a folder above it would be followed again and again.
            folders[:] = [name for name in folders if not _leads_up(Path(parent, name))]
            for path in (Path(parent, name) for name in names if not name.startswith(".")):
                yield _checked(f"packs/{path.relative_to(packs).as_posix()}", path)
    if (sources := site.settings.sources or site.data / "sources.toml").exists():
        yield _checked("sources.toml", sources)


def _leads_up(folder: Path) -> bool:
    return any(map(folder.samefile, folder.parents))


def _checked(name: str, path: Path) -> tuple[str, Path]:
    """Return the name and the path, or raise `RecoveryError` if a backup cannot hold that file."""
    if not path.is_file():
        raise RecoveryError(f"{path} is no regular file, so a backup cannot hold it. Move it away.")
    try:
        name.encode()
    except UnicodeEncodeError:
        raise RecoveryError(f"{path}: its name is not text in this locale's encoding. Rename it.") from None
    return name, path


def _check_packs(site: Site, tx: Transaction) -> None:
    """Refuse a backup that would lack the operator's packs that the service runs with."""
    if (in_force := own_packs_in_force(tx)) and not site.settings.packs_folder:
        raise RecoveryError(
            f"The service runs with {', '.join(in_force)}, which the backup would lack. Give their folder"
            " with --packs."
        )


def _wanted(site: Site, tx: Transaction) -> dict[str, ExpectedContent]:
    """Return what to copy, by key. Unfinished deliveries come first, as their bytes may soon be deleted."""
    known = contents.expected_contents(tx)
    raw = {stored.key for stored in site.store.listing("deliveries")}
    wanted = {key: expected for key, expected in known.items() if expected.is_needed or key in raw}
    wanted |= {
        stored.key: ExpectedContent(stored.size, None, False) for stored in site.store.listing("quarantine")
    }
    return dict(sorted(wanted.items(), key=lambda item: (not item[1].is_needed, item[0])))


class _Copier:
    """A copier of files into an archive, which remembers what it has copied."""

    def __init__(self, site: Site, archive: Archive, reread: bool, progress: Progress) -> None:
        self._store, self._archive, self._reread, self._progress = site.store, archive, reread, progress
        self.copied: dict[str, BackupObject] = {}
        self.new: set[BackupObject] = set()

    def copy(self, wanted: Mapping[str, ExpectedContent]) -> dict[str, str]:
        """Copy what is not copied yet. Return the keys that are missing or corrupt, each with the cause."""
        due = {key: expected for key, expected in wanted.items() if key not in self.copied}
        total, done, lacking = sum(expected.size for expected in due.values()), 0, dict[str, str]()
        for key, trouble in contents.map_in_threads(lambda key: self._copy(key, due[key]), due):
            if trouble:
                lacking[key] = trouble
            self._progress(done := done + due[key].size, total)
        return lacking

    def copy_local(self, path: Path) -> BackupObject:
        """Copy a file that is not in the store, and return its object."""
        entry = BackupObject(sha256_of(path), path.stat().st_size)
        try:
            if not self._archive.has(entry, reread=True):
                self._archive.add(entry, contents.blocks_of(path))
                self.new.add(entry)
        except MismatchError:
            raise RecoveryError(f"{path} changed while it was copied. Try again.") from None
        return entry

    def _copy(self, key: str, wanted: ExpectedContent) -> str | None:
        """Copy one key. Return what is wrong if it is corrupt, or is needed and missing."""
        try:
            entry = BackupObject(wanted.sha256 or contents.checksum(self._store.blocks(key)), wanted.size)
            if not self._archive.has(entry, reread=self._reread):
                self._archive.add(entry, self._store.blocks(key))
                self.new.add(entry)
        except FileNotFoundError:
            return "it is not in the store" if wanted.is_needed else None
        except MismatchError as error:
            return str(error)
        self.copied[key] = entry
        return None
