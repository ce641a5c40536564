"""Report how each processor's state will change if nothing more arrives."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from auxstage.api.context import Duration, Parameters, TheDeployment, Time
from auxstage.api.documents import Moment, respond
from auxstage.errors import QueryError
from auxstage.reports.in_use import missions_in_use
from auxstage.reports.outlook import HORIZON, Outlook, outlooks
from auxstage.selection.windows import duration_to_micros, from_micros, to_micros

router = APIRouter(tags=["operations"])

LONGEST_HORIZON = timedelta(days=366)


class OutlookParameters(Parameters):
    """The mission, the sensing time to start from, and how far to look ahead."""

    mission: str | None = None
    at: Time | None = None
    horizon: Duration | None = None
    as_of: Time | None = None


class OutlookList(BaseModel):
    """The outlook of each processor and mode, from `at` to `until`."""

    as_of: Moment
    at: Moment
    until: Moment
    outlooks: list[Outlook]
    idle: list[str] = Field(description="The missions with no data. They have an outlook only if asked for.")
    idle_processors: list[str] = Field(
        [], description="Those with no outlook, as `S5P SO2 NRTI`: they take no input, or are not in use."
    )


@router.get("/outlook", response_model=OutlookList)
def show_outlook(query: Annotated[OutlookParameters, Query()], deployment: TheDeployment) -> Response:
    """Show each processor's state for a granule of now or `at`, and how it changes if nothing arrives."""
    horizon = HORIZON if query.horizon is None else query.horizon
    if not timedelta(0) < horizon <= LONGEST_HORIZON:
        raise QueryError("horizon: It must be more than 0, and at most 366d.")
    with deployment.catalog.read(query.as_of) as tx:
        at, missions = query.at or tx.at, deployment.packs.at(tx)
        in_use = missions_in_use(deployment, tx)
        wanted = in_use if query.mission is None else [missions.named(query.mission)]
        found = [outlook for mission in wanted for outlook in outlooks(deployment, tx, mission, at, horizon)]
    shown = {(outlook.mission, outlook.processor, outlook.mode) for outlook in found}
    declared = ((m.name, p.name, mode) for m in wanted for p in m.processors.values() for mode in p.modes)
    idle_processors = [" ".join(each) for each in declared if each not in shown]
    until = from_micros(to_micros(at) + duration_to_micros(horizon))
    idle = [name for name, mission in missions.by_name.items() if mission not in in_use]
    return respond(
        {
            "as_of": tx.at,
            "at": at,
            "until": until,
            "outlooks": found,
            "idle": idle,
            "idle_processors": idle_processors,
        }
    )
