"""Deliver a file, and follow its fate."""

import hashlib
import math
import time
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field, field_validator
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from auxstage.api.bodies import batches, checked_instructions, too_large
from auxstage.api.context import Caller, Name, NamedInstructions, Paging, TheDeployment, TheReceiver, Time
from auxstage.api.documents import Moment, Page, ProductDocument, RemovalDocument, page_end
from auxstage.api.openapi import BYTES
from auxstage.api.preconditions import Digest, IfMatch
from auxstage.api.problems import problem
from auxstage.api.serving.limits import StalledError
from auxstage.api.serving.storing import run_in_storing_thread
from auxstage.api.serving.waiting import Interest
from auxstage.api.state import state_of
from auxstage.approvals import asking
from auxstage.catalog import deliveries, delivery_withdrawals, products, retries
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import REFUSED, Arrival, Delivery, Search, State
from auxstage.catalog.previews import UNCONDITIONAL
from auxstage.catalog.sqlite_lock import LockedError
from auxstage.deployment.deployment import Deployment
from auxstage.ingest import retry
from auxstage.ingest.instructions import Instructions
from auxstage.selection.products import Product
from auxstage.storage.store import delivery_key

router = APIRouter(tags=["deliveries"])

_RAW_BODY: dict[str, Any] = {"requestBody": {"content": {"application/octet-stream": BYTES}}}
_PROBLEM_STATUS = {State.REJECTED: 422, State.FAILED: 500}


class DeliverParameters(NamedInstructions):
    """A delivery's name and instructions, and whether to wait for its end."""

    wait: bool = False


class RetryParameters(Instructions):
    """What to change in a retry, and whether to wait for its end."""

    filename: str | None = Field(None, min_length=1, max_length=255, pattern=r"^[^\x00]*$")
    wait: bool = False

    @field_validator("validity_start", "validity_stop", "generated_at", "sha256", mode="before")
    @classmethod
    def _blank_drops_the_instruction(cls, value: object) -> object:
        return None if isinstance(value, str) and not value.strip() else value


class ListParameters(Paging):
    """Which deliveries to list."""

    state: State | None = None
    refused: bool = Field(False, description="Only those that are `rejected` or `failed`.")
    since: Time | None = Field(None, description="Only those received at this time or later.")
    until: Time | None = Field(None, description="Only those received at this time or earlier.")
    attempts_of: Name | None = Field(
        None, description="Only the delivery with this id, its original, and all retries of those."
    )

    def search(self, tx: Transaction) -> Search:
        """Return them as the catalog takes them, or raise `NotFoundError` for an unknown id."""
        states, ids = None, None
        if self.state or self.refused:
            states = [it for it in (REFUSED if self.refused else State) if self.state in (None, it)]
        if self.attempts_of is not None:
            ids = [it.id for it in retries.attempts_at(tx, deliveries.require(tx, self.attempts_of))]
        return Search(states, self.since, self.until, ids)


class AttemptDocument(BaseModel):
    """A retry, in brief."""

    id: str
    state: State
    sender: str
    received_at: Moment


class DeliveryDocument(BaseModel):
    """A delivery with its state, and the products that hold its data."""

    id: str
    filename: str
    state: State
    reason: str | None
    warnings: list[str]
    products: list[ProductDocument]
    origin: str
    sender: str
    size: int
    sha256: str | None
    duplicate_of: str | None
    received_at: Moment
    ended_at: Moment | None
    withdrawal: RemovalDocument | None = None
    """If an operator has withdrawn it: when, who and why. Its `state` stays what it was."""
    instructions: dict[str, Any] = Field(default_factory=dict)
    """What its sender said about it, but for the `reason`, which is in the audit trail."""
    retry_of: str | None = None
    """If it is a retry, the id of the delivery that was retried."""
    retries: list[str] = Field(default_factory=list)
    """The ids of the deliveries that were made by retrying it, oldest first."""
    last_attempt: AttemptDocument | None = None
    """If these bytes were tried again after it, the latest such retry, even if that is a retry's retry."""
    digest: Digest | None = None
    """If it can be retried: the `If-Match` that refuses a retry once another has been made, or has ended."""

    @classmethod
    def of(cls, tx: Transaction, delivery: Delivery, request: Request) -> Self:
        """Describe a delivery, looking up its products."""
        brought = products.of_delivery(tx, delivery.number).values()
        attempts = retries.attempts_at(tx, delivery)
        return cls._with(delivery, brought, _withdrawal_of(tx, delivery), attempts, request)

    @classmethod
    def of_many(cls, tx: Transaction, listed: Sequence[Delivery], request: Request) -> list[Self]:
        """Describe deliveries, looking up the products of all at once."""
        numbers = [delivery.number for delivery in listed]
        brought, withdrawn = products.of_deliveries(tx, numbers), delivery_withdrawals.among(tx, numbers)
        withdrawals = {it.number: _withdrawal_of(tx, it) for it in listed if it.number in withdrawn}
        attempts = retries.attempts_of(tx, listed)
        return [
            cls._with(it, brought[it.number], withdrawals.get(it.number), attempts[it.id], request)
            for it in listed
        ]

    @classmethod
    def _with(
        cls,
        delivery: Delivery,
        brought: Iterable[Product],
        withdrawal: RemovalDocument | None,
        attempts: Sequence[Delivery],
        request: Request,
    ) -> Self:
        instructions = {key: value for key, value in delivery.instructions.items() if key != "reason"}
        return cls(
            **vars(replace(delivery, instructions=instructions)),
            products=[ProductDocument.of(product, request) for product in brought],
            withdrawal=withdrawal,
            retries=[it.id for it in attempts if it.retry_of == delivery.id],
            last_attempt=None if attempts[-1].id == delivery.id else AttemptDocument(**vars(attempts[-1])),
            digest=retries.digest_of(attempts) if delivery.state in REFUSED else None,
        )


def _withdrawal_of(tx: Transaction, delivery: Delivery) -> RemovalDocument | None:
    if not (known := delivery_withdrawals.of(tx, delivery.number)):
        return None
    named = deliveries.by_number(tx, known.named).id
    return RemovalDocument(at=known.known_from, actor=known.actor, reason=known.reason, delivery=named)


class DeliveryPage(Page):
    """A page of deliveries."""

    deliveries: list[DeliveryDocument]


@router.post(
    "/deliveries",
    status_code=202,
    response_model=DeliveryDocument,
    responses={200: {"model": DeliveryDocument, "description": "With `wait`: done, or a duplicate"}},
    openapi_extra=_RAW_BODY,
)
async def deliver(
    query: Annotated[DeliverParameters, Query()],
    deployment: TheDeployment,
    receive: TheReceiver,
    caller: Caller,
    request: Request,
) -> Response:
    """Deliver the body as a file. It is durable before any 2xx.

    With `wait`, the answer is the ended delivery.
    """
    instructions = await run_in_threadpool(checked_instructions, query, caller, deployment)
    delivery_id = str(uuid.uuid4())
    with deployment.store.scratch() as scratch:
        sha256 = await _save_body(request, scratch / "body", query.filename, deployment.settings.max_upload)
        arrival = Arrival(delivery_id, query.filename, "upload", caller.name, instructions, sha256)
        try:
            await run_in_storing_thread(receive, arrival, scratch / "body")
        except LockedError:
            # It is surely not in the catalog, and each of the sender's tries would leave its bytes behind.
            await run_in_storing_thread(deployment.store.discard, delivery_key(delivery_id))
            raise

    # A sender who asks for a check of the transfer must not get a 2xx when it fails.
    has_wrong_checksum = query.sha256 not in (None, sha256)
    return await _answer(delivery_id, query.wait or has_wrong_checksum, deployment, request)


@router.post(
    "/deliveries/{delivery_id}/retry",
    status_code=202,
    response_model=DeliveryDocument,
    responses={200: {"model": DeliveryDocument, "description": "With `wait`: done, or a duplicate"}},
)
async def retry_delivery(
    delivery_id: str,
    query: Annotated[RetryParameters, Query()],
    deployment: TheDeployment,
    receive: TheReceiver,
    caller: Caller,
    request: Request,
    seen: IfMatch = UNCONDITIONAL,
) -> Response:
    """Deliver a failed or rejected delivery's bytes anew.

    Instructions that are not given stay as they were. One that is given blank, such as `type=`, is dropped.
    """
    given = {key: getattr(query, key) for key in Instructions.model_fields if key in request.query_params}

    def start() -> str:
        with deployment.catalog.read() as tx:
            earlier = deliveries.require(tx, delivery_id)
        instructions = checked_instructions(
            retry.instructions_for(earlier, given, caller), caller, deployment, is_retry=True
        )
        asking.check_retry(deployment, earlier, query.filename, instructions, seen)
        return retry.retry(deployment, receive, earlier, caller.name, query.filename, instructions, seen)

    return await _answer(await run_in_storing_thread(start), query.wait, deployment, request)


async def _answer(delivery_id: str, wait: bool, deployment: Deployment, request: Request) -> Response:
    """Answer with a delivery, at once or once it has ended.

    without `wait`          202
    done or duplicate       200
    rejected                422
    failed                  500
    the service stops       503, a second before its time to drain is up
    """
    delivery = await run_in_threadpool(show_delivery, delivery_id, deployment, request)
    state, location, stop_by = state_of(request.app), f"/api/v1/deliveries/{delivery_id}", math.inf
    while wait and not delivery.ended_at:
        if state.is_stopping():
            stop_by = min(stop_by, time.monotonic() + deployment.settings.drain.total_seconds() - 1)
        if (left := stop_by - time.monotonic()) <= 0:
            detail = f"The service is stopping. The delivery is safe: ask {location} for its fate."
            return problem(503, detail, {"Retry-After": "1", "Location": location})
        if not await state.waiters.wait(Interest(delivery_id), left, request.receive):
            break
        async with state.waiters.one_of_few():
            delivery = await run_in_threadpool(show_delivery, delivery_id, deployment, request)

    document, headers = delivery.model_dump(mode="json"), {"Location": location}
    if wait and delivery.reason:
        return problem(_PROBLEM_STATUS[delivery.state], delivery.reason, headers, document)
    return JSONResponse(document, 200 if wait else 202, headers)


@router.get("/deliveries")
def list_deliveries(
    query: Annotated[ListParameters, Query()], deployment: TheDeployment, request: Request
) -> DeliveryPage:
    """List deliveries, newest first."""
    with deployment.catalog.read() as tx:
        newest = deliveries.search(tx, query.search(tx), query.position, query.limit + 1)
        found = {delivery.number: delivery for delivery in newest}
        listed = DeliveryDocument.of_many(tx, newest[: query.limit], request)
    return DeliveryPage(deliveries=listed, **page_end(found, query, request))


@router.get("/deliveries/{delivery_id}")
def show_delivery(delivery_id: str, deployment: TheDeployment, request: Request) -> DeliveryDocument:
    """Show a delivery's state, its reason or warnings, and its products."""
    with deployment.catalog.read() as tx:
        return DeliveryDocument.of(tx, deliveries.require(tx, delivery_id), request)


async def _save_body(request: Request, path: Path, filename: str, limit: int) -> str:
    """Stream a request's body to `path`, and return its SHA-256."""
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise HTTPException(
            415, f"{filename}: sent as a form. Send the file itself as the body (curl -T FILE)."
        )
    digest = hashlib.sha256()
    with path.open("wb") as file:

        def write(batch: list[bytes]) -> None:
            for block in batch:
                digest.update(block)
                file.write(block)
            batch.clear()

        try:
            async for batch in batches(request, limit, too_large(filename, limit)):
                await run_in_threadpool(write, batch)
        except ClientDisconnect:
            raise HTTPException(400, f"{filename}: the upload broke off. Send it again.") from None
        except StalledError as error:
            raise HTTPException(error.status_code, f"{filename}: {error.detail}", error.headers) from None
    return digest.hexdigest()
