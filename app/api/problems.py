"""Turn every error into an RFC 9457 problem document."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from itertools import pairwise
from typing import Any

from fastapi import FastAPI, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException as AnyRefusal

from auxstage.catalog.database import CatalogDownError, CatalogError, CatchingUpError
from auxstage.catalog.sqlite_lock import LockedError
from auxstage.errors import ConflictError, ForbiddenError, NotFoundError, QueryError

log = logging.getLogger(__name__)

_MAX_FAULTS = 10
_STATUSES: dict[type[QueryError], int] = {ForbiddenError: 403, NotFoundError: 404, ConflictError: 409}


class GranuleError(QueryError):
    """A fault in one granule of a batch, counted from 1."""

    def __init__(self, number: int, cause: object) -> None:
        super().__init__(f"Granule {number}: {cause}")
        self.number = number


class BusyError(HTTPException):
    """The refusal of a request that was not begun, because too many of its kind are under way."""

    def __init__(self, detail: str, status: int = 503) -> None:
        super().__init__(status, detail, {"Retry-After": "5"})

    def response(self) -> JSONResponse:
        """Return its problem document, which tells a client that it is no outage."""
        return problem(self.status_code, self.detail, self.headers, {"busy": True})


class Problem(BaseModel):
    """An RFC 9457 problem document. `detail` names the cause and the remedy."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    granule: int | None = Field(default=None, description="In a batch: the one at fault, counted from 1.")
    field: str | None = Field(default=None, description="The parameter or the body's key that is at fault.")


OPENAPI_RESPONSES: dict[int | str, dict[str, Any]] = {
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
    """Return a response with a problem document. `members` are further fields for it."""
    document = Problem(title=_title(status), status=status, detail=detail).model_dump(exclude_none=True)
    return JSONResponse({**document, **(members or {})}, status, headers, "application/problem+json")


def status_of(error: QueryError) -> int:
    """Return the HTTP status of a caller's mistake."""
    return _STATUSES.get(type(error), 422)


def install(app: FastAPI) -> None:
    """Add exception handlers that answer every error of the application with a problem document."""

    @app.exception_handler(AnyRefusal)
    async def refused(request: Request, error: AnyRefusal) -> JSONResponse:
        detail = error.detail
        if detail == _title(error.status_code):
            detail = f"There is no {request.method} {request.url.path}. /openapi.json lists the routes."
        return problem(error.status_code, detail, error.headers)

    @app.exception_handler(BusyError)
    async def busy(request: Request, error: BusyError) -> JSONResponse:
        return error.response()

    @app.exception_handler(QueryError)
    async def wrong_query(request: Request, error: QueryError) -> JSONResponse:
        return problem(status_of(error), str(error), members={"field": error.field} if error.field else None)

    @app.exception_handler(GranuleError)
    async def wrong_granule(request: Request, error: GranuleError) -> JSONResponse:
        return problem(422, str(error), members={"granule": error.number})

    @app.exception_handler(RequestValidationError)
    async def wrong_parameters(request: Request, error: RequestValidationError) -> JSONResponse:
        faults = error.errors()
        # In a batch, a fault's path starts with ("body", "granules", index). One granule is reported.
        first_path = faults[0]["loc"][:3]
        if first_path[:2] == ("body", "granules") and len(first_path) == 3:
            of_granule = [
                {**fault, "loc": ("body", *fault["loc"][3:])}
                for fault in faults
                if fault["loc"][:3] == first_path
            ]
            return await wrong_granule(request, GranuleError(first_path[2] + 1, _explain_all(of_granule)))
        outside_granules = [fault for fault in faults if fault["loc"][1:2] != ("granules",)]
        reported = outside_granules or faults
        field = next((name for name in reported[0]["loc"][1:2] if isinstance(name, str)), None)
        return problem(422, _explain_all(reported), members={"field": field} if field else None)

    @app.exception_handler(CatalogError)
    @app.exception_handler(OSError)
    async def unavailable(request: Request, error: Exception) -> JSONResponse:
        return outage(request, error)

    @app.exception_handler(Exception)
    async def broken(request: Request, error: Exception) -> JSONResponse:
        return problem(500, "The service failed. Its log has the cause.")


def outage(request: Request, error: Exception) -> JSONResponse:
    """Log that the catalog or the store failed, and return a 503 that asks to try again."""
    log.error("%s %r: %s", request.method, request.url.path, error)
    cause = "its catalog does not answer" if isinstance(error, CatalogDownError) else "its log says why"
    if isinstance(error, LockedError):
        cause = error.cause
    elif isinstance(error, CatchingUpError):
        cause = "its catalog is catching up from the journal"
    elif isinstance(error, OSError) and error.strerror:
        cause = error.strerror
    return problem(503, f"The service cannot do this now: {cause}. Try again.", {"Retry-After": "5"})


def _title(status: int) -> str:
    # tus has a status of its own.
    return "Checksum Mismatch" if status == 460 else HTTPStatus(status).phrase


def _explain_all(faults: Sequence[Mapping[str, Any]]) -> str:
    return " ".join(map(_explain, faults[:_MAX_FAULTS]))


def _explain(fault: Mapping[str, Any]) -> str:
    """Word one of pydantic's validation errors for the caller."""
    is_in_body = fault["loc"][:1] == ("body",)
    path = fault["loc"][1:] if is_in_body else fault["loc"]
    kind, noun = fault["type"], "key" if is_in_body else "parameter"
    where = "".join(
        f"Entry {index + 1} of {name}: " for name, index in pairwise(fault["loc"]) if isinstance(index, int)
    )
    name = path[-1] if path and isinstance(path[-1], str) and path != ("query",) else None
    if kind == "missing":
        return f"{where}The {noun} {name} is missing." if name else "The body is missing. Send one in JSON."
    if kind == "extra_forbidden":
        return f"{where}There is no {noun} {name!r} here; /openapi.json lists those that there are."
    if kind in ("model_type", "model_attributes_type"):
        return f"{where}An object is expected. Write one as /openapi.json describes it."
    label = f"{name}: " if name else ""
    return f"{where}{label}{fault['msg'].removeprefix('Value error, ').rstrip('.')}."
