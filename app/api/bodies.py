"""Read a request's body within a limit, and check the instructions that come with a delivery."""

import json
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from typing import Any

from anyio.lowlevel import RunVar
from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect

from auxstage.api.serving.limits import StalledError
from auxstage.approvals import asking
from auxstage.catalog.tokens import Role, Token
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.instructions import Instructions
from auxstage.products import token_scope
from auxstage.storage.store import Store

LARGEST_JSON = 4 << 20
# Enough for a full list with the longest names and urls.
LARGEST_REGISTRATION = 32 << 20

_BATCH_SIZE = 4 << 20
# Once all bodies together have gathered this much, each block is passed on as it comes.
_MOST_GATHERED = 64 << 20
_GATHERED = RunVar[int]("bytes in the batches of all bodies", 0)
_SPOOLED_IN_MEMORY = 256 << 10


class LimitedRoute(APIRoute):
    """A route that limits the size of its JSON body, which FastAPI would read whatever the size."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """Return FastAPI's handler, wrapped with the limit if the route takes a body."""
        handle = super().get_route_handler()

        async def handle_limited(request: Request) -> Response:
            # Nothing but JSON can be meant, and `curl -d` calls it a form.
            MutableHeaders(scope=request.scope)["content-type"] = "application/json"
            return await handle(_LimitedRequest(request.scope, request.receive))

        return handle_limited if self.body_field else handle


class _LimitedRequest(Request):
    """A request whose body is a 413 if it is too large, and a 422 if it is not JSON."""

    _limited_body: bytes | None = None

    async def body(self) -> bytes:
        if self._limited_body is None:
            self._limited_body = await read_body(self, LARGEST_JSON)
        return self._limited_body

    async def json(self) -> Any:
        try:
            return json.loads(await self.body())
        except (ValueError, RecursionError) as error:
            detail = f"The body is not JSON ({error}). Send JSON, as /openapi.json describes it."
            raise HTTPException(422, detail) from None


async def read_body(request: Request, limit: int) -> bytes:
    """Return a request's whole body, or raise a 413 if it has more than `limit` bytes."""
    beyond_limit = _body_too_large(limit)
    try:
        return b"".join([block async for batch in batches(request, limit, beyond_limit) for block in batch])
    except ClientDisconnect:
        raise HTTPException(400, "The body broke off. Send it again.") from None


async def read_body_after(
    wait: Callable[[], Awaitable[None]], request: Request, limit: int, store: Store
) -> bytes:
    """Take a request's whole body, then await `wait`, and return the body. Until then it takes little memory.

    Raises a 413 if it has more than `limit` bytes, a 503 if the disk is full, and `ClientDisconnect`.
    """
    try:
        with store.spool(_SPOOLED_IN_MEMORY) as file:
            async for block in request.stream():
                if file.tell() + len(block) > limit:
                    raise _body_too_large(limit)
                if block:
                    await run_in_threadpool(file.write, block)
            await wait()
            file.seek(0)
            return await run_in_threadpool(file.read)
    except OSError as error:
        # FastAPI would answer that the body cannot be parsed.
        detail = f"The service cannot keep the body: {error.strerror}. Try again, or send less at once."
        raise HTTPException(503, detail, {"Retry-After": "5"}) from error


def _body_too_large(limit: int) -> HTTPException:
    return HTTPException(413, f"The body is larger than {limit:,} bytes. Split it.")


def too_large(filename: str, limit: int) -> HTTPException:
    """Return the 413 for a delivery that exceeds the upload limit."""
    return HTTPException(
        413, f"{filename}: larger than the limit of {limit:,} bytes. Split it, or raise AUXSTAGE_MAX_UPLOAD."
    )


def checked_instructions(
    instructions: Instructions, caller: Token, deployment: Deployment, is_retry: bool = False
) -> dict[str, object]:
    """Check that the caller may give these instructions, and return them as they are stored.

    Names get the spellings of the packs in force. That reads the catalog, so call this in a thread, and
    outside any transaction.
    """
    if instructions.activate or instructions.force:
        require_operator(caller)
    if not is_retry:
        asking.check_arrival(deployment.settings, activate=instructions.activate, force=instructions.force)
    normalised = instructions.normalised(deployment.current_missions())
    token_scope.check_claims(caller, normalised.mission, normalised.type)
    return normalised.to_json()


def require_operator(caller: Token) -> None:
    """Raise a 403 unless the caller is an operator, who alone may activate or force."""
    if caller.role is not Role.OPERATOR:
        raise HTTPException(403, "Only an operator may activate or force. Send it without, as a candidate.")


async def batches(request: Request, limit: int, beyond_limit: HTTPException) -> AsyncIterator[list[bytes]]:
    """Yield a request's body in lists of blocks, each large enough to be worth a hop to a thread.

    It raises `beyond_limit` once more than `limit` bytes are announced or have come. If the connection
    breaks or stalls, what came is still yielded before `ClientDisconnect` or `StalledError` is raised.
    All bodies share a limit on memory, so the caller should empty each list once it is written.
    """
    if int(request.headers.get("content-length", 0)) > limit:
        raise beyond_limit
    batch, size, yielded = list[bytes](), 0, 0
    try:
        async for block in request.stream():
            size += len(block)
            _GATHERED.set(_GATHERED.get() + len(block))
            if size > limit:
                raise beyond_limit
            batch.append(block)
            if size - yielded >= _BATCH_SIZE or _GATHERED.get() > _MOST_GATHERED:
                yield batch
                _GATHERED.set(_GATHERED.get() - (size - yielded))
                batch, yielded = [], size
        if size > yielded:
            yield batch
    except (ClientDisconnect, StalledError):
        yield batch
        raise
    finally:
        _GATHERED.set(_GATHERED.get() - (size - yielded))
