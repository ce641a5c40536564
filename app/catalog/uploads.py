"""Resumable uploads that are not complete."""

from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from sqlalchemy import delete, insert, select, update

from auxstage.catalog.database import Transaction
from auxstage.catalog.tables import uploads


@dataclass(frozen=True)
class Upload:
    """An unfinished upload, of whose `size` bytes the first `received` are durable."""

    id: str
    filename: str
    sender: str
    instructions: dict[str, Any]
    size: int
    received: int = 0
    metadata: str | None = None
    """The `Upload-Metadata` header, as its sender wrote it."""


def add(tx: Transaction, upload: Upload) -> None:
    """Record a new upload."""
    tx.connection.execute(insert(uploads).values(**vars(upload), touched_at=tx.at))


def find(tx: Transaction, upload_id: str) -> Upload | None:
    """Return the unfinished upload with this id, or None."""
    columns = (uploads.c[field.name] for field in fields(Upload))
    row = tx.connection.execute(select(*columns).where(uploads.c.id == upload_id)).mappings().first()
    return None if row is None else Upload(**row)


def advance(tx: Transaction, upload_id: str, received: int) -> None:
    """Record how many bytes of an upload are durable."""
    tx.connection.execute(update(uploads).filter_by(id=upload_id).values(received=received, touched_at=tx.at))


def hand_to(tx: Transaction, upload_id: str, holder: str) -> None:
    """Make `holder` the one request that may append to an upload in a bucket."""
    tx.connection.execute(update(uploads).filter_by(id=upload_id).values(holder=holder))


def pieces(tx: Transaction, upload_id: str) -> list[str]:
    """Return the store keys of the pieces that an upload in a bucket has so far, in order."""
    return tx.connection.execute(select(uploads.c.pieces).filter_by(id=upload_id)).scalar() or []


def append(tx: Transaction, upload_id: str, holder: str, piece: str, received: int) -> bool:
    """Record one more piece of an upload in a bucket. Return False if it has another holder by now."""
    values = {"pieces": [*pieces(tx, upload_id), piece], "received": received, "touched_at": tx.at}
    if_holder = update(uploads).filter_by(id=upload_id, holder=holder)
    return bool(tx.connection.execute(if_holder.values(values)).rowcount)


def remove(tx: Transaction, upload_id: str) -> None:
    """Delete the record of an upload. Its bytes are left to the caller."""
    tx.connection.execute(delete(uploads).filter_by(id=upload_id))


def untouched_since(tx: Transaction, moment: datetime) -> list[str]:
    """Return the ids of the uploads that were last added to before a moment."""
    return list(tx.connection.execute(select(uploads.c.id).where(uploads.c.touched_at < moment)).scalars())
