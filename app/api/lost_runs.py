"""Declare that a forecast run will not come, and take that back."""

from typing import Annotated, Self

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, MissionName, Parameters, TheDeployment, Time
from auxstage.api.documents import Moment
from auxstage.api.pending_change import (
    DryRun,
    EffectDocument,
    ReasonUnlessDryRun,
    effect_fields,
    not_created,
    reason_for,
)
from auxstage.api.preconditions import IfMatch
from auxstage.catalog.lost_runs import Declaration
from auxstage.catalog.pending_change import PendingChange
from auxstage.catalog.previews import UNCONDITIONAL
from auxstage.forecasts import lost_runs
from auxstage.ingest.instructions import Reason

router = APIRouter(tags=["operations"], route_class=LimitedRoute)


class LossRequest(Parameters):
    """A request to declare a forecast run lost, by its analysis time."""

    analysis: Time
    reason: ReasonUnlessDryRun = None
    mission: MissionName = None


class ListParameters(Parameters):
    """The mission and moment whose lost runs are asked for."""

    mission: MissionName = None
    as_of: Time | None = None


class FoundParameters(Parameters):
    """The mission of a run that is awaited again, and why it is."""

    mission: MissionName = None
    reason: Reason | None = None
    dry_run: bool = Field(False, description="Change nothing, and say what would change.")


class LostRun(BaseModel):
    """A forecast run that is declared lost: by whom, when and why."""

    mission: str
    analysis: Moment
    actor: str
    reason: str
    declared_at: Moment

    @classmethod
    def of(cls, mission: str, declared: Declaration, **more: object) -> Self:
        """Describe a declaration. `more` is for a subclass."""
        return cls.model_validate(
            {**declared._asdict(), "mission": mission, "declared_at": declared.known_from, **more}
        )


class DeclaredLoss(LostRun, EffectDocument):
    """A run that has just been declared lost, with the files that stand in for it and any warnings."""

    warnings: list[str]


class EndedLoss(LostRun, EffectDocument):
    """A declaration that has just been taken back, with the files that stand in no more."""


class LostRunList(BaseModel):
    """The runs that are declared lost."""

    lost_runs: list[LostRun]


@router.post(
    "/lost-runs",
    status_code=201,
    response_model=DeclaredLoss,
    responses={200: {"model": DeclaredLoss, "description": "The answer to a dry run"}},
)
def declare_run_lost(
    body: LossRequest,
    deployment: TheDeployment,
    caller: Caller,
    dry_run: DryRun = False,
    seen: IfMatch = UNCONDITIONAL,
) -> DeclaredLoss | Response:
    """Declare a run lost. Offline processing stops waiting: the youngest forecast stands in for its steps."""
    change = PendingChange(seen, dry_run=dry_run)
    reason = reason_for(body.reason, dry_run)
    with change.write(deployment.catalog, "run.lost") as tx:
        mission = deployment.packs.at(tx).named(body.mission)
        declared, change.warnings = lost_runs.declare(tx, mission, body.analysis, caller.name, reason)
        change.depends_on(mission.name, declared.analysis)
    document = DeclaredLoss.of(mission.name, declared, warnings=change.warnings, **effect_fields(change))
    return not_created(document) if dry_run else document


@router.get("/lost-runs")
def list_lost_runs(query: Annotated[ListParameters, Query()], deployment: TheDeployment) -> LostRunList:
    """List the runs that are declared lost, newest first."""
    with deployment.catalog.read(query.as_of) as tx:
        mission = deployment.packs.at(tx).named(query.mission)
        found = lost_runs.current_declarations(tx, mission).values()
    return LostRunList(lost_runs=[LostRun.of(mission.name, declared) for declared in found])


@router.delete("/lost-runs/{analysis}")
def take_loss_back(
    analysis: Time,
    query: Annotated[FoundParameters, Query()],
    deployment: TheDeployment,
    caller: Caller,
    seen: IfMatch = UNCONDITIONAL,
) -> EndedLoss:
    """Take a declaration back, so that offline processing waits for the run again."""
    change = PendingChange(seen, dry_run=query.dry_run)
    with change.write(deployment.catalog, "run.found") as tx:
        mission = deployment.packs.at(tx).named(query.mission)
        declared = lost_runs.take_back(tx, mission, analysis, caller.name, query.reason)
        change.depends_on(mission.name, declared.analysis, declared.known_from)
    return EndedLoss.of(mission.name, declared, **effect_fields(change))
