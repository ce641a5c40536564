"""What breaks next."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from auxstage.api.context import Duration, Parameters, TheDeployment, Time
from auxstage.api.documents import Moment, respond
from auxstage.operations.outlook import HORIZON, Outlook, outlooks
from auxstage.selection.errors import QueryError
from auxstage.selection.windows import counted, margin, moment

router = APIRouter(tags=["operations"])

LONGEST_HORIZON = timedelta(days=366)


class OutlookParameters(Parameters):
    mission: str | None = None
    at: Time | None = None
    horizon: Duration | None = None
    as_of: Time | None = None


class OutlookList(BaseModel):
    as_of: Moment
    at: Moment
    until: Moment
    outlooks: list[Outlook]


@router.get("/outlook", response_model=OutlookList)
def show_outlook(query: Annotated[OutlookParameters, Query()], deployment: TheDeployment) -> Response:
    """Each processor's state for a granule of now, or of `at`, and how it changes if nothing more arrives."""
    horizon = HORIZON if query.horizon is None else query.horizon
    if not timedelta(0) < horizon <= LONGEST_HORIZON:
        raise QueryError("horizon: It must be more than 0, and at most 366d.")
    missions = deployment.missions
    wanted = missions.by_name.values() if query.mission is None else [missions.named(query.mission)]
    with deployment.catalog.read(query.as_of) as tx:
        at = query.at or tx.at
        found = [it for mission in wanted for it in outlooks(deployment, tx, mission, at, horizon)]
    return respond(
        {"as_of": tx.at, "at": at, "until": moment(counted(at) + margin(horizon)), "outlooks": found}
    )
