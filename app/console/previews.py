"""Draw the preview of a change from its dry run: what it would do, and to which files."""

from auxstage.api.documents import Json
from auxstage.console.page_context import PageContext, Refusal

_CONFLICT, _BAD_INPUT = 409, 422


async def preview_of(context: PageContext, path: str, body: Json) -> Json:
    """Return the dry run of a change, or under `refusal` why it cannot be made.

    Bad input gets a digest that matches nothing. Its form can then be sent, and the refusal stands beside the
    field that is at fault.
    """
    context.require(context.is_operator, "operator")
    try:
        return await context.api_dry_run(path, body)
    except Refusal as error:
        if error.status_code not in (_CONFLICT, _BAD_INPUT):
            raise
        digest = "refused" if error.status_code == _BAD_INPUT else None
        return {"refusal": error.detail, "field": error.field, "digest": digest}
