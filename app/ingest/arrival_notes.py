"""Notes in the store that say what the bytes of each new delivery are.

If the catalog is lost before the journal has recorded a delivery, `auxstage rebuild` reads its note.
"""

import json
import logging
from datetime import datetime
from typing import NamedTuple

from auxstage.catalog.deliveries import Arrival
from auxstage.storage.store import Store

log = logging.getLogger(__name__)

FOLDER = "journal/arrivals"


class ArrivalNote(NamedTuple):
    """What the catalog would have to know of a delivery to process it again."""

    received_at: datetime
    arrival: Arrival
    size: int


def write(store: Store, note: ArrivalNote) -> None:
    """Put a note into the store. The delivery is durable without it, so a failure is only logged."""
    content = {"received_at": note.received_at.isoformat(), "arrival": vars(note.arrival), "size": note.size}
    try:
        store.write(f"{FOLDER}/{note.arrival.id}", [json.dumps(content).encode()])
    except OSError as error:
        log.warning("delivery %s has no note in the store: %s", note.arrival.id, error)


def ids(store: Store) -> list[str]:
    """Return the ids of the deliveries that have a note."""
    return [stored.key.rpartition("/")[2] for stored in store.listing(FOLDER)]


def read(store: Store, delivery_id: str) -> ArrivalNote | None:
    """Return the note of a delivery, or None if it is damaged."""
    try:
        content = json.loads(store.read(f"{FOLDER}/{delivery_id}"))
        received_at = datetime.fromisoformat(content["received_at"])
        return ArrivalNote(received_at, Arrival(**content["arrival"]), content["size"])
    except (ValueError, KeyError, TypeError):
        return None
