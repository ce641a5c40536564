"""Take in a request's body within a limit."""

import json
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect

from auxstage.catalog.tokens import Role, Token
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.instructions import Instructions

_BATCH_SIZE = 4 << 20
_LARGEST_JSON = 4 << 20


class LimitedRoute(APIRoute):
    """For a route whose JSON body FastAPI reads, which it would do whatever the size."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_limited(request: Request) -> Response:
            # Nothing but JSON can be meant, and `curl -d` calls it a form.
            MutableHeaders(scope=request.scope)["content-type"] = "application/json"
            return await handle(_LimitedRequest(request.scope, request.receive))

        return handle_limited if self.body_field else handle


class _LimitedRequest(Request):
    _whole: bytes | None = None

    async def body(self) -> bytes:
        if self._whole is None:
            self._whole = await read_body(self, _LARGEST_JSON)
        return self._whole

    async def json(self) -> Any:
        try:
            return json.loads(await self.body())
        except (ValueError, RecursionError) as error:
            detail = f"The body is not JSON ({error}). Send JSON, as /openapi.json describes it."
            raise HTTPException(422, detail) from None


async def read_body(request: Request, limit: int) -> bytes:
    beyond_limit = HTTPException(413, f"The body is larger than {limit:,} bytes. Split it.")
    return b"".join([block async for batch in batches(request, limit, beyond_limit) for block in batch])


def too_large(filename: str, limit: int) -> HTTPException:
    return HTTPException(
        413, f"{filename}: larger than the limit of {limit:,} bytes. Split it, or raise AUXSTAGE_MAX_UPLOAD."
    )


def checked_instructions(
    instructions: Instructions, caller: Token, deployment: Deployment
) -> dict[str, object]:
    """The instructions as they are stored, once it is clear that the caller may give them."""
    if instructions.activate or instructions.force:
        require_operator(caller)
    return instructions.normalised(deployment.current_missions()).to_json()


def require_operator(caller: Token) -> None:
    if caller.role is not Role.OPERATOR:
        raise HTTPException(403, "Only an operator may activate or force. Send it without, as a candidate.")


async def batches(request: Request, limit: int, beyond_limit: HTTPException) -> AsyncIterator[list[bytes]]:
    """Each is worth a hop to a thread. If the connection breaks, what came is still given."""
    if int(request.headers.get("content-length", 0)) > limit:
        raise beyond_limit
    batch, size, given = list[bytes](), 0, 0
    try:
        async for block in request.stream():
            size += len(block)
            if size > limit:
                raise beyond_limit
            batch.append(block)
            if size - given >= _BATCH_SIZE:
                yield batch
                batch, given = [], size
    except ClientDisconnect:
        yield batch
        raise
    if size > given:
        yield batch
