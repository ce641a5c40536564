"""The JSON of products and pages."""

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Self
from urllib.parse import quote

from fastapi import Request
from pydantic import BaseModel, PlainSerializer

from auxstage.api.context import Paging
from auxstage.selection.products import File, Product
from auxstage.selection.times import format_end, format_time

Moment = Annotated[datetime, PlainSerializer(format_time)]
End = Annotated[datetime, PlainSerializer(format_end)]


class FileDocument(BaseModel):
    name: str
    url: str
    size: int | None
    sha256: str | None
    validity_start: End
    validity_stop: End

    @classmethod
    def under(cls, base_url: str, file: File) -> Self:
        url = file.url or f"{base_url}api/v1/files/{file.sha256}/{quote(file.name, safe='')}"
        return cls(**{**vars(file), "url": url})


class ProductDocument(BaseModel):
    id: str
    name: str
    mission: str
    type: str
    file_class: str
    validity_start: End
    validity_stop: End
    generated_at: Moment
    candidate: bool
    files: list[FileDocument]

    @classmethod
    def of(cls, product: Product, request: Request) -> Self:
        return cls.under(str(request.base_url), product)

    @classmethod
    def under(cls, base_url: str, product: Product) -> Self:
        files = [FileDocument.under(base_url, file) for file in product.files]
        return cls(**{**vars(product), "files": files}, candidate=product.is_candidate)


class Page(BaseModel):
    cursor: str | None
    """Where this page ends."""
    next: str | None
    """The next page's URL, if there is more now."""


def page_end(found: Mapping[int, object], paging: Paging, request: Request) -> dict[str, str | None]:
    """`found` is by position, and holds one item more than the page if there is more."""
    cursor = str(list(found)[: paging.limit][-1]) if found else paging.cursor
    has_more = len(found) > paging.limit
    return {
        "cursor": cursor,
        "next": str(request.url.include_query_params(cursor=cursor)) if has_more else None,
    }
