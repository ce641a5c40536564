"""Show the baselines, the candidates and the audit trail."""

from fastapi import APIRouter, HTTPException, Response

from auxstage.api.documents import Json
from auxstage.console.page_context import PageContext, PageRoute, ThePageContext
from auxstage.console.pages.products import candidates
from auxstage.console.rendering import quote_segment

router = APIRouter(route_class=PageRoute)


@router.get("/baselines")
async def listing(context: ThePageContext) -> Response:
    """Show a mission's baselines, its active products and its candidates."""
    mission = context.mission.name
    page = await context.api_get("/baselines", mission=mission, limit=15, cursor=context.query.get("cursor"))
    active = (await context.api_get("/baselines/active", mission=mission))["modes"]
    members = _with_modes({mode: baseline["products"] for mode, baseline in active.items()})
    waiting = await candidates(context)
    rollback = await _rollback(context) if page["baselines"] and "cursor" not in context.query else None
    return await context.render(
        "baselines.html", page=page, active=active, members=members, candidates=waiting, rollback=rollback
    )


@router.get("/baselines/{number}")
async def detail(number: str, context: ThePageContext) -> Response:
    """Show one baseline, with forms to cancel it or roll back to it."""
    baseline = await context.api_get(f"/baselines/{quote_segment(number)}")
    context.mission = context.missions.get(baseline["mission"], context.mission)
    rollback = await _rollback(context, baseline["number"]) if baseline["state"] == "past" else None
    members = _with_modes(baseline["products"])
    return await context.render("baseline.html", baseline=baseline, members=members, rollback=rollback)


@router.get("/audit")
async def audit(context: ThePageContext) -> Response:
    """Show a page of the audit trail."""
    wanted = {name: context.query.get(name) for name in ("action", "cursor")}
    return await context.render("audit.html", page=await context.api_get("/audit", limit=50, **wanted))


async def _rollback(context: PageContext, to: int | None = None) -> Json | None:
    """Return, for an operator, the dry run of a rollback, or its `refusal`."""
    if not context.is_operator:
        return None
    try:
        return await context.api_dry_run("/baselines/rollback", {"mission": context.mission.name, "to": to})
    except HTTPException as error:
        return {"refusal": error.detail}


def _with_modes(by_mode: dict[str, list[Json]]) -> list[Json]:
    """Return each product once, with the modes that have it."""
    joined: dict[str, Json] = {}
    for mode, products in by_mode.items():
        for product in products:
            joined.setdefault(product["id"], {**product, "modes": []})["modes"].append(mode)
    return sorted(joined.values(), key=lambda product: (product["type"], product["name"]))
