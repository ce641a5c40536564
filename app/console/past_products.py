"""Show a product as an earlier answer had it, and link files to their own bytes.

A correction keeps a product's id and its files' names, so only a moment or a checksum tells them apart.
"""

from collections.abc import Collection, Iterable
from datetime import datetime
from typing import NamedTuple

from fastapi import Response

from auxstage.api.documents import Json, product_json
from auxstage.catalog import files, lookup, products
from auxstage.catalog.changes import earlier
from auxstage.catalog.database import Transaction
from auxstage.console.page_context import PageContext
from auxstage.console.rendering import quote_segment
from auxstage.errors import NotFoundError, QueryError
from auxstage.selection.products import Product


class Download(NamedTuple):
    """Where the bytes of a stored file are, or when they expired."""

    path: str
    expired_at: datetime | None


async def downloads(context: PageContext, listed: Iterable[Json]) -> dict[str, Download]:
    """Return, by `url`, the downloads of those of the API's files that the service stores."""
    paths = {f"/api/v1/files/{file['sha256']}/{quote_segment(file['name'])}": file for file in listed}
    base_url = str(context.request.base_url).rstrip("/")
    return await context.read(
        lambda tx: {
            file["url"]: Download(path, files.purged_at(tx, file["sha256"], file["name"]))
            for path, file in paths.items()
            if file["url"] == base_url + path
        }
    )


async def past_product_page(context: PageContext, name: str) -> Response | None:
    """Return the page of the version that the URL picks by `as_of` or `file`, or None if it has neither.

    `file` is a checksum, or the url of a file that has none. It picks the last version that held all such.
    """
    wanted = set(context.request.query_params.getlist("file")) - {""}
    if "as_of" not in context.query and not wanted:
        return None
    if (as_of := context.time("as_of", context.now)) > context.now:
        raise QueryError("That moment is in the future. Give an earlier one.", field="as_of")

    def read(tx: Transaction) -> Json:
        record = lookup.find_record(earlier(tx, as_of), name)
        versions = products.versions_of(tx, record.product.id)
        # A pin or a frozen campaign keeps an earlier version. A shortened copy is in none.
        earlier_ones = [version for number, version in versions.items() if number <= record.version]
        holder = next((it for it in reversed(earlier_ones) if _holds(it, wanted)), None)
        if not holder and "as_of" not in context.query:
            raise NotFoundError(f"{record.product.name} never had that file. Open it without one.")
        product = holder or record.product
        try:
            today = lookup.find_record(tx, product.id)
        except NotFoundError:
            # It has become part of another product, as when a late step joins two halves of a run.
            today = None
        return {
            "product": product_json(product, str(context.request.base_url)),
            "removal": record.removal if product.files == record.product.files else None,
            "today": today,
            "files_gone": set(product.files) - set(today.product.files) if today else (),
            "has_grown": today and set(today.product.files) > set(product.files),
        }

    found = await context.read(read)
    context.mission = context.missions.get(found["product"]["mission"], context.mission)
    return await context.render(
        "past_product.html",
        as_of=as_of if "as_of" in context.query else None,
        downloads=await downloads(context, found["product"]["files"]),
        **found,
    )


def _holds(product: Product, wanted: Collection[str]) -> bool:
    own = {file.sha256 or file.url for file in product.files}
    return all(file in own for file in wanted)
