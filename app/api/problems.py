"""Every error leaves as an RFC 9457 problem document."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from auxstage.catalog.database import CatalogError
from auxstage.selection.errors import ConflictError, NotFoundError, QueryError

log = logging.getLogger(__name__)


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


DESCRIBED: dict[int | str, dict[str, Any]] = {
    "4XX": {
        "description": "A problem",
        "content": {"application/problem+json": {"schema": Problem.model_json_schema()}},
    }
}


def problem(
    status: int,
    detail: str,
    headers: Mapping[str, str] | None = None,
    members: Mapping[str, Any] | None = None,
) -> JSONResponse:
    document = Problem(title=_title(status), status=status, detail=detail).model_dump()
    return JSONResponse({**document, **(members or {})}, status, headers, "application/problem+json")


def install(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> JSONResponse:
        detail = error.detail
        if detail == _title(error.status_code):
            detail = f"There is no {request.method} {request.url.path}. /openapi.json lists the routes."
        return problem(error.status_code, detail, error.headers)

    @app.exception_handler(QueryError)
    async def wrong_query(request: Request, error: QueryError) -> JSONResponse:
        return problem({NotFoundError: 404, ConflictError: 409}.get(type(error), 422), str(error))

    @app.exception_handler(RequestValidationError)
    async def wrong_parameters(request: Request, error: RequestValidationError) -> JSONResponse:
        return problem(422, " ".join(map(_explain, error.errors())))

    @app.exception_handler(CatalogError)
    @app.exception_handler(OSError)
    async def unavailable(request: Request, error: Exception) -> JSONResponse:
        log.error("%s %r: %s", request.method, request.url.path, error)
        cause = error.strerror if isinstance(error, OSError) else "its catalog does not answer"
        return problem(503, f"The service cannot do this now: {cause}. Try again.", {"Retry-After": "5"})

    @app.exception_handler(Exception)
    async def broken(request: Request, error: Exception) -> JSONResponse:
        return problem(500, "The service failed. Its log has the cause.")


def _title(status: int) -> str:
    # tus has a status of its own.
    return "Checksum Mismatch" if status == 460 else HTTPStatus(status).phrase


def _explain(error: Mapping[str, Any]) -> str:
    name = next((part for part in reversed(error["loc"]) if isinstance(part, str)), "request")
    if error["type"] == "missing":
        return f"The parameter {name} is missing."
    if error["type"] == "extra_forbidden":
        return f"There is no parameter {name!r} here; /openapi.json lists those that there are."
    return f"{name}: {error['msg'].removeprefix('Value error, ').rstrip('.')}."
