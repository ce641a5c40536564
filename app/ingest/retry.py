"""Deliver the kept bytes of a failed or rejected delivery anew, when somebody asks for that.

The automatic attempts within one delivery are in `retry_policy`.
"""

import hashlib
import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from auxstage.catalog import audit, deliveries, retries
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import REFUSED, Arrival, Delivery, State
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.catalog.previews import UNCONDITIONAL, Seen
from auxstage.catalog.tokens import Role, Token
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError, QueryError
from auxstage.ingest.instructions import Instructions
from auxstage.ingest.uploads import Receiver
from auxstage.products import token_scope
from auxstage.storage.store import Store, delivery_key, quarantine_key

_OPERATORS_ONLY = ("activate", "force", "reason")


def instructions_for(earlier: Delivery, given: Mapping[str, Any], caller: Token) -> Instructions:
    """Return the instructions of a retry: the earlier ones, with those that are `given` in their place.

    Only an operator inherits `activate`, `force` and their reason. Raise `ForbiddenError` if the caller's
    scope keeps it from this delivery.
    """
    token_scope.check_retry(caller, earlier)
    is_operator = caller.role is Role.OPERATOR
    kept = {
        key: value for key, value in earlier.instructions.items() if is_operator or key not in _OPERATORS_ONLY
    }
    try:
        return Instructions(**{**kept, **given})
    except ValidationError as error:
        # The fields were checked as they came, so only force without a reason is left.
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise QueryError(f"{cause}.", field="reason") from None


def retry(
    deployment: Deployment,
    receive: Receiver,
    earlier: Delivery,
    sender: str,
    filename: str | None,
    instructions: dict[str, Any],
    seen: Seen = UNCONDITIONAL,
    before_adding: Callable[[Transaction, NamedFile], None] = lambda tx, file: None,
) -> str:
    """Make a new delivery of an earlier one's bytes, and return its id.

    Raise `MovedError` if the attempts at these bytes are no longer those that the caller has `seen`.
    `before_adding` gets the transaction that records the delivery and its file, and may raise `QueryError`.
    """
    store, tally = deployment.store, _Tally()
    # No checksum is passed on, and the bytes are copied: a file in quarantine is open to being mended.
    name = filename or earlier.filename
    arrival = Arrival(str(uuid.uuid4()), name, "retry", sender, instructions, retry_of=earlier.id)

    def record(tx: Transaction) -> None:
        _check_seen(tx, earlier, seen)
        before_adding(tx, file := tally.file_of(earlier))
        told = {key: value for key, value in instructions.items() if key != "reason"}
        details = {"id": arrival.id, "retry_of": earlier.id, "instructions": told}
        audit.record(tx, sender, "delivery.retry", name, instructions.get("reason"), details, files=[file])
        if earlier.state is State.FAILED:
            deliveries.mark_purgeable(tx, earlier.number, tx.at)

    # Also beforehand, so that gigabytes are not copied in vain.
    key = _check_possible(deployment, earlier, seen)
    store.write(delivery_key(arrival.id), map(tally.add, store.blocks(key)))
    try:
        receive(arrival, None, before_adding=record)
    except QueryError:
        store.discard(delivery_key(arrival.id))
        raise
    return arrival.id


def kept_file(deployment: Deployment, earlier: Delivery, seen: Seen) -> NamedFile:
    """Read and name the file that a retry would deliver now, or raise what `retry` would raise."""
    tally = _Tally()
    for block in deployment.store.blocks(_check_possible(deployment, earlier, seen)):
        tally.add(block)
    return tally.file_of(earlier)


class _Tally:
    """The size and checksum of a delivery's bytes as they are read. They may have been mended."""

    def __init__(self) -> None:
        self._checksum, self._size = hashlib.sha256(), 0

    def add(self, block: bytes) -> bytes:
        self._checksum.update(block)
        self._size += len(block)
        return block

    def file_of(self, earlier: Delivery) -> NamedFile:
        return replace(earlier, sha256=self._checksum.hexdigest(), size=self._size).named(FileChange.RETRIED)


def _check_possible(deployment: Deployment, earlier: Delivery, seen: Seen) -> str:
    """Raise what `retry` would raise before it copies, or else return the key of the bytes."""
    with deployment.catalog.read() as tx:
        _check_seen(tx, earlier, seen)
    return _require_kept(deployment.store, earlier)


def _check_seen(tx: Transaction, earlier: Delivery, seen: Seen) -> None:
    seen.check(retries.digest_of(retries.attempts_at(tx, earlier)))


def _require_kept(store: Store, earlier: Delivery) -> str:
    """Return the key of a refused delivery's bytes, or raise `ConflictError`."""
    if earlier.state not in REFUSED:
        raise ConflictError(
            f"{earlier.filename} is {earlier.state}. Only a failed or rejected delivery can be retried."
        )
    keys = [delivery_key(earlier.id), quarantine_key(earlier.id, earlier.filename)]
    if earlier.state is State.REJECTED:
        # Its worker may be about to delete the copy that is not in quarantine.
        keys.reverse()
    if not (kept := next(filter(store.find, keys), None)):
        raise ConflictError(f"The bytes of {earlier.filename} are not kept any more. Deliver the file again.")
    return kept
