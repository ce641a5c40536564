"""Show the audit trail, and one entry with all its files."""

from fastapi import APIRouter, Response

from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.console.rendering import quote_segment

router = APIRouter(route_class=PageRoute)


@router.get("/audit")
async def audit(context: ThePageContext) -> Response:
    """Show a page of the audit trail."""
    wanted = {name: context.query.get(name) for name in ("action", "cursor")}
    return await context.render("audit.html", page=await context.api_get("/audit", limit=50, **wanted))


@router.get("/audit/{number}")
async def entry(number: str, context: ThePageContext) -> Response:
    """Show one entry, with its details and all its files."""
    found = await context.api_get(f"/audit/{quote_segment(number)}")
    return await context.render("audit_entry.html", entry=found)
