"""What retention would take, before it does."""

from fastapi import APIRouter, Response

from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.selection import phrases
from auxstage.selection.windows import duration_to_micros

router = APIRouter(route_class=PageRoute)


@router.get("/retention")
async def rules(visit: ThePageContext) -> Response:
    settings = visit.deployment.settings
    lengths = {name: getattr(settings, name) for name in ("retention_every", "expiry_grace", "keep_raw")}
    kept = [
        (name, file_class, phrases.length(duration_to_micros(length)))
        for name, declared in visit.mission.types.items()
        for file_class, length in declared.retention.items()
    ]
    told = {
        name: phrases.length(duration_to_micros(length)) if length else None
        for name, length in lengths.items()
    }
    return await visit.render("retention.html", kept=kept, **told)


@router.get("/retention/dry-run")
async def dry_run(visit: ThePageContext) -> Response:
    return await visit.render("dry_run.html", found=await visit.api_dry_run("/retention"))
