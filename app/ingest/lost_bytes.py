"""Finish a delivery whose bytes are gone, because it had ended once and a failover has lost that."""

from auxstage.catalog import deliveries
from auxstage.catalog.deliveries import Arrival, Delivery
from auxstage.deployment.deployment import Deployment
from auxstage.ingest import arrival_notes
from auxstage.ingest.recording import record_if_duplicate
from auxstage.storage.store import delivery_key, quarantine_key


def note_checksum(deployment: Deployment, duplicate: Delivery) -> None:
    """Put a duplicate's checksum into its arrival note, before its bytes are deleted."""
    sent = duplicate.id, duplicate.filename, duplicate.origin, duplicate.sender, duplicate.instructions
    arrival = Arrival(*sent, duplicate.sha256, duplicate.inbox_time, duplicate.retry_of)
    note = arrival_notes.ArrivalNote(duplicate.received_at, arrival, duplicate.size)
    arrival_notes.write(deployment.store, note)


def make_up_for(deployment: Deployment, delivery: Delivery) -> bool:
    """Copy the bytes from the quarantine or an equal delivery, or else record it as a duplicate.

    Return whether its bytes were gone, and one of these was possible.
    """
    store, catalog, key = deployment.store, deployment.catalog, delivery_key(delivery.id)
    if store.find(key):
        return False
    with catalog.read() as tx:
        equals = deliveries.ids_with(tx, delivery.sha256) if delivery.sha256 else []
    copies = [quarantine_key(delivery.id, delivery.filename), *map(delivery_key, equals)]
    if copy := next(filter(store.find, copies), None):
        store.write(key, store.blocks(copy))
        return True
    if not delivery.sha256:
        return False
    with catalog.write() as tx:
        return record_if_duplicate(tx, delivery, delivery.sha256, deployment.types_at(tx), {})
