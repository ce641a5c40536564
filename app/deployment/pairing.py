"""A catalog and a store know each other, so that a wrong setting cannot join two that do not belong."""

import uuid

from auxstage.catalog import notes
from auxstage.catalog.database import Catalog, CatalogError
from auxstage.storage.store import Store

KEY = NOTE = "identity"


def pair(catalog: Catalog, store: Store) -> None:
    """Join them on their first start, and raise `CatalogError` if either has another partner."""
    # In two writes, so that neither a crash nor two first starts at once leave half a pair.
    with catalog.write() as tx:
        ours, theirs = notes.read(tx, NOTE), identity_of(store)
        if ours is None and theirs is None:
            notes.save(tx, NOTE, ours := {"id": str(uuid.uuid4()), "is_paired": False})
    if ours and not ours["is_paired"] and theirs in (None, ours["id"]):
        store.write(KEY, [ours["id"].encode()])
        with catalog.write() as tx:
            notes.save(tx, NOTE, {**ours, "is_paired": True})
    elif ours is None:
        raise CatalogError(
            f"{store.location} holds the files of another catalog than {catalog.location}. Check the settings, or"
            " bring the catalog back with `auxstage restore` or `auxstage rebuild`."
        )
    elif theirs != ours["id"]:
        raise CatalogError(
            f"{store.location} is not the store of the catalog {catalog.location}. Check the settings, or bring"
            " the files there with `auxstage restore`."
        )


def identity_of(store: Store) -> str | None:
    return store.read(KEY).decode(errors="replace").strip() if store.find(KEY) else None
