"""Forecast runs that will not come."""

from typing import Annotated, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel

from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, MissionName, Parameters, TheDeployment, Time
from auxstage.api.documents import Moment
from auxstage.catalog.lost_runs import Declaration
from auxstage.forecasts import lost_runs
from auxstage.ingest.instructions import GivenReason, Reason

router = APIRouter(tags=["operations"], route_class=LimitedRoute)


class LossRequest(Parameters):
    analysis: Time
    reason: GivenReason
    mission: MissionName = None


class ListParameters(Parameters):
    mission: MissionName = None
    as_of: Time | None = None


class FoundParameters(Parameters):
    mission: MissionName = None
    reason: Reason | None = None


class LostRun(BaseModel):
    mission: str
    analysis: Moment
    actor: str
    reason: str
    declared_at: Moment

    @classmethod
    def of(cls, mission: str, declared: Declaration, **more: object) -> Self:
        return cls.model_validate(
            {**declared._asdict(), "mission": mission, "declared_at": declared.known_from, **more}
        )


class DeclaredLoss(LostRun):
    warnings: list[str]


class LostRunList(BaseModel):
    lost_runs: list[LostRun]


@router.post("/lost-runs", status_code=201)
def declare_run_lost(body: LossRequest, deployment: TheDeployment, caller: Caller) -> DeclaredLoss:
    """Offline processing stops waiting for it: the youngest forecast stands in for its steps."""
    with deployment.catalog.write() as tx:
        mission = deployment.packs.at(tx).named(body.mission)
        declared, warnings = lost_runs.declare(tx, mission, body.analysis, caller.name, body.reason)
    return DeclaredLoss.of(mission.name, declared, warnings=warnings)


@router.get("/lost-runs")
def list_lost_runs(query: Annotated[ListParameters, Query()], deployment: TheDeployment) -> LostRunList:
    """The newest run first."""
    with deployment.catalog.read(query.as_of) as tx:
        mission = deployment.packs.at(tx).named(query.mission)
        found = lost_runs.current_declarations(tx, mission).values()
    return LostRunList(lost_runs=[LostRun.of(mission.name, declared) for declared in found])


@router.delete("/lost-runs/{analysis}")
def take_loss_back(
    analysis: Time, query: Annotated[FoundParameters, Query()], deployment: TheDeployment, caller: Caller
) -> LostRun:
    """Offline processing waits for the run again."""
    with deployment.catalog.write() as tx:
        mission = deployment.packs.at(tx).named(query.mission)
        return LostRun.of(mission.name, lost_runs.take_back(tx, mission, analysis, caller.name, query.reason))
