"""Take resumable uploads: tus 1.0, with its creation, checksum and termination extensions."""

import base64
import hashlib
from collections.abc import Iterator
from contextlib import closing
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from auxstage.api.bodies import batches, checked_instructions, too_large
from auxstage.api.context import Caller, NamedInstructions, TheDeployment, TheUploads
from auxstage.api.openapi import BYTES
from auxstage.api.serving.limits import StalledError
from auxstage.api.serving.storing import run_in_storing_thread
from auxstage.api.state import state_of
from auxstage.approvals import asking
from auxstage.catalog.tokens import Role
from auxstage.catalog.uploads import Upload
from auxstage.ingest.uploads import Transfer

VERSION = "1.0.0"
CHECKSUMS = ("sha1", "sha256", "md5")
CHECKSUM_MISMATCH = 460
# The most that a killed service loses of a long request.
_COMMIT_SIZE = 256 << 20
_PART_TYPE = "application/offset+octet-stream"
# The second is for generated clients, which can send bytes only as application/octet-stream.
_PART_TYPES = (_PART_TYPE, f"application/octet-stream; tus={VERSION}")
_PART_BODY: dict[str, Any] = {"requestBody": {"content": dict.fromkeys(_PART_TYPES, BYTES)}}

router = APIRouter(tags=["uploads"])


class TusHeaders:
    """Middleware that lets a POST stand for a method that a proxy blocks, and adds tus's version header."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not scope.get("path", "").startswith("/api/v1/uploads"):
            return await self._app(scope, receive, send)

        async def send_with_version(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["Tus-Resumable"] = VERSION
            await send(message)

        # In a copy, because the server frames its answer by the method that it received.
        method = Headers(scope=scope).get("x-http-method-override", scope["method"]).upper()
        return await self._app({**scope, "method": method}, receive, send_with_version)


async def _require_tus_version(tus_resumable: Annotated[str, Header()] = "") -> None:
    if tus_resumable != VERSION:
        raise HTTPException(412, f"Send the header 'Tus-Resumable: {VERSION}'.", {"Tus-Version": VERSION})


def _resumed(
    upload_id: str, uploads: TheUploads, caller: Caller, _: Annotated[None, Depends(_require_tus_version)]
) -> Iterator[Transfer]:
    """Open an upload for the length of a request. Only its sender or an operator may."""
    required_sender = None if caller.role is Role.OPERATOR else caller.name
    with closing(uploads.resume(upload_id, required_sender)) as transfer:
        yield transfer


ResumedTransfer = Annotated[Transfer, Depends(_resumed)]


@router.options("/uploads", status_code=204)
def describe_uploads(deployment: TheDeployment) -> Response:
    """Show in headers the tus version, extensions and checksums on offer, and the largest size."""
    offered = {
        "Tus-Version": VERSION,
        "Tus-Extension": "creation,checksum,termination",
        "Tus-Checksum-Algorithm": ",".join(CHECKSUMS),
        "Tus-Max-Size": str(int(deployment.settings.max_upload)),
    }
    return Response(status_code=204, headers=offered)


@router.post(
    "/uploads", status_code=201, response_class=Response, dependencies=[Depends(_require_tus_version)]
)
def create_upload(
    upload_length: Annotated[int, Header(ge=0)],
    upload_metadata: Annotated[str, Header()],
    deployment: TheDeployment,
    uploads: TheUploads,
    caller: Caller,
    request: Request,
) -> Response:
    """Begin an upload. Its metadata are the parameters of `POST /deliveries`; its id is its delivery's."""
    given = _parse_metadata(upload_metadata)
    instructions = checked_instructions(given, caller, deployment)
    if upload_length > deployment.settings.max_upload:
        raise too_large(given.filename, deployment.settings.max_upload)
    if (free := deployment.store.free_space()) is not None and upload_length > free:
        raise HTTPException(
            507, f"{given.filename}: the service has room for only {free:,} bytes. Make room."
        )
    transfer = uploads.create(given.filename, caller.name, instructions, upload_length, upload_metadata)
    return _offset_response(201, transfer, Location=f"{request.base_url}api/v1/uploads/{transfer.upload.id}")


@router.head("/uploads/{upload_id}")
def show_upload(transfer: ResumedTransfer) -> Response:
    """Show an upload's metadata, and how much of it is durable.

    This also ends an earlier request that is still writing.
    """
    upload = transfer.upload
    described = {"Upload-Length": str(upload.size), "Upload-Metadata": _metadata_of(upload)}
    return _offset_response(200, transfer, **described, **{"Cache-Control": "no-store"})


@router.patch("/uploads/{upload_id}", status_code=204, openapi_extra=_PART_BODY)
async def continue_upload(
    transfer: ResumedTransfer,
    upload_offset: Annotated[int, Header(ge=0)],
    request: Request,
    upload_checksum: Annotated[str | None, Header()] = None,
) -> Response:
    """Append the body to an upload. With the last byte, the upload becomes a delivery."""
    upload = transfer.upload
    # It may have been created before approvals were required.
    activate, force = (bool(upload.instructions.get(name)) for name in ("activate", "force"))
    asking.check_arrival(state_of(request.app).deployment.settings, activate=activate, force=force)
    if request.headers.get("content-type") not in _PART_TYPES:
        raise HTTPException(415, f"Send the header 'Content-Type: {_PART_TYPE}'.")
    if upload_offset != upload.received:
        raise HTTPException(409, f"The upload stands at {upload.received} bytes. Go on from there.")
    algorithm, _, expected = (upload_checksum or "").partition(" ")
    if upload_checksum and algorithm not in CHECKSUMS:
        raise HTTPException(400, f"Upload-Checksum takes one of {', '.join(CHECKSUMS)}.")
    digest = hashlib.new(algorithm, usedforsecurity=False) if upload_checksum else None

    def write(batch: list[bytes]) -> None:
        transfer.write(batch, needs_no_check=digest is None)
        if digest:
            digest.update(b"".join(batch))
        elif transfer.written - transfer.upload.received >= _COMMIT_SIZE and transfer.written < upload.size:
            transfer.commit()
        batch.clear()

    too_long = HTTPException(
        413, f"{upload.filename}: more than the {upload.size:,} bytes that were announced."
    )
    try:
        async for batch in batches(request, upload.size - upload.received, too_long):
            if batch:
                await run_in_storing_thread(write, batch)
    except ClientDisconnect:
        pass
    except StalledError as error:
        # A part of a part cannot have the checksum.
        if not digest:
            await run_in_storing_thread(transfer.commit)
        headers = {**(error.headers or {}), "Upload-Offset": str(transfer.upload.received)}
        raise HTTPException(error.status_code, f"{upload.filename}: {error.detail}", headers) from None
    if digest and base64.b64encode(digest.digest()).decode() != expected.strip():
        raise HTTPException(
            CHECKSUM_MISMATCH, f"{upload.filename}: this part has another checksum. Send it again."
        )
    await run_in_storing_thread(transfer.commit)
    return _offset_response(204, transfer)


@router.delete("/uploads/{upload_id}", status_code=204)
def abandon_upload(transfer: ResumedTransfer) -> Response:
    """Give up an unfinished upload, and drop its bytes."""
    if transfer.upload.received == transfer.upload.size:
        raise HTTPException(409, "The upload is complete, and has become a delivery.")
    transfer.abandon()
    return _offset_response(204, transfer)


def _offset_response(status: int, transfer: Transfer, **headers: str) -> Response:
    offset = {"Upload-Offset": str(transfer.upload.received)}
    return Response(status_code=status, headers=offset | headers)


def _metadata_of(upload: Upload) -> str:
    """Return an upload's Upload-Metadata header. Once it is a delivery, that is written from its record."""
    if upload.metadata is not None:
        return upload.metadata
    known = {"filename": upload.filename, **upload.instructions}
    texts = {key: "true" if value is True else str(value) for key, value in known.items()}
    return ",".join(f"{key} {base64.b64encode(text.encode()).decode()}" for key, text in texts.items())


def _parse_metadata(header: str) -> NamedInstructions:
    """Return the file name and instructions in an Upload-Metadata header."""
    pairs = (pair.strip().partition(" ") for pair in header.split(",") if pair.strip())
    try:
        given: dict[str, Any] = {
            key: base64.b64decode(value, validate=True).decode() for key, _, value in pairs
        }
    except ValueError:
        raise HTTPException(
            400, "Upload-Metadata holds keys, each with its value in Base64 of UTF-8."
        ) from None
    # Common tus clients add these, and may give the media type as `type`.
    for key in ("filetype", "name", "relativePath"):
        given.pop(key, None)
    if "/" in given.get("type", ""):
        del given["type"]
    try:
        return NamedInstructions(**given)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
