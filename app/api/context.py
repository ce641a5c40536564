"""Declare what handlers get from the application, and the types of their parameters."""

from datetime import datetime, timedelta
from typing import Annotated

from fastapi import Depends, Path, Request
from pydantic import BaseModel, ConfigDict, Field, PlainValidator

from auxstage.api.access import caller_of
from auxstage.api.state import state_of
from auxstage.catalog.tokens import Token
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.instructions import Instructions
from auxstage.ingest.uploads import Receiver, Uploads
from auxstage.selection.times import parse_duration, parse_end, parse_time


async def _deployment(request: Request) -> Deployment:
    return state_of(request.app).deployment


async def _receiver(request: Request) -> Receiver:
    return state_of(request.app).receive


async def _uploads(request: Request) -> Uploads:
    return state_of(request.app).uploads


async def _caller(request: Request) -> Token:
    return caller_of(request.scope)


TheUploads = Annotated[Uploads, Depends(_uploads)]
Caller = Annotated[Token, Depends(_caller)]
TheDeployment = Annotated[Deployment, Depends(_deployment)]
TheReceiver = Annotated[Receiver, Depends(_receiver)]

Number = Annotated[int, Path(ge=1, lt=1 << 62)]
"""The number in a route's path, such as a baseline's."""
Name = Annotated[str, Field(max_length=255, pattern=r"^[^\x00]*$")]
MissionName = Annotated[Name | None, Field(description="By default, the one whose pack says so.")]
CampaignName = Annotated[Name | None, Field(description="By default, operations.")]
Time = Annotated[datetime, PlainValidator(lambda value: parse_time(str(value)), json_schema_input_type=str)]
End = Annotated[datetime, PlainValidator(lambda value: parse_end(str(value)), json_schema_input_type=str)]
"""The start or stop of a period, which may be open."""
Duration = Annotated[timedelta, PlainValidator(parse_duration, json_schema_input_type=str)]


class Parameters(BaseModel):
    """Parameters that refuse an unknown name: ignoring a mistyped one would change the answer in silence."""

    model_config = ConfigDict(extra="forbid")


class NamedInstructions(Instructions):
    """A delivery's instructions, with the name of its file."""

    filename: str = Field(min_length=1, max_length=255, pattern=r"^[^\x00]*$")


class Paging(Parameters):
    """Which page of a list to give: at most `limit` items, after `cursor`."""

    limit: int = Field(100, ge=1, le=1000)
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,18}$")

    @property
    def position(self) -> int | None:
        """Return the cursor as a number, or None for the first page."""
        return None if self.cursor is None else int(self.cursor)
