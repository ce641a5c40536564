"""Forecast runs that will not come."""

from fastapi import APIRouter, Response

from auxstage.console.visit import PageRoute, TheVisit

router = APIRouter(route_class=PageRoute)


@router.get("/lost-runs")
async def listing(visit: TheVisit) -> Response:
    return await visit.show("lost_runs.html", **await visit.ask("/lost-runs", mission=visit.mission.name))
