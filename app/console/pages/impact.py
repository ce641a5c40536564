"""Show the periods whose inputs a change alters: the list of what to reprocess."""

from datetime import timedelta

from fastapi import APIRouter, Response

from auxstage.api.documents import Json
from auxstage.console.page_context import PageRoute, ThePageContext, encode_query
from auxstage.console.readiness.report_claims import add_impact_claims
from auxstage.selection.times import format_time

router = APIRouter(route_class=PageRoute)

_NOT_FOR_THE_API = ("format", "rows", "list", "list_from")
_REPEATABLE = ("activate", "pin", "remove", "mode", "type")


@router.get("/impact")
async def impact(context: ThePageContext) -> Response:
    """Show the form for two moments, and the impact of whatever the URL asks about."""
    asked: Json = {name: value for name, value in context.query.items() if name not in _NOT_FOR_THE_API}
    yesterday = format_time(context.now.replace(second=0, microsecond=0) - timedelta(days=1))
    blank = dict.fromkeys(("to", "start", "stop", "mode", "processor", "version", "type", "campaign"), "")
    form = {"from": yesterday, **blank, **asked}
    if not asked.keys() - {"mission", "campaign", "processor", "version", "type"}:
        return await context.render("impact.html", form=form, rows=None)
    for name in asked.keys() & _REPEATABLE:
        asked[name] = list(filter(None, map(str.strip, context.request.query_params.getlist(name))))
    found = await context.api_get("/impact", **asked)
    # So that the export is of the same two moments, whenever it is fetched.
    export = encode_query({"to": found["as_of"] if "from" in asked else None, **asked})
    await add_impact_claims(context, found, rows := _merge_modes(found["periods"]))
    return await context.render(
        "impact.html",
        form=form,
        rows=rows,
        found=found,
        files=_by_type(found["files"]),
        export=export,
    )


def _merge_modes(periods: list[Json]) -> list[Json]:
    """Return the table's rows. A processor's modes share one where their periods are alike.

    Those whose status changes come first.
    """
    rows: dict[str, Json] = {}
    for period in periods:
        key = repr({**period, "mode": None, "files": None})
        is_steady = period["before"] == period["after"] == period["worst"]
        rows.setdefault(key, {**period, "modes": [], "is_steady": is_steady})["modes"].append(period["mode"])
    return sorted(rows.values(), key=lambda row: row["is_steady"])


def _by_type(files: list[Json]) -> dict[str, list[Json]]:
    """Group the files by their inputs' type. The types with few come first, such as a table's."""
    found: dict[str, list[Json]] = {}
    for file in files:
        found.setdefault(file["type"], []).append(file)
    return dict(sorted(found.items(), key=lambda item: len(item[1])))
