"""Show the baselines and the candidates."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import RedirectResponse

from auxstage.api.documents import Json
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.pages.products import candidates
from auxstage.console.rendering import quote_segment

router = APIRouter(route_class=PageRoute)

_ACTIONS = ("activate", "pin", "remove")


@router.get("/baselines")
async def listing(context: ThePageContext) -> Response:
    """Show a mission's baselines, its active products and its candidates."""
    if campaign := context.query.get("campaign"):
        return RedirectResponse(f"/campaigns/{quote_segment(campaign)}", 303)
    return await context.render("baselines.html", **await line_of_baselines(context))


@router.get("/baselines/preview")
async def preview(context: ThePageContext) -> Response:
    """Show what activating, pinning or removing a product would do. The parameters are those of /impact."""
    context.require(context.is_operator, "operator")
    asked = {name: context.query.get(name) for name in ("mode", "at", "campaign")}
    if not (action := next((action for action in _ACTIONS if action in context.query), None)):
        return await context.render("baseline_preview.html", preview=None)
    name = context.query[action]
    body = {"products": [name], "modes": [asked["mode"]] if asked["mode"] else [], "at": asked["at"]}
    return await context.render(
        "baseline_preview.html",
        preview=await _dry_run(context, action, body | {"campaign": asked["campaign"]}),
        impact=context.link("/impact", **{action: name}, **asked),
    )


@router.get("/baselines/{number}")
async def detail(number: str, context: ThePageContext) -> Response:
    """Show one baseline, with forms to cancel it or roll back to it.

    With `campaign`, that campaign is rolled back to the baseline of operations from which it started.
    """
    baseline = await context.api_get(f"/baselines/{quote_segment(number)}")
    context.mission = context.missions.get(baseline["mission"], context.mission)
    campaign = baseline["campaign"] or context.query.get("campaign")
    rollback = None
    if baseline["state"] in ("past", "active") or campaign != baseline["campaign"]:
        rollback = await _rollback(context, campaign, baseline["number"])
    # One that is active in some modes can still be returned to in the others.
    if (
        rollback
        and "refusal" in rollback
        and baseline["state"] == "active"
        and campaign == baseline["campaign"]
    ):
        rollback = None
    return await context.render(
        "baseline.html",
        baseline=baseline,
        campaign=campaign,
        members=_with_modes(baseline["products"], baseline["outranked"]),
        rollback=rollback,
    )


async def line_of_baselines(context: PageContext, campaign: str | None = None) -> Json:
    """Return what a template needs to show and change the baselines of operations, or of a campaign."""
    line = {"mission": context.mission.name, "campaign": campaign}
    page = await context.api_get("/baselines", limit=15, cursor=context.query.get("cursor"), **line)
    in_force = await context.api_get("/baselines/active", **line)
    active = in_force["modes"]
    members = _with_modes(
        {mode: it["products"] for mode, it in active.items()}, in_force.get("outranked", [])
    )
    own = (baseline for baseline in page["baselines"] if baseline["campaign"] == campaign)
    latest = None if "cursor" in context.query else next(own, None)
    return {
        "page": page,
        "latest": latest,
        "active": active,
        "members": [
            member
            | {"ignored_in": [mode for mode, it in active.items() if member["id"] in it.get("ignored", ())]}
            for member in members
        ],
        "candidates": await candidates(context),
        "rollback": await _rollback(context, campaign) if latest else None,
    }


async def _rollback(context: PageContext, campaign: str | None, to: int | None = None) -> Json | None:
    """Return, for an operator, the dry run of a rollback, or its `refusal`."""
    return (
        await _dry_run(context, "rollback", {"campaign": campaign, "to": to}) if context.is_operator else None
    )


async def _dry_run(context: PageContext, action: str, body: Json) -> Json:
    """Return the preview of a change, or its `refusal` with the `field` at fault."""
    try:
        return await context.api_dry_run(f"/baselines/{action}", body | {"mission": context.mission.name})
    except HTTPException as error:
        if error.status_code >= 500:
            raise
        return {"refusal": error.detail, "field": getattr(error, "field", None)}


def _with_modes(by_mode: dict[str, list[Json]], outranked: list[Json]) -> list[Json]:
    """Return each product once, with the modes that have it and the periods in which it is not selected."""
    joined: dict[str, Json] = {}
    for mode, products in by_mode.items():
        for product in products:
            joined.setdefault(product["id"], {**product, "modes": [], "outranked": []})["modes"].append(mode)
    for period in outranked:
        joined[period["product"]["id"]]["outranked"].append(period)
    return sorted(joined.values(), key=lambda product: (product["type"], product["name"]))
