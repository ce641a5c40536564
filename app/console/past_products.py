"""Show a product as an earlier answer had it, and link files to their own bytes.

A correction keeps a product's id and its files' names, so only a moment or a checksum tells them apart.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from fastapi import Response

from auxstage.api.documents import Json, product_json
from auxstage.catalog import files, name_search, products, removals, shortened_files
from auxstage.catalog.changes import earlier
from auxstage.catalog.database import Transaction
from auxstage.catalog.removals import ProductRecord
from auxstage.console.page_context import PageContext
from auxstage.console.rendering import quote_segment
from auxstage.errors import NotFoundError, QueryError
from auxstage.selection.products import File, Product
from auxstage.selection.times import format_time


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


class Since(NamedTuple):
    """What has become of a version of a product."""

    change: str | None
    """`corrected`, `replaced`, `withdrawn` or `expired`, or None if it still counts."""
    lost_file: str | None = None
    """The checksum of a file that today's version lacks. It picks this version's page."""


def since(tx: Transaction, listed: Sequence[Json]) -> list[Since]:
    """Return what has become of each of the API's stored products."""
    records, found = name_search.records(tx, [product["id"] for product in listed]), []
    for product in listed:
        today = records.get(product["id"])
        kept = {file.sha256 for file in today.product.files} if today else set()
        lost = next((file["sha256"] for file in product["files"] if file["sha256"] not in kept), None)
        if today and not lost:
            found.append(Since(today.removal.how if today.removal else None))
        else:
            found.append(Since("corrected" if today else "replaced", lost))
    return found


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
        then = _record(earlier(tx, as_of), name)
        # A pin or a frozen campaign keeps an earlier version than the one of that moment.
        versions = products.versions_of(tx, then.product.id if then else name)
        if then or not wanted:
            versions = {number: it for number, it in versions.items() if then and number <= then.version}
        holders = (it for it in reversed(versions.values()) if wanted <= {*map(_key, _servable(tx, it))})
        if not (product := next(holders, None)):
            when = f" as of {format_time(as_of)}" if "as_of" in context.query else ""
            raise NotFoundError(f"No product {name!r}{' had that file' if wanted else ' was known'}{when}.")
        # A product ends if it becomes part of another, as when a late step joins two halves of a run.
        today = _record(tx, product.id)
        copies = [it for it in _servable(tx, product) if it not in product.files and _key(it) in wanted]
        shown = replace(product, files=(*copies, *product.files))
        return {
            "product": product_json(shown, str(context.request.base_url)),
            "has_copy": bool(copies),
            "removal": then.removal if then and then.product.files == product.files else None,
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


def _record(tx: Transaction, name: str) -> ProductRecord | None:
    return next(reversed(removals.named(tx, name)), None)


def _servable(tx: Transaction, product: Product) -> list[File]:
    """Return a product's files, and the shortened copies that an answer may list in place of its only one."""
    first, *others = product.files
    return [first, *(others or ([] if first.url else shortened_files.copies_of(tx, first)))]


def _key(file: File) -> str | None:
    return file.sha256 or file.url
