"""Show the campaigns, and each one's baselines, plan and promotion."""

import uuid
from datetime import timedelta

from fastapi import APIRouter, HTTPException, Response

from auxstage.api.documents import Json
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext, encode_query
from auxstage.console.pages.baselines import line_of_baselines
from auxstage.console.previews import preview_of
from auxstage.console.readiness.report_claims import plan_claims
from auxstage.console.rendering import quote_segment
from auxstage.selection.times import parse_time

router = APIRouter(route_class=PageRoute)

# A longer plan takes seconds, so it waits until it is asked for.
_PLANNED_AT_ONCE = timedelta(days=92)


@router.get("/campaigns")
async def listing(context: ThePageContext) -> Response:
    """Show a mission's campaigns, and a form to start one."""
    wanted = {"mission": context.mission.name, "cursor": context.query.get("cursor")}
    return await context.render(
        "campaigns.html", page=await context.api_get("/campaigns", limit=25, **wanted)
    )


@router.get("/campaigns/{name}")
async def detail(name: str, context: ThePageContext) -> Response:
    """Show a campaign, with the forms that change it."""
    campaign, path = await _campaign(context, name)
    start, stop = campaign["start"], campaign["stop"]
    return await context.render(
        "campaign.html",
        campaign=campaign,
        path=path,
        is_short=bool(start and stop) and parse_time(stop) - parse_time(start) <= _PLANNED_AT_ONCE,
        **await line_of_baselines(context, campaign["name"]),
    )


@router.get("/campaigns/{name}/plan")
async def plan(name: str, context: ThePageContext) -> Response:
    """Show the summary of a campaign's plan, with links to the whole."""
    campaign, path = await _campaign(context, name)
    asked = {key: context.query.get(key) for key in ("processor", "start", "stop", "granule", "as_of")}
    page: Json = {"campaign": campaign, "path": path}
    if context.wants_form_only:
        return await context.render("campaign_plan.html", plan=None, **page)
    found = await context.api_get(f"{path}/plan", summary="true", **asked)
    # So that the export is this same plan, whenever it is fetched.
    export = f"/api/v1{path}/plan?{encode_query(asked | {'as_of': found['as_of']})}"
    page["first_orbits"] = plan_claims(found)
    return await context.render("campaign_plan.html", plan=found, export=export, **page)


@router.get("/campaigns/{name}/promotion")
async def promotion(name: str, context: ThePageContext) -> Response:
    """Show what promoting a campaign's tables to the URL's modes would change in operations."""
    context.require(context.is_operator, "operator")
    campaign, path = await _campaign(context, name)
    wanted_at = context.query.get("at")
    wanted = {"modes": context.request.query_params.getlist("mode"), "at": wanted_at}
    preview = await preview_of(context, f"{path}/promote", wanted)
    at = parse_time(wanted_at) if wanted_at and "refusal" not in preview else None
    return await context.render(
        "campaign_promotion.html", campaign=campaign, path=path, preview=preview, at=at
    )


@router.get("/new-campaign")
async def starting(context: ThePageContext) -> Response:
    """Show the files with which a campaign in the URL's mode would start."""
    # The files do not depend on the name, so any that is free will do.
    wanted = {"name": uuid.uuid4().hex, "mission": context.mission.name, "mode": context.query.get("mode")}
    preview = await preview_of(context, "/campaigns", wanted)
    mode, number = preview.get("mode"), preview.get("started_from")
    return await context.render(
        "change_preview.html",
        title="Starting a campaign",
        back="/campaigns",
        preview=preview,
        lead=f"It starts from baseline {number}, which in {mode} holds these files",
        nothing=f"It starts with no table, since none is active in {mode}.",
    )


@router.get("/campaigns/{name}/advance")
async def advancing(name: str, context: ThePageContext) -> Response:
    """Show which files would leave and enter a frozen campaign's view at the URL's moment, or now."""
    campaign, path = await _campaign(context, name)
    return await context.render(
        "change_preview.html",
        title=f"Advancing {campaign['name']}",
        back=path,
        preview=await preview_of(context, f"{path}/advance", {"to": context.query.get("moment")}),
        lead="These files leave and enter the campaign's view",
        nothing="The campaign will see the same dynamic products as before.",
    )


@router.get("/campaigns/{name}/close")
async def closing(name: str, context: ThePageContext) -> Response:
    """Show which files a campaign would let go if it were closed."""
    campaign, path = await _campaign(context, name)
    return await context.render(
        "change_preview.html",
        title=f"Closing {campaign['name']}",
        back=path,
        preview=await preview_of(context, f"{path}/close", {}),
        lead="The campaign lets go of these files",
        nothing="The campaign holds no file.",
    )


async def _campaign(context: PageContext, name: str) -> tuple[Json, str]:
    """Return a campaign and its path, and make its mission the page's."""
    if not name.strip("."):
        raise HTTPException(404, f"Unknown campaign {name!r}. The page Campaigns lists those that exist.")
    campaign = await context.api_get(f"/campaigns/{quote_segment(name)}")
    context.mission = context.missions.get(campaign["mission"], context.mission)
    return campaign, f"/campaigns/{quote_segment(campaign['name'])}"
