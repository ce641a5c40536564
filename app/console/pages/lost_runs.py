"""Forecast runs that will not come."""

from fastapi import APIRouter, Response

from auxstage.console.page_context import PageRoute, ThePageContext

router = APIRouter(route_class=PageRoute)


@router.get("/lost-runs")
async def listing(visit: ThePageContext) -> Response:
    return await visit.render(
        "lost_runs.html", **await visit.api_get("/lost-runs", mission=visit.mission.name)
    )
