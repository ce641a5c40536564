"""Take in a request's body without holding it in memory."""

from collections.abc import AsyncIterator

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

from auxstage.catalog.tokens import Role, Token
from auxstage.ingest.deployment import Deployment
from auxstage.ingest.instructions import Instructions

_BATCH_SIZE = 4 << 20


def too_large(filename: str, limit: int) -> HTTPException:
    return HTTPException(
        413, f"{filename}: larger than the limit of {limit:,} bytes. Split it, or raise AUXSTAGE_MAX_UPLOAD."
    )


def permitted(instructions: Instructions, caller: Token, deployment: Deployment) -> dict[str, object]:
    """The instructions as they are stored, once it is clear that the caller may give them."""
    if instructions.activate or instructions.force:
        require_operator(caller)
    return instructions.spelled(deployment.missions).stored()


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
