"""Stream a request's body to disk."""

import hashlib
from pathlib import Path

from fastapi import HTTPException, Request
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

_BATCH_SIZE = 4 << 20


async def save_body(request: Request, path: Path, filename: str, limit: int) -> str:
    """Returns the body's SHA-256."""
    too_large = HTTPException(
        413, f"{filename}: larger than the limit of {limit:,} bytes. Split it, or raise AUXSTAGE_MAX_UPLOAD."
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise HTTPException(
            415, f"{filename}: sent as a form. Send the file itself as the body (curl -T FILE)."
        )
    digest, batch, size, written = hashlib.sha256(), list[bytes](), 0, 0
    with path.open("wb") as file:

        def flush() -> None:
            for block in batch:
                digest.update(block)
                file.write(block)
            batch.clear()

        try:
            async for block in request.stream():
                size += len(block)
                if size > limit:
                    raise too_large
                batch.append(block)
                if size - written >= _BATCH_SIZE:
                    await run_in_threadpool(flush)
                    written = size
        except ClientDisconnect:
            raise HTTPException(400, f"{filename}: the upload broke off. Send it again.") from None
        await run_in_threadpool(flush)
    return digest.hexdigest()
