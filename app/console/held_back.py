"""Give the pages the forecast runs that are held back."""

from auxstage.api.documents import Json
from auxstage.console.page_context import PageContext


async def held_runs(context: PageContext) -> list[Json]:
    """Return the mission's held steps, grouped by run, class and what they wait for, newest run first."""
    joined: dict[tuple[str, ...], Json] = {}
    page = await context.api_get("/held-steps", limit=1000)
    steps = page["held_steps"]
    # The oldest come first, so the list must be read to its end.
    while page["next"]:
        page = await context.api_get("/held-steps", limit=1000, cursor=page["cursor"])
        steps += page["held_steps"]
    for step in steps:
        if step["mission"] == context.mission.name:
            step.setdefault("origin", "")
            key = step["analysis_time"], step["file_class"], step["origin"], step["waits_for"]
            group = joined.setdefault(key, {**step, "types": set(), "steps": set()})
            group["types"].add(step["type"])
            if step["step_hours"] is not None:
                group["steps"].add(step["step_hours"])
    return [joined[key] for key in sorted(joined, reverse=True)]
