"""Show the tokens, with forms to create and revoke them."""

from fastapi import APIRouter, Response

from auxstage.catalog.tokens import Role
from auxstage.console.page_context import PageRoute, ThePageContext

router = APIRouter(route_class=PageRoute)


@router.get("/tokens")
async def listing(context: ThePageContext) -> Response:
    """Show the tokens that work by name, and those that have ended with the newest first."""
    context.require(context.is_operator, "operator")
    listed = (await context.api_get("/tokens"))["tokens"]
    working = [token for token in listed if token["state"] in ("active", "expiring")]
    return await context.render(
        "tokens.html",
        working=sorted(working, key=lambda token: token["name"].casefold()),
        ended=[token for token in reversed(listed) if token["state"] in ("expired", "revoked")],
        roles=list(Role),
    )
