"""Show deliveries as they come in, the forecast steps that are held back, and the upload form."""

from fastapi import APIRouter, Response

from auxstage.api.deliveries import ListParameters
from auxstage.api.documents import Json
from auxstage.catalog import deliveries
from auxstage.catalog.deliveries import State
from auxstage.console.held_back import held_runs
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.pages import status_deliveries
from auxstage.console.past_products import since
from auxstage.console.rendering import quote_segment

router = APIRouter(route_class=PageRoute)
router.include_router(status_deliveries.router)

_PAGE_SIZE = 40
_ATTEMPTS_SHOWN = 10
_NARROWING = ("refused", "since", "until", "attempts_of")


@router.get("/deliveries")
async def listing(context: ThePageContext) -> Response:
    """Show a page of deliveries, below the runs that are held back."""
    wanted = {name: context.query[name] for name in ("state", "cursor", *_NARROWING) if name in context.query}
    page = await context.api_get("/deliveries", limit=_PAGE_SIZE, **wanted)
    narrowed = ListParameters.model_validate(wanted) if wanted.keys() & _NARROWING else None
    return await context.render(
        "deliveries.html",
        page=page,
        states=list(State),
        narrowed=narrowed,
        count=await _count(context, narrowed) if narrowed else None,
        held=await held_runs(context),
    )


@router.get("/deliveries/{delivery_id}")
async def detail(delivery_id: str, context: ThePageContext) -> Response:
    """Show one delivery, with its fate, its products and the other attempts at its file."""
    # First, so that its digest is never of a later state than the one that is shown.
    delivery = await context.api_get(f"/deliveries/{quote_segment(delivery_id)}")
    attempts = None
    if delivery["retry_of"] or delivery["retries"]:
        page = await context.api_get("/deliveries", attempts_of=delivery_id, limit=_ATTEMPTS_SHOWN)
        total = await _count(context, ListParameters.model_validate({"attempts_of": delivery_id}))
        attempts = {"latest": page["deliveries"], "total": total}
    choices = _choices(context, delivery["instructions"])
    fates = await context.read(lambda tx: since(tx, delivery["products"]))
    return await context.render(
        "delivery.html", delivery=delivery, attempts=attempts, choices=choices, since=fates
    )


@router.get("/upload")
async def upload(context: ThePageContext) -> Response:
    """Show the upload form, to providers and operators."""
    context.require(context.may_deliver, "provider")
    return await context.render("upload.html")


async def _count(context: PageContext, wanted: ListParameters) -> int:
    return await context.read(lambda tx: deliveries.count(tx, wanted.search(tx)))


def _choices(context: PageContext, instructions: Json) -> dict[str, list[str]]:
    """Return what a retry may say that a file is. A delivery has no mission until it has a type.

    What the delivery said stays on offer even if the packs have lost it, so that it is not dropped unseen.
    """
    missions = [context.mission, *context.missions.values()]
    known = {
        "mission": [mission.name for mission in missions],
        "type": [name for mission in missions for name in sorted(mission.types)],
        "file_class": [name for mission in missions for name in mission.file_classes],
    }
    return {
        key: list(dict.fromkeys(filter(None, [*names, instructions.get(key)])))
        for key, names in known.items()
    }
