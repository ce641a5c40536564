"""What handlers get from the application, and the types of their parameters."""

from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, cast

from fastapi import Depends, Request
from pydantic import BaseModel, ConfigDict, Field, PlainValidator

from auxstage.ingest.deployment import Deployment
from auxstage.selection.times import parse_duration, parse_time

Receiver = Callable[[str, Path, str, str], None]
"""Makes an upload durable and queues it, given its id, its file, its name and its SHA-256."""


async def _deployment(request: Request) -> Deployment:
    return cast(Deployment, request.app.state.deployment)


async def _receiver(request: Request) -> Receiver:
    return cast(Receiver, request.app.state.receive)


TheDeployment = Annotated[Deployment, Depends(_deployment)]
TheReceiver = Annotated[Receiver, Depends(_receiver)]

Time = Annotated[datetime, PlainValidator(parse_time, json_schema_input_type=str)]
Duration = Annotated[timedelta, PlainValidator(parse_duration, json_schema_input_type=str)]


class Parameters(BaseModel):
    """A mistyped parameter is refused: ignored, it would change the answer in silence."""

    model_config = ConfigDict(extra="forbid")


class Paging(Parameters):
    limit: int = Field(100, ge=1, le=1000)
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,18}$")

    @property
    def position(self) -> int | None:
        return None if self.cursor is None else int(self.cursor)
