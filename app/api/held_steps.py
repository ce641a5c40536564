"""List the forecast steps that assembly holds back, one by one or by run, and what they wait for."""

from collections.abc import Sequence
from typing import Annotated, Self

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from auxstage.api.context import Paging, TheDeployment
from auxstage.api.documents import Moment, Page, page_end
from auxstage.catalog import forecasts
from auxstage.converters.met.content import step_label
from auxstage.errors import QueryError
from auxstage.forecasts.held_runs import Cause, StepsOfType, WaitingStep, steps_by_type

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


class HeldRunParameters(Paging):
    """Whose held runs to list."""

    mission: str | None = Field(None, description="By default, all. A borrower gets its lender's.")


class DeliveryLink(BaseModel):
    """A delivery, by its id and its file's name."""

    id: str
    filename: str


class WaitingStepDocument(BaseModel):
    """A step that has come, and is held back."""

    step_hours: float | None = Field(description="Null for the orography, and for a whole type.")
    cause: Cause
    waits_for: str
    deliveries: list[DeliveryLink] = Field(description="Those that gave an odd step its grid or levels.")
    summary: str

    @classmethod
    def of(cls, waiting: WaitingStep) -> Self:
        """Describe a step that waits."""
        subject = "The orography" if waiting.step is None else _labels([waiting.step])
        how = {
            "incomplete": f"{subject} is incomplete: it",
            "odd": f"{subject} is the odd one: it",
            "withdrawn": f"{subject} is of a withdrawn run: it",
            "unassembled": "The type",
        }[waiting.cause]
        return cls(
            step_hours=None if waiting.step is None else waiting.step / 3600,
            cause=waiting.cause,
            waits_for=waiting.waits_for,
            deliveries=[DeliveryLink(id=it.id, filename=it.filename) for it in waiting.deliveries],
            summary=f"{how} waits for {waiting.waits_for}.",
        )


class HeldTypeDocument(BaseModel):
    """The steps of one type of a run, in hours after the analysis. Each is in one of the four lists."""

    type: str
    present: list[float] = Field(description="Those that are there, and complete.")
    missing: list[float] = Field(description="Those of the offline file of which nothing has come.")
    gone: list[float] = Field(description="Those that came, and are withdrawn or have expired.")
    waiting: list[WaitingStepDocument]
    summary: str = Field(description="The first three lists as text.")

    @classmethod
    def of(cls, steps: StepsOfType) -> Self:
        """Describe the steps of a type."""
        lists = ((steps.present, "there"), (steps.missing, "missing"), (steps.gone, "withdrawn or expired"))
        said = [f"{_labels(its)} {'are' if its[1:] else 'is'} {word}." for its, word in lists if its]
        if not (steps.present or steps.gone or steps.waiting):
            said.insert(0, "Nothing has come.")
        return cls(
            type=steps.type,
            present=[step / 3600 for step in steps.present],
            missing=[step / 3600 for step in steps.missing],
            gone=[step / 3600 for step in steps.gone],
            waiting=list(map(WaitingStepDocument.of, steps.waiting)),
            summary=" ".join(said),
        )


class HeldRunDocument(BaseModel):
    """A forecast run that has steps held back, or whose offline files lack some."""

    mission: str
    analysis_time: Moment
    origin: str | None = Field(description="Null if it is operational.")
    types: list[HeldTypeDocument]


class HeldRunPage(Page):
    """A page of held runs."""

    held_runs: list[HeldRunDocument]
    count: int = Field(description="Of the whole list, whatever the page.")


def _labels(steps: Sequence[int]) -> str:
    return ", ".join(map(step_label, steps))


@router.get("/held-runs")
def list_held_runs(
    query: Annotated[HeldRunParameters, Query()], deployment: TheDeployment, request: Request
) -> HeldRunPage:
    """List the runs that are held back, newest first, with each type's present, missing and waiting steps."""
    with deployment.catalog.read() as tx:
        missions, levels = deployment.packs.at(tx), deployment.settings.met_levels
        found = forecasts.held_runs(tx, query.mission and missions.named(query.mission).forecaster.name)
        count = len(found)
        if query.position is not None:
            if not (last := forecasts.run_of_held_step(tx, query.position)):
                raise QueryError("cursor: No page has ended there. Leave it out to start anew.")
            place = forecasts.newest_first(last)
            found = {number: run for number, run in found.items() if forecasts.newest_first(run) > place}
        listed = []
        for run in list(found.values())[: query.limit]:
            types = map(HeldTypeDocument.of, steps_by_type(tx, run, missions.mission_of(run.mission), levels))
            listed.append(
                HeldRunDocument(
                    mission=run.mission, analysis_time=run.analysis, origin=run.origin or None, types=[*types]
                )
            )
    return HeldRunPage(held_runs=listed, count=count, **page_end(found, query, request))


@router.get("/held-steps")
def list_held_steps(
    query: Annotated[Paging, Query()], deployment: TheDeployment, request: Request
) -> HeldStepPage:
    """List the steps that are incomplete now, and those that an OFFL file lacks.

    `/held-runs` also says which steps are there.
    """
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
