"""List the forecast steps that assembly holds back, and what they wait for."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from auxstage.api.context import Paging, TheDeployment
from auxstage.api.documents import Moment, Page, page_end
from auxstage.catalog import forecasts

router = APIRouter(tags=["deliveries"])


class HeldStepDocument(BaseModel):
    """A forecast step that is held back, and what it waits for."""

    mission: str
    type: str
    file_class: str
    analysis_time: Moment
    step_hours: float | None
    waits_for: str
    origin: str | None = Field(None, exclude_if=lambda origin: origin is None)
    """Its run's origin, unless that is operational."""


class HeldStepPage(Page):
    """A page of held steps."""

    held_steps: list[HeldStepDocument]


@router.get("/held-steps")
def list_held_steps(
    query: Annotated[Paging, Query()], deployment: TheDeployment, request: Request
) -> HeldStepPage:
    """List the steps that are incomplete now, and those that an OFFL file lacks."""
    with deployment.catalog.read() as tx:
        found = forecasts.held(tx, after=query.position or 0, limit=query.limit + 1)
    listed = [
        HeldStepDocument(
            mission=held.run.mission,
            type=held.type,
            file_class=held.file_class,
            analysis_time=held.run.analysis,
            step_hours=None if held.step is None else held.step / 3600,
            waits_for=held.waits_for,
            origin=held.run.origin or None,
        )
        for held in list(found.values())[: query.limit]
    ]
    return HeldStepPage(held_steps=listed, **page_end(found, query, request))
