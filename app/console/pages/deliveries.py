"""Show deliveries as they come in, the forecast steps that are held back, and the upload form."""

from fastapi import APIRouter, Response

from auxstage.catalog.deliveries import State
from auxstage.console.held_back import held_runs
from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.console.rendering import quote_segment

router = APIRouter(route_class=PageRoute)

_PAGE_SIZE = 40


@router.get("/deliveries")
async def listing(context: ThePageContext) -> Response:
    """Show a page of deliveries, below the runs that are held back."""
    wanted = {name: context.query.get(name) for name in ("state", "cursor")}
    page = await context.api_get("/deliveries", limit=_PAGE_SIZE, **wanted)
    return await context.render(
        "deliveries.html", page=page, states=list(State), held=await held_runs(context)
    )


@router.get("/deliveries/{delivery_id}")
async def detail(delivery_id: str, context: ThePageContext) -> Response:
    """Show one delivery, with its fate and its products."""
    delivery = await context.api_get(f"/deliveries/{quote_segment(delivery_id)}")
    return await context.render("delivery.html", delivery=delivery)


@router.get("/upload")
async def upload(context: ThePageContext) -> Response:
    """Show the upload form, to providers and operators."""
    context.require(context.may_deliver, "provider")
    return await context.render("upload.html")
