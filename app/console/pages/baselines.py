"""What is active, what could be, and how it came to be so."""

from fastapi import APIRouter, Response

from auxstage.api.documents import Json
from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.console.pages.products import candidates
from auxstage.console.rendering import quote_segment

router = APIRouter(route_class=PageRoute)


@router.get("/baselines")
async def listing(visit: ThePageContext) -> Response:
    mission = visit.mission.name
    page = await visit.api_get("/baselines", mission=mission, limit=15, cursor=visit.query.get("cursor"))
    active = (await visit.api_get("/baselines/active", mission=mission))["modes"]
    held = _with_modes({mode: it["products"] for mode, it in active.items()})
    waiting = await candidates(visit)
    return await visit.render("baselines.html", page=page, active=active, held=held, candidates=waiting)


@router.get("/baselines/{number}")
async def detail(number: str, visit: ThePageContext) -> Response:
    baseline = await visit.api_get(f"/baselines/{quote_segment(number)}")
    visit.mission = visit.missions.get(baseline["mission"], visit.mission)
    return await visit.render("baseline.html", baseline=baseline, held=_with_modes(baseline["products"]))


@router.get("/audit")
async def audit(visit: ThePageContext) -> Response:
    wanted = {name: visit.query.get(name) for name in ("action", "cursor")}
    return await visit.render("audit.html", page=await visit.api_get("/audit", limit=50, **wanted))


def _with_modes(by_mode: dict[str, list[Json]]) -> list[Json]:
    """Each product once."""
    joined: dict[str, Json] = {}
    for mode, products in by_mode.items():
        for product in products:
            joined.setdefault(product["id"], {**product, "modes": []})["modes"].append(mode)
    return sorted(joined.values(), key=lambda product: (product["type"], product["name"]))
