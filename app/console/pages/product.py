"""One product: its files, its origin, a look at its values, and what an operator can do with it."""

from fastapi import APIRouter, HTTPException, Response

from auxstage.api.documents import Json
from auxstage.catalog import deliveries, forecasts, lookup, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.rendering import quote_segment
from auxstage.selection.products import Kind, Product

router = APIRouter(route_class=PageRoute)

_MOST_ORIGINS = 60
_MAP_WIDTH = 1080


@router.get("/products/{name}")
async def detail(name: str, visit: ThePageContext) -> Response:
    document = await _document(visit, name)
    mission = visit.mission

    def read(tx: Transaction) -> tuple[Product, list[Delivery], list[str]]:
        product = lookup.find_record(tx, document["id"]).product
        held = {
            m: visit.deployment.cache.snapshot(tx, mission, m, ()).baseline_products for m in mission.modes
        }
        modes = [m for m in held if any(p.id == product.id for p in held[m].get(product.type, ()))]
        return product, _origins(tx, product), modes

    product, origins, active_in = await visit.read(read)
    is_table, served = product.kind is Kind.SEMI_STATIC, mission.modes_served(product.file_class)
    return await visit.render(
        "product.html",
        product=document,
        declared=mission.types.get(product.type),
        is_table=is_table,
        is_stored=not product.files[0].url,
        origins=origins,
        active_in=active_in,
        could_serve=[mode for mode in served if is_table and mode not in active_in],
    )


@router.get("/products/{name}/comparison")
async def comparison(name: str, visit: ThePageContext) -> Response:
    product = await _document(visit, name)
    found = await visit.api_get(f"/products/{quote_segment(product['id'])}/comparison")
    return await visit.render("comparison.html", **found)


@router.get("/products/{name}/look")
async def look(name: str, visit: ThePageContext) -> Response:
    product = await _document(visit, name)
    file = visit.query.get("file", product["files"][0]["name"])
    path = f"/products/{quote_segment(product['id'])}/files/{quote_segment(file)}"
    shown: Json = {"product": product, "file": file, "fields": [], "field": None, "look": None, "error": None}
    try:
        fields = shown["fields"] = (await visit.api_get(f"{path}/fields"))["fields"]
        if not fields:
            raise HTTPException(422, "This file has nothing to draw.")
        field = shown["field"] = next((f for f in fields if f["name"] == visit.query.get("field")), fields[0])
        # A level or step is kept when another field or file is chosen, if that has it too.
        there = {f"{it['name']}:{n}" for it in field["dimensions"] for n in range(len(it["labels"]))}
        at = [it for it in visit.request.query_params.getlist("at") if it in there]
        drawn = await visit.api_get(f"{path}/map", field=field["name"], at=at, width=_MAP_WIDTH)
        shown["look"] = drawn | {"image": f"/api/v1{path}/map.png?{drawn['image'].rpartition('?')[2]}"}
    # Many a good table has nothing to draw, so this is told without alarm.
    except HTTPException as error:
        shown["error"] = error.detail
    return await visit.render("look.html", **shown)


async def _document(visit: PageContext, name: str) -> Json:
    document = await visit.api_get(f"/products/{quote_segment(name)}")
    visit.mission = visit.missions.get(document["mission"], visit.mission)
    return document


def _origins(tx: Transaction, product: Product) -> list[Delivery]:
    if product.kind is Kind.ASSEMBLED:
        parts = forecasts.parts_of(tx, forecasts.Run(product.mission, product.generated_at))
        numbers = {part.delivery for part in parts}
    else:
        numbers = set(products.first_deliveries(tx, products.versions_of(tx, product.id)).values())
    return [deliveries.by_number(tx, number) for number in sorted(numbers)[-_MOST_ORIGINS:]]
