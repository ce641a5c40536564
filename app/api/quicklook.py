"""Draw a field of a stored file as a map or an image."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from pydantic import Field, StringConstraints

from auxstage.api.context import Parameters, TheDeployment
from auxstage.api.openapi import FILE_ANSWER
from auxstage.converters.quicklook import MAX_WIDTH, MIN_WIDTH, WIDTH, results
from auxstage.products import quicklook


def _expired_as_410() -> Iterator[None]:
    try:
        yield
    except quicklook.ExpiredError as error:
        raise HTTPException(410, str(error)) from None


_PICTURE: dict[int | str, dict[str, Any]] = {
    200: {"content": {"image/png": {}, **FILE_ANSWER[200]["content"]}}
}

router = APIRouter(
    tags=["operations"], prefix="/products/{name}/files/{file}", dependencies=[Depends(_expired_as_410)]
)

Text = Annotated[str, StringConstraints(max_length=1000)]


class MapParameters(Parameters):
    """The field to draw, the step or level to draw it at, and the picture's width."""

    field: Text
    at: list[Text] = Field(
        [], max_length=32, description="DIMENSION=LABEL or DIMENSION:INDEX; else the first."
    )
    width: int = Field(WIDTH, ge=MIN_WIDTH, le=MAX_WIDTH)


@dataclass(frozen=True)
class FieldList:
    """The fields of a file that can be drawn."""

    fields: list[results.Field]


@dataclass(frozen=True)
class MapDocument(results.Look):
    """A drawn field's statistics and legend, with the URL of its picture."""

    image: str
    """The PNG's URL."""


@router.get("/fields")
def list_fields(
    name: str, file: str, query: Annotated[Parameters, Query()], deployment: TheDeployment
) -> FieldList:
    """List the fields that can be drawn, with the steps and levels to choose from."""
    return FieldList(quicklook.list_fields(deployment, name, file))


@router.get("/map")
def describe_map(
    name: str,
    file: str,
    query: Annotated[MapParameters, Query()],
    deployment: TheDeployment,
    request: Request,
) -> MapDocument:
    """Show a field's minimum, maximum and share of missing points, its legend and its picture's URL."""
    look = quicklook.draw(deployment, name, file, query.field, query.at, query.width).look
    return MapDocument(**vars(look), image=str(request.url.replace(path=f"{request.url.path}.png")))


@router.get("/map.png", response_class=Response, responses=_PICTURE)
def draw_map(
    name: str, file: str, query: Annotated[MapParameters, Query()], deployment: TheDeployment
) -> Response:
    """Draw the world with north up and 180 degrees at the edges, or a table's last two dimensions."""
    png = quicklook.draw(deployment, name, file, query.field, query.at, query.width).png
    # A correction keeps the file's name.
    return Response(png, headers={"Cache-Control": "no-store"}, media_type="image/png")
