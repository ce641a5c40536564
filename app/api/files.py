"""Download stored files."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse, RedirectResponse
from starlette.types import Message, Receive, Scope, Send

from auxstage.api.context import TheDeployment
from auxstage.api.openapi import FILE_ANSWER
from auxstage.catalog import files
from auxstage.selection.times import format_time
from auxstage.storage.store import file_key

router = APIRouter(tags=["files"])

_BYTES, _RANGES = "application/octet-stream", {"Accept-Ranges": "bytes"}


class Download(FileResponse):
    """A file response that reads in large blocks, and refuses a bad range with a problem document."""

    # Each block costs a hop to a thread, and the files are large.
    chunk_size = 1 << 20

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Send the file, but raise where Starlette would refuse the range in plain text."""

        async def send_or_refuse(message: Message) -> None:
            if (status := message.get("status", 200)) >= 400:
                size = self.headers["content-length"]
                detail = f"The Range does not fit the file's {size} bytes. Correct it, or leave it out."
                raise HTTPException(status, detail, {"Content-Range": f"bytes */{size}"})
            await send(message)

        await super().__call__(scope, receive, send_or_refuse)


@router.head("/files/{sha256}/{name}", include_in_schema=False)
@router.get("/files/{sha256}/{name}", response_class=FileResponse, responses=FILE_ANSWER)
def download(sha256: str, name: str, deployment: TheDeployment, request: Request) -> Response:
    """Download a file, with Range, or get a 307 to it in the bucket. The ETag is its SHA-256.

    The answer is 410 once its bytes have expired.
    """
    with deployment.catalog.read() as tx:
        if not files.is_public(tx, sha256, name):
            raise HTTPException(
                404, f"The service stores no {name!r} with that checksum. Use the url that its product lists."
            )
        if purged_at := files.purged_at(tx, sha256, name):
            raise HTTPException(
                410, f"The bytes of {name} expired at {format_time(purged_at)}. Resolve again, without as_of."
            )
    etag = f'"{sha256}"'
    headers = {"ETag": etag, "Cache-Control": "private, max-age=31536000, immutable"}
    cached_tags = {tag.strip() for tag in request.headers.get("if-none-match", "").split(",")}
    if cached_tags & {etag, f"W/{etag}", "*"}:
        return Response(status_code=304, headers=headers)
    found = deployment.store.download(file_key(sha256, name))
    if isinstance(found, Path):
        return Download(found, 200, headers, _BYTES, filename=name, stat_result=found.stat())
    # A link is signed for one method.
    if request.method == "HEAD" and (stored := deployment.store.find(file_key(sha256, name))):
        return Response(None, 200, headers | {"Content-Length": str(stored.size), **_RANGES}, _BYTES)
    return RedirectResponse(found, 307, {"ETag": etag, "Cache-Control": "no-store"})
