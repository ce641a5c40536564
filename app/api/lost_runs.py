"""Declare that a forecast run will not come, and take that back."""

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
    """A request to declare a forecast run lost, by its analysis time."""

    analysis: Time
    reason: GivenReason
    mission: MissionName = None


class ListParameters(Parameters):
    """The mission and moment whose lost runs are asked for."""

    mission: MissionName = None
    as_of: Time | None = None


class FoundParameters(Parameters):
    """The mission of a run that is awaited again, and why it is."""

    mission: MissionName = None
    reason: Reason | None = None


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


class DeclaredLoss(LostRun):
    """A run that has just been declared lost, with any warnings."""

    warnings: list[str]


class LostRunList(BaseModel):
    """The runs that are declared lost."""

    lost_runs: list[LostRun]


@router.post("/lost-runs", status_code=201)
def declare_run_lost(body: LossRequest, deployment: TheDeployment, caller: Caller) -> DeclaredLoss:
    """Declare a run lost. Offline processing stops waiting: the youngest forecast stands in for its steps."""
    with deployment.catalog.write() as tx:
        mission = deployment.packs.at(tx).named(body.mission)
        declared, warnings = lost_runs.declare(tx, mission, body.analysis, caller.name, body.reason)
    return DeclaredLoss.of(mission.name, declared, warnings=warnings)


@router.get("/lost-runs")
def list_lost_runs(query: Annotated[ListParameters, Query()], deployment: TheDeployment) -> LostRunList:
    """List the runs that are declared lost, newest first."""
    with deployment.catalog.read(query.as_of) as tx:
        mission = deployment.packs.at(tx).named(query.mission)
        found = lost_runs.current_declarations(tx, mission).values()
    return LostRunList(lost_runs=[LostRun.of(mission.name, declared) for declared in found])


@router.delete("/lost-runs/{analysis}")
def take_loss_back(
    analysis: Time, query: Annotated[FoundParameters, Query()], deployment: TheDeployment, caller: Caller
) -> LostRun:
    """Take a declaration back, so that offline processing waits for the run again."""
    with deployment.catalog.write() as tx:
        mission = deployment.packs.at(tx).named(query.mission)
        return LostRun.of(mission.name, lost_runs.take_back(tx, mission, analysis, caller.name, query.reason))
