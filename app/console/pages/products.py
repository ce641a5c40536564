"""Find products."""

from datetime import timedelta

import numpy as np
from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from auxstage.catalog import products, removals
from auxstage.catalog.database import Transaction
from auxstage.console.default_time import default_time
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.rendering import quote_segment
from auxstage.selection.index import NUMBER, START
from auxstage.selection.products import Product
from auxstage.selection.windows import Window

router = APIRouter(route_class=PageRoute)

_PAGE = 60
_AROUND_NOW = timedelta(days=1)


@router.get("/products")
async def search(visit: ThePageContext) -> Response:
    if "name" in visit.query:
        return RedirectResponse(f"/products/{quote_segment(visit.query['name'])}", 303)
    if visit.query.get("state") == "withdrawn":
        out = await visit.read(removals.withdrawn)
        listed = [it for it in out if it.product.mission == visit.mission.name]
        return await visit.render("withdrawn.html", removals=sorted(listed, key=lambda it: -it.number))
    mission, query, now = visit.mission, visit.query, await default_time(visit)
    type_ = mission.type_named(query["type"]) if "type" in query else None
    classes = (mission.class_named(query["file_class"]),) if "file_class" in query else mission.file_classes
    start = visit.time("start", now - _AROUND_NOW)
    stop = visit.time("stop", max(start, now + _AROUND_NOW))
    lo, hi = Window.around(start, stop)[:2]
    skipped = int(query["skip"]) if query.get("skip", "").isdecimal() and len(query["skip"]) < 10 else 0

    def find(tx: Transaction) -> list[Product]:
        shelves = visit.deployment.cache.snapshot(tx, mission, mission.modes[0], classes).finder
        if type_ and mission.types[type_].semi_static:
            tables = [p for p in shelves.tables(type_) if p.file_class in classes]
            return sorted(tables, key=lambda p: p.recency, reverse=True)[skipped:][: _PAGE + 1]
        types = [type_] if type_ else [name for name, it in mission.types.items() if not it.semi_static]
        if not types:
            return []
        rows = np.concatenate([shelves.touching(name, classes, lo, hi) for name in types])
        latest = np.lexsort((rows[:, NUMBER], -rows[:, START]))[skipped:][: _PAGE + 1]
        return shelves.by_number(rows[latest, NUMBER].tolist())

    found = await visit.read(find)
    return await visit.render(
        "products.html",
        products=found[:_PAGE],
        type=type_,
        start=start,
        stop=stop,
        skipped=skipped,
        next=skipped + _PAGE if len(found) > _PAGE else None,
    )


async def candidates(visit: PageContext) -> list[Product]:
    """The newest first."""
    mission = visit.mission

    def find(tx: Transaction) -> list[Product]:
        types = (name for name, it in mission.types.items() if it.semi_static)
        searches = (products.Search(mission=mission.name, type=name) for name in types)
        return [p for wanted in searches for p in products.search(tx, wanted).values() if p.is_candidate]

    return sorted(await visit.read(find), key=lambda product: product.recency, reverse=True)
