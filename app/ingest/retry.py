"""Deliver the kept bytes of a failed or rejected delivery anew, when somebody asks for that.

The automatic attempts within one delivery are in `retry_policy`.
"""

import uuid
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from auxstage.catalog import audit, deliveries
from auxstage.catalog.deliveries import Arrival, Delivery, State
from auxstage.catalog.tokens import Role, Token
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError, QueryError
from auxstage.ingest.instructions import Instructions
from auxstage.ingest.uploads import Receiver
from auxstage.storage.store import delivery_key, quarantine_key

_OPERATORS_ONLY = ("activate", "force", "reason")


def instructions_for(earlier: Delivery, given: Mapping[str, Any], caller: Token) -> Instructions:
    """Return the instructions of a retry: the earlier ones, with those that are `given` in their place.

    Only an operator inherits `activate`, `force` and their reason.
    """
    is_operator = caller.role is Role.OPERATOR
    kept = {
        key: value for key, value in earlier.instructions.items() if is_operator or key not in _OPERATORS_ONLY
    }
    try:
        return Instructions(**{**kept, **given})
    except ValidationError as error:
        raise QueryError(f"{error.errors()[0]['msg'].removeprefix('Value error, ')}.") from None


def retry(
    deployment: Deployment,
    receive: Receiver,
    earlier: Delivery,
    sender: str,
    filename: str | None,
    instructions: dict[str, Any],
) -> str:
    """Make a new delivery of an earlier one's bytes, and return its id."""
    if earlier.state not in (State.FAILED, State.REJECTED):
        raise ConflictError(
            f"{earlier.filename} is {earlier.state}. Only a failed or rejected delivery can be retried."
        )
    keys = [delivery_key(earlier.id), quarantine_key(earlier.id, earlier.filename)]
    if earlier.state is State.REJECTED:
        # Its worker may be about to delete the copy that is not in quarantine.
        keys.reverse()
    if not (kept := next(filter(deployment.store.find, keys), None)):
        raise ConflictError(f"The bytes of {earlier.filename} are not kept any more. Deliver the file again.")
    # No checksum is passed on, and the bytes are copied: a file in quarantine is open to being mended.
    arrival = Arrival(str(uuid.uuid4()), filename or earlier.filename, "retry", sender, instructions)
    deployment.store.write(delivery_key(arrival.id), deployment.store.blocks(kept))
    receive(arrival, None)
    with deployment.catalog.write() as tx:
        details = {"id": arrival.id, "retry_of": earlier.id}
        audit.record(tx, sender, "delivery.retry", arrival.filename, instructions.get("reason"), details)
        if earlier.state is State.FAILED:
            deliveries.mark_purgeable(tx, earlier.number, tx.at)
    return arrival.id
