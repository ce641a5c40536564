"""Find products."""

from dataclasses import dataclass, fields
from datetime import timedelta

import numpy as np
from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from auxstage.catalog import products, removals, senders
from auxstage.catalog.database import Transaction
from auxstage.console.default_time import default_time
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.rendering import quote_segment
from auxstage.selection.index import NUMBER, START
from auxstage.selection.products import Product
from auxstage.selection.windows import Window

router = APIRouter(route_class=PageRoute)

_PAGE_SIZE = 60
_AROUND_NOW = timedelta(days=1)


@router.get("/products")
async def search(context: ThePageContext) -> Response:
    """List products by type, class and period, latest first.

    With `name` it leads to that product instead, and with `state=withdrawn` it lists the withdrawn ones.
    """
    if "name" in context.query:
        return RedirectResponse(f"/products/{quote_segment(context.query['name'])}", 303)
    if context.query.get("state") == "withdrawn":
        withdrawn = await context.read(removals.withdrawn)
        listed = [removal for removal in withdrawn if removal.product.mission == context.mission.name]
        return await context.render(
            "withdrawn.html", removals=sorted(listed, key=lambda removal: -removal.number)
        )
    mission, query, now = context.mission, context.query, await default_time(context)
    type_ = mission.type_named(query["type"]) if "type" in query else None
    classes = (mission.class_named(query["file_class"]),) if "file_class" in query else mission.file_classes
    start = context.time("start", now - _AROUND_NOW)
    stop = context.time("stop", max(start, now + _AROUND_NOW))
    lo, hi = Window.around(start, stop)[:2]
    skipped = int(query["skip"]) if query.get("skip", "").isdecimal() and len(query["skip"]) < 10 else 0
    # One more than is shown tells whether there is a next page.
    page = slice(skipped, skipped + _PAGE_SIZE + 1)

    def find(tx: Transaction) -> list[Product]:
        finder = context.deployment.cache.snapshot(tx, mission, mission.modes[0], classes).finder
        if type_ and mission.types[type_].semi_static:
            tables = [product for product in finder.tables(type_) if product.file_class in classes]
            return sorted(tables, key=lambda product: product.recency, reverse=True)[page]
        types = (
            [type_]
            if type_
            else [name for name, declared in mission.types.items() if not declared.semi_static]
        )
        if not types:
            return []
        rows = np.concatenate([finder.touching(name, classes, lo, hi) for name in types])
        latest = np.lexsort((rows[:, NUMBER], -rows[:, START]))[page]
        return finder.by_number(rows[latest, NUMBER].tolist())

    found = await context.read(find)
    return await context.render(
        "products.html",
        products=found[:_PAGE_SIZE],
        type=type_,
        start=start,
        stop=stop,
        skipped=skipped,
        next=skipped + _PAGE_SIZE if len(found) > _PAGE_SIZE else None,
    )


@dataclass(frozen=True)
class Candidate(Product):
    """A candidate, with who sent it."""

    sender: senders.Sender | None = None


async def candidates(context: PageContext) -> list[Candidate]:
    """Return the mission's semi-static products that were never activated, newest first."""
    mission = context.mission

    def find(tx: Transaction) -> list[Candidate]:
        types = (name for name, declared in mission.types.items() if declared.semi_static)
        searches = (products.Search(mission=mission.name, type=name) for name in types)
        found = [it for wanted in searches for it in products.search(tx, wanted).values() if it.is_candidate]
        sent = senders.of_products(tx, (product.id for product in found))
        return [
            Candidate(
                **{it.name: getattr(product, it.name) for it in fields(product)}, sender=sent.get(product.id)
            )
            for product in found
        ]

    return sorted(await context.read(find), key=lambda product: product.recency, reverse=True)
