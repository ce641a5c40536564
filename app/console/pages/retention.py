"""Show retention's rules, and what it would remove."""

from fastapi import APIRouter, Response

from auxstage.console.page_context import PageRoute, ThePageContext
from auxstage.selection import phrases
from auxstage.selection.windows import duration_to_micros

router = APIRouter(route_class=PageRoute)


@router.get("/retention")
async def rules(context: ThePageContext) -> Response:
    """Show how often retention runs, and how long each type and class stays."""
    settings = context.deployment.settings
    names = "retention_every", "expiry_grace", "keep_raw", "keep_corrected", "keep_job_records"
    lengths = {name: getattr(settings, name) for name in names}
    kept = [
        (name, file_class, phrases.length(duration_to_micros(length)))
        for name, declared in context.mission.types.items()
        for file_class, length in declared.retention.items()
    ]
    worded = {
        name: phrases.length(duration_to_micros(length)) if length else None
        for name, length in lengths.items()
    }
    return await context.render("retention.html", kept=kept, **worded)


@router.get("/retention/dry-run")
async def dry_run(context: ThePageContext) -> Response:
    """Show what a pass of retention would do now, in all missions."""
    return await context.render("dry_run.html", found=await context.api_dry_run("/retention"))
