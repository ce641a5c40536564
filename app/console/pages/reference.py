"""Show the API's reference. FastAPI's own pages for that would load scripts from another host."""

from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from auxstage.api.documents import Json
from auxstage.console.page_context import PageRoute, ThePageContext

router = APIRouter(route_class=PageRoute)


@router.get("/docs")
async def reference(context: ThePageContext) -> Response:
    """Show every route and model of the OpenAPI document, with the routes grouped by tag."""
    document = await run_in_threadpool(context.request.app.openapi)
    by_tag: dict[str, list[Json]] = {}
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            listed = by_tag.setdefault(operation.get("tags", ["other"])[0], [])
            listed.append({"method": method.upper(), "path": path, **operation})
    schemas = document["components"]["schemas"]
    return await context.render("reference.html", info=document["info"], by_tag=by_tag, schemas=schemas)
