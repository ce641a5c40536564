"""Show the jobs that were given a product."""

from fastapi import APIRouter, Response

from auxstage.console.page_context import PageContext, PageRoute, ThePageContext, encode_query
from auxstage.console.readiness.report_claims import add_job_claims

router = APIRouter(route_class=PageRoute)

_PAGE_SIZE = 100


@router.get("/recall")
async def recall(context: ThePageContext) -> Response:
    """Show the form, and a page of the jobs that were given whatever the URL names."""
    asked, found = _asked(context), None
    if asked:
        found = await context.api_get(
            "/recall", **asked, limit=_PAGE_SIZE, cursor=context.query.get("cursor")
        )
        await add_job_claims(context, found["jobs"])
    return await context.render("recall.html", asked=asked, query=encode_query(asked), found=found)


@router.get("/recall/count")
async def count(context: ThePageContext) -> Response:
    """Show how many jobs were given something, with a link to their list. Other pages load this part."""
    asked = _asked(context)
    found = await context.api_get("/recall", **asked, limit=1)
    link = {"count": found["count"], "url": context.link("/recall", **asked)}
    return await context.render("recall_count.html", link=link)


def _asked(context: PageContext) -> dict[str, list[str]]:
    """Return what the URL asks to recall. Unlike in `context.query`, a parameter may be repeated."""
    given = context.request.query_params
    return {
        name: values
        for name in ("product", "sha256", "delivery", "baseline", "switch", "campaign")
        if (values := [text for value in given.getlist(name) if (text := value.strip())])
    }
