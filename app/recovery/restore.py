"""Restore a backup into an empty deployment, on any back end.

The store gets a new identity first and the catalog last, in the transaction that fills it. So no service
starts on half a restore, and none joins the restored catalog with the old store.
"""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from auxstage.catalog import deliveries, notes
from auxstage.catalog.dump import loading
from auxstage.deployment import pairing
from auxstage.recovery import contents, journal
from auxstage.recovery.archive import Archive, BackupObject, Manifest
from auxstage.recovery.contents import MismatchError, Progress
from auxstage.recovery.record import DamageError, RecoveryError, name_for
from auxstage.recovery.site import Site
from auxstage.storage.disk import DiskStore

_RESTORED = "restored-"


@dataclass(frozen=True)
class RestoreResult:
    """The backup that was restored or checked, with the number of unfinished deliveries restored."""

    name: str
    manifest: Manifest
    unfinished: int = 0
    warnings: tuple[str, ...] = ()


def check_backup(archive: Archive, as_of: datetime | None, progress: Progress) -> RestoreResult:
    """Read and check all of the backup that `restore` would take, and touch no deployment."""
    with archive.reading():
        return RestoreResult(*_choose_and_check(archive, as_of, progress))


def restore(site: Site, archive: Archive, as_of: datetime | None, progress: Progress) -> RestoreResult:
    """Restore the newest backup, or the newest made by `as_of`, into an empty deployment.

    The whole backup is checked before any of it is restored.
    """
    with archive.reading(), site.locked():
        loading.check_empty(site.where)
        _check_store_is_empty(site)
        name, manifest = _choose_and_check(archive, as_of, progress)
        store, identity = site.store, f"{_RESTORED}{uuid.uuid4()}"
        store.delete(*(stored.key for stored in store.listing("journal")))
        store.write(pairing.KEY, [identity.encode()])
        try:
            _copy_files(site, archive, manifest, progress)
            warnings = tuple(_restore_configuration(site, archive, manifest))
        except MismatchError:
            raise RecoveryError(f"{archive.folder} changed while it was read. Check its disk.") from None
        with manifest.catalog.load(site.where, archive.page) as tx:
            notes.save(tx, pairing.NOTE, {"id": identity, "is_paired": True})
            return RestoreResult(name, manifest, len(deliveries.unfinished(tx)), warnings)


def _check_store_is_empty(site: Site) -> None:
    """Refuse a store that holds data, unless an interrupted restore left it there."""
    store, record = site.store, journal.newest_key(site.store)
    if not record and (pairing.identity_of(store) or "").startswith(_RESTORED):
        return
    has_files = any(next(store.listing(folder), None) for folder in ("files", "deliveries"))
    has_registered = any(
        stored.key.startswith(f"{journal.PAGES}/files.") for stored in store.listing(journal.PAGES)
    )
    if has_files or has_registered:
        raise RecoveryError(
            f"{store.location} is not empty, and nothing is overwritten. Choose a new --data or"
            " AUXSTAGE_STORE_URL. If only the catalog is lost, `auxstage rebuild` loses less."
        )


def _choose_and_check(archive: Archive, as_of: datetime | None, progress: Progress) -> tuple[str, Manifest]:
    """Choose a backup, check every page and object of it, and return its name and manifest."""
    if not (names := archive.names()):
        raise RecoveryError(f"No backup in {archive.folder} was finished. Run `auxstage backup` again.")
    if not (due := [name for name in names if not as_of or name <= name_for(as_of)]):
        raise RecoveryError(f"The oldest backup in {archive.folder} is {names[0]}. Give a later --as-of.")
    try:
        manifest = archive.manifest(due[-1])
        manifest.catalog.check_revision(f"The backup {due[-1]}")
        for key in manifest.catalog.page_keys:
            archive.page(key)
        by_checksum = {
            entry.sha256: (key, entry) for key, entry in (manifest.stored | manifest.configuration).items()
        }
        total, done = sum(entry.size for _, entry in by_checksum.values()), 0
        results = contents.map_in_threads(
            lambda sha256: archive.has(by_checksum[sha256][1], reread=True), by_checksum
        )
        for sha256, is_sound in results:
            key, entry = by_checksum[sha256]
            if not is_sound:
                raise DamageError(f"{archive.path_of(sha256)}, which holds {key}, is missing or damaged.")
            progress(done := done + entry.size, total)
    except DamageError as error:
        raise RecoveryError(
            f"{error} Nothing is restored. Use another copy, or an earlier backup with --as-of. If the"
            " deployment still exists, `auxstage backup --reread` mends the folder."
        ) from None
    return due[-1], manifest


def _copy_files(site: Site, archive: Archive, manifest: Manifest, progress: Progress) -> None:
    """Copy the backup's files into the store. On a disk, keys with the same bytes share them."""
    store, keys_of = site.store, dict[str, list[str]]()
    for key, entry in manifest.stored.items():
        # An operator may edit a file in quarantine, so it shares its bytes with no other.
        keys_of.setdefault(key if key.startswith("quarantine/") else entry.sha256, []).append(key)

    def copy(group: str) -> int:
        first, entry = keys_of[group][0], manifest.stored[keys_of[group][0]]
        for key in keys_of[group]:
            if (found := store.find(key)) and found.size == entry.size:
                continue
            if key != first and isinstance(store, DiskStore):
                store.put(key, store.fetch(first, site.data))
            else:
                store.write(key, archive.blocks(entry))
        return entry.size

    total, done = sum(manifest.stored[keys[0]].size for keys in keys_of.values()), 0
    for _, size in contents.map_in_threads(copy, keys_of):
        progress(done := done + size, total)


def _restore_configuration(site: Site, archive: Archive, manifest: Manifest) -> Iterator[str]:
    """Restore the packs and sources, but leave alone what the operator has put in place already.

    Yield a warning for each file that differs from the backup's.
    """
    settings, data, has_packs = site.settings, DiskStore(site.data), site.settings.packs_folder is not None
    for name, entry in manifest.configuration.items():
        if name.startswith("packs/"):
            path = (settings.packs or site.data / "packs") / name.removeprefix("packs/")
            is_free = not has_packs
        else:
            path = settings.sources or site.data / name
            is_free = not (settings.sources or path.exists())
        if is_free:
            data.write(name, archive.blocks(entry))
        elif not _holds(path, entry):
            data.write(f"restored/{name}", archive.blocks(entry))
            yield f"{path} is not as in the backup, whose own is now {site.data / 'restored' / name}."
    if manifest.configuration and settings.is_cluster and not settings.packs:
        yield f"Each process needs the packs and sources that are now in {site.data}. Give them to all."


def _holds(path: Path, entry: BackupObject) -> bool:
    return path.is_file() and contents.checksum(contents.blocks_of(path)) == entry.sha256
