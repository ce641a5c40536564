"""Show the periods whose inputs a change alters: the list of what to reprocess."""

from datetime import timedelta

from fastapi import APIRouter, HTTPException, Response

from auxstage.api.documents import Json
from auxstage.console.page_context import PageRoute, ThePageContext, encode_query
from auxstage.selection.times import format_time

router = APIRouter(route_class=PageRoute)


@router.get("/impact")
async def impact(context: ThePageContext) -> Response:
    """Show the form for two moments, and the impact of whatever the URL asks about."""
    asked = {name: value for name, value in context.query.items() if name != "format"}
    yesterday = format_time(context.now.replace(second=0, microsecond=0) - timedelta(days=1))
    form = {"from": yesterday, "to": "", "start": "", "stop": ""} | asked
    if not asked.keys() - {"mission"}:
        return await context.render("impact.html", form=form, rows=None, error=None)
    try:
        found = await context.api_get("/impact", **asked)
    except HTTPException as error:
        return await context.render(
            "impact.html", error.status_code, form=form, rows=None, error=error.detail
        )
    # So that the export is of the same two moments, whenever it is fetched.
    export = encode_query({"to": found["as_of"] if "from" in asked else None, **asked})
    return await context.render(
        "impact.html",
        form=form,
        rows=_merge_modes(found["periods"]),
        others=found["also_affects"],
        export=export,
        error=None,
    )


def _merge_modes(periods: list[Json]) -> list[Json]:
    """Return the table's rows. A processor's modes share one where their periods are alike."""
    rows: dict[str, Json] = {}
    for period in periods:
        key = repr({**period, "mode": None})
        rows.setdefault(key, {**period, "modes": []})["modes"].append(period["mode"])
    return list(rows.values())
