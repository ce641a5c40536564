"""Find products."""

from dataclasses import dataclass, fields
from datetime import datetime, timedelta

import numpy as np
from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from auxstage.catalog import baselines, products, removals, senders
from auxstage.catalog.database import Transaction
from auxstage.catalog.name_search import LATEST_ROWS
from auxstage.console.default_time import default_time
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.rendering import quote_segment
from auxstage.console.search import find_pasted
from auxstage.errors import QueryError
from auxstage.selection.index import NUMBER, START
from auxstage.selection.policies import policy_named
from auxstage.selection.products import Product
from auxstage.selection.snapshot import ProductFinder
from auxstage.selection.times import OPEN_START
from auxstage.selection.windows import Window

router = APIRouter(route_class=PageRoute)

_PAGE_SIZE = 60
_AROUND_NOW = timedelta(days=1)
_LAST = policy_named("LatestValidityBefore")


@router.get("/products")
async def search(context: ThePageContext) -> Response:
    """List products by type, class and period, latest first.

    With `name` it searches for that text instead, and with `state=withdrawn` it lists the withdrawn ones.
    """
    if "name" in context.query:
        return await _search(context, context.query["name"])
    if context.query.get("state") == "withdrawn":
        withdrawn = await context.read(removals.withdrawn)
        listed = [removal for removal in withdrawn if removal.product.mission == context.mission.name]
        return await context.render(
            "withdrawn.html", removals=sorted(listed, key=lambda removal: -removal.number)
        )
    return await _listing(context)


async def _search(context: PageContext, text: str) -> Response:
    """Lead to the one product that the text names, or else show all that it matches."""
    missions = dict.fromkeys((context.mission, *context.missions.values()))
    found = await context.read(lambda tx: find_pasted(tx, missions, text))
    if product_id := found.only_product:
        return RedirectResponse(f"/products/{quote_segment(product_id)}", 303)
    return await context.render("search.html", found=found, latest_rows=LATEST_ROWS)


async def _listing(context: PageContext) -> Response:
    mission, query, now = context.mission, context.query, await default_time(context)
    type_ = mission.type_named(query["type"]) if "type" in query else None
    classes = (mission.class_named(query["file_class"]),) if "file_class" in query else mission.file_classes
    start, stop = _period(context, now)
    skipped = int(query["skip"]) if query.get("skip", "").isdecimal() and len(query["skip"]) < 10 else 0
    # One more than is shown tells whether there is a next page.
    page = slice(skipped, skipped + _PAGE_SIZE + 1)

    def finder_in(tx: Transaction) -> ProductFinder:
        return context.deployment.cache.snapshot(tx, mission, mission.modes[0], classes).finder

    def find(tx: Transaction) -> list[Product]:
        finder, (lo, hi) = finder_in(tx), Window.around(start, stop)[:2]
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

    found, is_moved = await context.read(find), False
    if type_ and not found and query.keys().isdisjoint({"start", "stop", "skip"}):
        # A link that names only a type must not open on an empty period.
        name, around = type_, Window.around(now, now)
        last = await context.read(lambda tx: list(finder_in(tx).shortlist(name, classes, _LAST, around)))
        if last:
            stop = max(product.validity_start for product in last)
            start = _days_before(stop)
            found, is_moved = await context.read(find), True
    waiting = [product.id for product in found if product.is_candidate]
    return await context.render(
        "products.html",
        products=found[:_PAGE_SIZE],
        senders=await context.read(lambda tx: senders.of_products(tx, waiting)) if waiting else {},
        type=type_,
        start=start,
        stop=stop,
        is_moved=is_moved,
        skipped=skipped,
        next=skipped + _PAGE_SIZE if len(found) > _PAGE_SIZE else None,
    )


def _period(context: PageContext, now: datetime) -> tuple[datetime, datetime]:
    """Return the period that the URL asks for. An end that it leaves out lies around `now`, if it can."""
    stop = context.time("stop", now + _AROUND_NOW)
    start = context.time("start", now - _AROUND_NOW if stop >= now else _days_before(stop))
    if "stop" in context.query and stop < start:
        raise QueryError("The period ends before it starts. Give a later end.", field="stop")
    return start, max(start, stop)


def _days_before(time: datetime) -> datetime:
    return (time - min(2 * _AROUND_NOW, time - OPEN_START)).replace(microsecond=0)


@dataclass(frozen=True)
class Candidate(Product):
    """A candidate, with who sent it."""

    sender: senders.Sender | None = None
    is_scheduled: bool = False
    """Whether a baseline of operations that is still to take effect brings it."""


async def candidates(context: PageContext) -> list[Candidate]:
    """Return the mission's semi-static products that were never activated, newest first."""
    mission = context.mission

    def find(tx: Transaction) -> list[Candidate]:
        types = [name for name, declared in mission.types.items() if declared.semi_static]
        tables = products.search(tx, products.Search(mission=mission.name, types=types))
        found = [it for it in tables.values() if it.is_candidate]
        sent = senders.of_products(tx, (product.id for product in found))
        coming = {
            member.id
            for later in baselines.scheduled_after(tx, mission.name, tx.at)
            for mode in later.change
            for member in baselines.members(tx, later, mode).values()
        }
        return [
            Candidate(
                **{it.name: getattr(product, it.name) for it in fields(product)},
                sender=sent.get(product.id),
                is_scheduled=product.id in coming,
            )
            for product in found
        ]

    return sorted(await context.read(find), key=lambda product: product.recency, reverse=True)
