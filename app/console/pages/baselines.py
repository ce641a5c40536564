"""What is active, what could be, and how it came to be so."""

from fastapi import APIRouter, Response

from auxstage.api.documents import Json
from auxstage.console.pages.products import candidates
from auxstage.console.rendering import segment
from auxstage.console.visit import PageRoute, TheVisit

router = APIRouter(route_class=PageRoute)


@router.get("/baselines")
async def listing(visit: TheVisit) -> Response:
    mission = visit.mission.name
    page = await visit.ask("/baselines", mission=mission, limit=15, cursor=visit.query.get("cursor"))
    active = (await visit.ask("/baselines/active", mission=mission))["modes"]
    held = _with_modes({mode: it["products"] for mode, it in active.items()})
    waiting = await candidates(visit)
    return await visit.show("baselines.html", page=page, active=active, held=held, candidates=waiting)


@router.get("/baselines/{number}")
async def one(number: str, visit: TheVisit) -> Response:
    baseline = await visit.ask(f"/baselines/{segment(number)}")
    visit.mission = visit.missions.get(baseline["mission"], visit.mission)
    return await visit.show("baseline.html", baseline=baseline, held=_with_modes(baseline["products"]))


@router.get("/audit")
async def audit(visit: TheVisit) -> Response:
    wanted = {name: visit.query.get(name) for name in ("action", "cursor")}
    return await visit.show("audit.html", page=await visit.ask("/audit", limit=50, **wanted))


def _with_modes(by_mode: dict[str, list[Json]]) -> list[Json]:
    """Each product once."""
    joined: dict[str, Json] = {}
    for mode, products in by_mode.items():
        for product in products:
            joined.setdefault(product["id"], {**product, "modes": []})["modes"].append(mode)
    return sorted(joined.values(), key=lambda product: (product["type"], product["name"]))
