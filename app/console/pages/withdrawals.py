"""Show what withdrawing or reinstating a product or a delivery would do."""

from fastapi import APIRouter, Response

from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.previews import preview_of
from auxstage.console.rendering import quote_segment

router = APIRouter(route_class=PageRoute)


@router.get("/products/{name}/withdraw")
async def product_withdrawal(name: str, context: ThePageContext) -> Response:
    """Show which files withdrawing a product would take out."""
    return await _preview(context, f"/products/{quote_segment(name)}", "withdraw")


@router.get("/products/{name}/reinstate")
async def product_reinstatement(name: str, context: ThePageContext) -> Response:
    """Show which files reinstating a product would bring back."""
    return await _preview(context, f"/products/{quote_segment(name)}", "reinstate")


@router.get("/deliveries/{delivery_id}/withdraw")
async def delivery_withdrawal(delivery_id: str, context: ThePageContext) -> Response:
    """Show which files would go and come if a delivery were withdrawn."""
    return await _preview(context, f"/deliveries/{quote_segment(delivery_id)}", "withdraw")


@router.get("/deliveries/{delivery_id}/reinstate")
async def delivery_reinstatement(delivery_id: str, context: ThePageContext) -> Response:
    """Show which files would go and come if a delivery were reinstated."""
    return await _preview(context, f"/deliveries/{quote_segment(delivery_id)}", "reinstate")


async def _preview(context: PageContext, path: str, verb: str) -> Response:
    preview = await preview_of(context, f"{path}/{verb}", {})
    title = "A withdrawal" if verb == "withdraw" else "A reinstatement"
    return await context.render("change_preview.html", title=title, back=path, preview=preview)
