"""Show one product: its files, its origin, its values, and what an operator can do with it."""

from collections.abc import Sequence

from fastapi import APIRouter, HTTPException, Response

from auxstage.api.baseline_documents import OutrankedDocument
from auxstage.api.documents import Json
from auxstage.baselines import standing
from auxstage.baselines.standing import Standing
from auxstage.campaigns.withdrawals import withdrawal_of_expired
from auxstage.catalog import approvals, campaigns, deliveries, forecasts, lookup, products, removals, senders
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.console import statistics
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.past_products import past_product_page
from auxstage.console.rendering import quote_segment
from auxstage.missions.mission import Mission
from auxstage.selection.products import Kind, Product

router = APIRouter(route_class=PageRoute)

_MAP_WIDTH = 1080


@router.get("/products/{name}")
async def detail(name: str, context: ThePageContext) -> Response:
    """Show a product, with how it stands in the baselines and the modes that it could serve."""
    if past := await past_product_page(context, name):
        return past
    document = await _document(context, name)
    mission = context.mission

    def read(tx: Transaction) -> tuple[Product, list[Delivery], Standing]:
        product = lookup.find_record(tx, document["id"]).product
        return product, _origins(tx, product), standing.of_product(context.deployment, tx, mission, product)

    product, origins, stands = await context.read(read)
    is_table, served = product.kind is Kind.SEMI_STATIC, mission.modes_served(product.file_class)
    offered = served if is_table else mission.pin_modes if served else ()
    could_serve = [mode for mode in offered if mode not in stands.held]
    outranked = OutrankedDocument.all_of(stands.outranked, context.request)
    return await context.render(
        "product.html",
        product=document,
        declared=mission.types.get(product.type),
        is_table=is_table,
        is_stored=not product.files[0].url,
        origins=origins,
        summary=statistics.by_variable(document["files"]),
        standing=stands,
        outranked=[period.model_dump(mode="json") for period in outranked],
        sender=await context.read(lambda tx: senders.of_products(tx, [product.id]).get(product.id)),
        could_serve=could_serve,
        requests=await context.read(lambda tx: approvals.pending_for(tx, product.id)),
        takers=_takers(mission, product.type, could_serve),
        for_campaigns=await context.read(lambda tx: _action_for_campaigns(tx, product)),
    )


@router.get("/products/{name}/comparison")
async def comparison(name: str, context: ThePageContext) -> Response:
    """Show how a product differs from the active one of its type."""
    product = await _document(context, name)
    found = await context.api_get(f"/products/{quote_segment(product['id'])}/comparison")
    return await context.render("comparison.html", **found)


@router.get("/products/{name}/look")
async def look(name: str, context: ThePageContext) -> Response:
    """Show a quick-look of one field of a product's file."""
    product = await _document(context, name)
    file = context.query.get("file", product["files"][0]["name"])
    path = f"/products/{quote_segment(product['id'])}/files/{quote_segment(file)}"
    shown: Json = {"product": product, "file": file, "fields": [], "field": None, "look": None, "error": None}
    try:
        fields = shown["fields"] = (await context.api_get(f"{path}/fields"))["fields"]
        if not fields:
            raise HTTPException(422, "This file has nothing to draw.")
        wanted = context.query.get("field")
        field = shown["field"] = next((field for field in fields if field["name"] == wanted), fields[0])
        # A level or step is kept when another field or file is chosen, if that has it too.
        choices = {
            f"{dimension['name']}:{index}"
            for dimension in field["dimensions"]
            for index in range(len(dimension["labels"]))
        }
        at = [choice for choice in context.request.query_params.getlist("at") if choice in choices]
        drawn = await context.api_get(f"{path}/map", field=field["name"], at=at, width=_MAP_WIDTH)
        shown["look"] = drawn | {"image": f"/api/v1{path}/map.png?{drawn['image'].rpartition('?')[2]}"}
    # Many a good table has nothing to draw, so the page does not show this as an error.
    except HTTPException as error:
        shown["error"] = error.detail
    return await context.render("look.html", **shown)


async def _document(context: PageContext, name: str) -> Json:
    """Return a product's JSON, and make its mission the page's."""
    document = await context.api_get(f"/products/{quote_segment(name)}")
    context.mission = context.missions.get(document["mission"], context.mission)
    return document


def _action_for_campaigns(tx: Transaction, product: Product) -> str | None:
    """Return `withdraw` or `reinstate`, if open campaigns leave that to do for an expired product."""
    expiry = removals.of(tx, product.id)
    if not (expiry and expiry.how == "expired" and campaigns.open_after(tx, tx.at)):
        return None
    if notice := withdrawal_of_expired(tx, expiry):
        return "reinstate" if notice.at > expiry.at else None
    return "withdraw"


def _takers(mission: Mission, type_: str, modes: Sequence[str]) -> dict[str, str]:
    """Return the processors that take a type, each with the first of these modes in which it does."""
    takers: dict[str, str] = {}
    for name, processor in mission.processors.items():
        for mode, rules in processor.rule_sets.items():
            if mode in modes and any(type_ in wanted.types for wanted in rules.inputs):
                takers.setdefault(name, mode)
    return takers


def _origins(tx: Transaction, product: Product) -> list[Delivery]:
    """Return the deliveries that a product was made from, oldest first."""
    if product.kind is Kind.ASSEMBLED:
        parts = forecasts.parts_of(tx, forecasts.run_of(tx, product))
        numbers = {part.delivery for part in parts}
    else:
        numbers = set(products.first_deliveries(tx, products.versions_of(tx, product.id)).values())
    return [deliveries.by_number(tx, number) for number in sorted(numbers)]
