"""Read the header `If-Match`, by which a change names the preview that it confirms."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, Header, HTTPException
from pydantic import Field

from auxstage.catalog.previews import UNCONDITIONAL, MovedError, Seen

_DESCRIPTION = (
    "The `digest` of the preview or dry run that you confirm, with or without quotes. If the request would"
    " now do anything else, nothing is changed and the answer is a 412. Without it, there is no such check."
)

Digest = Annotated[str, Field(description="Send it as `If-Match`, to have exactly this done or nothing.")]
"""The type of the field `digest` in a preview."""


async def _seen(
    if_match: Annotated[str | None, Header(alias="If-Match", description=_DESCRIPTION)] = None,
) -> AsyncIterator[Seen]:
    try:
        # An empty header matches nothing: it may come of a script's variable that was never set.
        if if_match is None or if_match.strip() == "*":
            yield UNCONDITIONAL
        else:
            yield Seen(frozenset(tag.strip().strip('"') for tag in if_match.split(",")))
    except MovedError as error:
        raise HTTPException(412, str(error)) from None


IfMatch = Annotated[Seen, Depends(_seen)]
