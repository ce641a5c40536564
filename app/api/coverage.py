"""Report gaps, and overdue deliveries."""

from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from auxstage.api.context import MissionName, Parameters, TheDeployment, Time
from auxstage.api.documents import Moment
from auxstage.reports.coverage import DEFAULT_LIMIT, Hole, HoleState, TypeCoverage, coverage
from auxstage.reports.timetable import MissingDelivery
from auxstage.selection.windows import OPEN_END, from_micros

router = APIRouter(tags=["operations"])


class CoverageParameters(Parameters):
    """The types, class and period to report on."""

    mission: MissionName = None
    type: str | None = None
    file_class: str | None = None
    start: Time | None = None
    stop: Time | None = None
    as_of: Time | None = None
    limit: int = Field(DEFAULT_LIMIT, ge=1, le=100_000)


class StretchDocument(BaseModel):
    """A period of time."""

    start: Moment
    stop: Moment


class HoleDocument(StretchDocument):
    """A period that no product covers, and why."""

    state: HoleState

    @classmethod
    def of(cls, hole: Hole) -> Self:
        """Describe a hole, with its microseconds turned into times."""
        return cls(start=from_micros(hole.start), stop=from_micros(hole.stop), state=hole.state)


class MissingDocument(BaseModel):
    """A scheduled delivery that is overdue, or declared lost."""

    type: str
    file_class: str
    state: Literal["overdue", "lost"]
    time: Moment
    validity_start: Moment
    validity_stop: Moment | None
    due: Moment

    @classmethod
    def of(cls, delivery: MissingDelivery) -> Self:
        """Describe a missing delivery. An open end becomes None."""
        return cls(
            type=delivery.type,
            file_class=delivery.file_class,
            state=delivery.state,
            time=from_micros(delivery.time),
            validity_start=from_micros(delivery.start),
            validity_stop=None if delivery.stop == OPEN_END else from_micros(delivery.stop),
            due=from_micros(delivery.due),
        )


class TypeCoverageDocument(BaseModel):
    """What one type and class covers. `gaps` should be covered and are not; `blanks` need not be."""

    type: str
    file_class: str | None
    modes: list[str]
    fraction: float
    covered: list[StretchDocument]
    gaps: list[HoleDocument]
    blanks: list[HoleDocument]
    truncated: bool

    @classmethod
    def of(cls, found: TypeCoverage) -> Self:
        """Describe a type's coverage, without its missing deliveries."""
        return cls(
            type=found.type,
            file_class=found.file_class,
            modes=list(found.modes),
            fraction=found.fraction,
            covered=[
                StretchDocument(start=from_micros(start), stop=from_micros(stop))
                for start, stop in found.covered
            ],
            gaps=list(map(HoleDocument.of, found.gaps)),
            blanks=list(map(HoleDocument.of, found.blanks)),
            truncated=found.truncated,
        )


class CoverageDocument(BaseModel):
    """A mission's coverage over a period, with the deliveries that are missing."""

    mission: str
    as_of: Moment
    start: Moment
    stop: Moment
    types: list[TypeCoverageDocument]
    overdue: list[MissingDocument]
    lost: list[MissingDocument]


@router.get("/coverage")
def get_coverage(
    query: Annotated[CoverageParameters, Query()], deployment: TheDeployment
) -> CoverageDocument:
    """Report coverage by type and class, from a week ago until two days ahead unless a period is given."""
    with deployment.catalog.read(query.as_of) as tx:
        mission = deployment.packs.at(tx).named(query.mission)
        found = coverage(
            deployment.cache, tx, mission, query.start, query.stop, query.type, query.file_class, query.limit
        )
    missing = [MissingDocument.of(delivery) for of_type in found.types for delivery in of_type.missing]
    return CoverageDocument(
        mission=mission.name,
        as_of=tx.at,
        start=found.start,
        stop=found.stop,
        types=list(map(TypeCoverageDocument.of, found.types)),
        overdue=[delivery for delivery in missing if delivery.state == "overdue"],
        lost=[delivery for delivery in missing if delivery.state == "lost"],
    )
