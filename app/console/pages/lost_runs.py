"""Show the forecast runs that will not come."""

from fastapi import APIRouter, Response

from auxstage.console.page_context import PageRoute, ThePageContext

router = APIRouter(route_class=PageRoute)


@router.get("/lost-runs")
async def listing(context: ThePageContext) -> Response:
    """Show the runs that are declared lost, with forms to declare one or take it back."""
    found = await context.api_get("/lost-runs", mission=context.mission.name)
    return await context.render("lost_runs.html", **found)
