"""Show the changes that wait for a second operator, and those that are decided."""

from fastapi import APIRouter, Response

from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.console.rendering import quote_segment

router = APIRouter(route_class=PageRoute)


@router.get("/approvals")
async def listing(context: ThePageContext) -> Response:
    """Show the pending requests, and a page of all."""
    pending = await context.api_get("/approvals", state="pending", limit=1000)
    page = await context.api_get("/approvals", limit=50, cursor=context.query.get("cursor"))
    return await context.render("approvals.html", pending=pending["approvals"], page=page)


@router.get("/approvals/{number}")
async def one(number: str, context: ThePageContext) -> Response:
    """Show a request with its files and its impact, and the forms that decide it."""
    approval = await context.api_get(f"/approvals/{quote_segment(number)}")
    if (mission := approval["request"].get("mission")) in context.missions:
        context.select_mission(mission)
    return await context.render("approval.html", approval=approval)
