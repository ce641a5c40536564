"""Show the baselines, the candidates and the audit trail."""

from fastapi import APIRouter, Response

from auxstage.api.documents import Json
from auxstage.console.page_context import PageRoute, ThePageContext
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
    return await context.render(
        "baselines.html", page=page, active=active, members=members, candidates=waiting
    )


@router.get("/baselines/{number}")
async def detail(number: str, context: ThePageContext) -> Response:
    """Show one baseline, with forms to cancel it or roll back to it."""
    baseline = await context.api_get(f"/baselines/{quote_segment(number)}")
    context.mission = context.missions.get(baseline["mission"], context.mission)
    return await context.render("baseline.html", baseline=baseline, members=_with_modes(baseline["products"]))


@router.get("/audit")
async def audit(context: ThePageContext) -> Response:
    """Show a page of the audit trail."""
    wanted = {name: context.query.get(name) for name in ("action", "cursor")}
    return await context.render("audit.html", page=await context.api_get("/audit", limit=50, **wanted))


def _with_modes(by_mode: dict[str, list[Json]]) -> list[Json]:
    """Return each product once, with the modes that have it."""
    joined: dict[str, Json] = {}
    for mode, products in by_mode.items():
        for product in products:
            joined.setdefault(product["id"], {**product, "modes": []})["modes"].append(mode)
    return sorted(joined.values(), key=lambda product: (product["type"], product["name"]))
