"""Show the forecast runs that will not come."""

from fastapi import APIRouter, HTTPException, Response

from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.console.previews import preview_of
from auxstage.selection.times import format_time, parse_time

router = APIRouter(route_class=PageRoute)


@router.get("/lost-runs")
async def listing(context: ThePageContext) -> Response:
    """Show the runs that are declared lost, with a form to declare one."""
    found = await context.api_get("/lost-runs", mission=context.mission.name)
    return await context.render("lost_runs.html", **found)


@router.get("/lost-runs/declaration")
async def declaration(context: ThePageContext) -> Response:
    """Show which files would stand in for the URL's run, were it declared lost."""
    page = {"title": "Declaring a run lost", "back": "/lost-runs"}
    if "run" not in context.query:
        hint = "Give the run's time. The files that would stand in for it are then listed here."
        return await context.render("change_preview.html", **page, preview=None, lead=hint)
    wanted = {"analysis": context.query["run"], "mission": context.mission.name}
    return await context.render(
        "change_preview.html",
        **page,
        preview=await preview_of(context, "/lost-runs", wanted),
        lead="In place of this run, offline processing will take these files",
        nothing="No file can stand in for this run.",
    )


@router.get("/lost-runs/{analysis}")
async def taking_back(analysis: str, context: ThePageContext) -> Response:
    """Show the files that stand in for a lost run, with the form that takes its declaration back."""
    context.require(context.is_operator, "operator")
    time = format_time(parse_time(analysis))
    try:
        run = await context.api_dry_run(f"/lost-runs/{time}", method="DELETE", mission=context.mission.name)
    except HTTPException as error:
        if error.status_code != 404:
            raise
        # A page like the other, so that a form which a colleague has overtaken can be drawn afresh.
        run = None
    return await context.render("lost_run.html", analysis=time, run=run)
