"""List the jobs that were given a product, or the bytes of a delivery."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from pydantic import AfterValidator, BaseModel, Field, PlainValidator

from auxstage.api.context import Name, Parameters, TheDeployment
from auxstage.api.csv_answer import ALSO_CSV, csv_answer
from auxstage.api.documents import Json, Moment, Page, respond
from auxstage.catalog.database import Transaction
from auxstage.catalog.job_records import search, writing
from auxstage.catalog.job_records.search import RecalledJob, Scope
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.jobs import recall
from auxstage.jobs.recall import Switch

router = APIRouter(tags=["operations"])

MOST_JOBS = 100_000
"""In one answer in JSON."""
LONGEST_JOB_ID = 200


def _checked_job_id(text: str) -> str:
    if not text.strip() or len(text) > LONGEST_JOB_ID or not text.isprintable():
        raise ValueError(f"Give a job's id as 1 to {LONGEST_JOB_ID} printable characters, not only spaces")
    return text


JobId = Annotated[
    str,
    AfterValidator(_checked_job_id),
    Field(description=f"Records the answer under this id, of up to {LONGEST_JOB_ID} printable characters."),
]


def _parse_switch(text: str) -> Switch:
    if not (parts := re.fullmatch(r"([^\x00]{1,255}):([0-9]{1,18}):([0-9]{1,18})", text)):
        raise ValueError("Write MODE:OLD:NEW, with the numbers of two baselines, or 0 for none")
    return Switch(parts[1], int(parts[2]), int(parts[3]) or None)


class RecallParameters(Parameters):
    """What to recall, and which page of the list to give."""

    product: list[Name] = Field([], max_length=100, description="A name or id, or the name of one file.")
    sha256: Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$"), AfterValidator(str.lower)] | None = Field(
        None, description="With `product`: only this content."
    )
    delivery: Name | None = None
    baseline: int | None = Field(None, ge=1, lt=1 << 62, description="What this baseline took out.")
    switch: list[Annotated[Switch, PlainValidator(_parse_switch, json_schema_input_type=str)]] = Field(
        [], max_length=100, description="MODE:OLD:NEW: what baseline OLD has in a mode, and NEW has not."
    )
    campaign: Name | None = Field(None, description="With `switch`: this campaign's jobs, not operations'.")
    format: Literal["json", "csv"] = "json"
    limit: int | None = Field(None, ge=1, le=MOST_JOBS, description="By default, the whole list.")
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,18}$")

    def scopes(self, tx: Transaction) -> list[Scope]:
        """Return what to look for, or raise `QueryError`."""
        if sum(map(bool, (self.product, self.delivery, self.baseline, self.switch))) != 1:
            raise QueryError("Say what to recall. Give one of product, delivery, baseline and switch.")
        if self.sha256 and not self.product:
            raise QueryError("sha256 picks one content of a product. Give product too, or leave it out.")
        if self.campaign and not self.switch:
            raise QueryError("campaign only goes with switch. Leave it out: each job names its campaign.")
        if self.product:
            return recall.of_products(tx, self.product, self.sha256)
        if self.delivery:
            return recall.of_delivery(tx, self.delivery)
        if self.baseline:
            return recall.of_baseline(tx, self.baseline)
        return recall.of_switches(tx, self.switch, self.campaign)


class GivenFileDocument(BaseModel):
    """A recalled file, as a job's answer listed it."""

    product_id: str
    product: str
    name: str
    sha256: str | None
    url: str | None
    """Only a registered file has one."""


class JobDocument(BaseModel):
    """A job that was given recalled files for a granule. It describes the last answer that had any."""

    job: str
    mission: str
    processor: str
    mode: str
    start: Moment
    stop: Moment
    at: Moment
    first_at: Moment
    status: str
    version: str | None
    campaign: str | None
    trial: list[str]
    replay_of: Moment | None
    """The `as_of` that the job asked for."""
    files: list[GivenFileDocument]
    """The recalled files in any of its answers for the granule."""
    resolved_again: bool
    """Whether this job's latest answer for the granule has none of the recalled files."""
    resolved_again_at: Moment | None
    resolved_again_status: str | None
    redone_by: str | None
    """Another job that could since run the granule without them, in the same campaign or in none."""
    redone_at: Moment | None


class RecallDocument(Page):
    """The jobs that were given the recalled files, in the order in which they first were."""

    jobs: list[JobDocument]
    count: int
    """Of the whole list, whatever the page."""
    records_since: Moment | None
    """The time of the oldest record of any job, or null if there is none."""


class RecallLink(BaseModel):
    """How many jobs were given what a change takes out, and the URL of their list."""

    count: int
    url: str

    @classmethod
    def of(cls, deployment: Deployment, request: Request, **asked: object) -> Self:
        """Count in a read of its own, so call it after the change's write. `asked` is the route's query."""
        with deployment.catalog.read() as tx:
            return cls._counted(tx, request, asked)

    @classmethod
    def of_planned_rollback(
        cls, tx: Transaction, switches: Sequence[Switch], request: Request, campaign: str | None = None
    ) -> Self:
        """Count for a rollback that is not done yet. Afterwards, use `of` with `baseline`."""
        texts = [f"{mode}:{old}:{new or 0}" for mode, old, new in switches]
        return cls._counted(tx, request, {"switch": texts} | ({"campaign": campaign} if campaign else {}))

    @classmethod
    def _counted(cls, tx: Transaction, request: Request, asked: Json) -> Self:
        count = search.count(tx, RecallParameters.model_validate(asked).scopes(tx))
        return cls(count=count, url=f"{request.base_url}api/v1/recall?{urlencode(asked, True, safe=':')}")


_CSV_COLUMNS = [
    *(name for name in JobDocument.model_fields if name != "files"),
    "products",
    "files",
    "sha256",
]


@router.get("/recall", response_model=RecallDocument, responses=ALSO_CSV)
def recall_jobs(
    query: Annotated[RecallParameters, Query()], deployment: TheDeployment, request: Request
) -> Response:
    """List the jobs that were given a product or a delivery's bytes. CSV always has the whole list."""
    with deployment.catalog.read() as tx:
        scopes = query.scopes(tx)
        if query.format == "csv":
            jobs = search.describe(tx, scopes, search.hits(tx, scopes))
            return csv_answer("recall.csv", _CSV_COLUMNS, map(_csv_row, jobs))
        limit = query.limit or MOST_JOBS
        found = search.hits(tx, scopes, int(query.cursor or 0), limit + 1)
        page, has_more = found[:limit], len(found) > limit
        count = search.count(tx, scopes) if has_more or query.cursor else len(found)
        if has_more and not query.limit:
            raise QueryError(
                f"The list has {count:,} jobs, and one answer takes {MOST_JOBS:,}. Give limit and follow"
                " `next`, or give format=csv."
            )
        cursor = str(page[-1].first) if page else query.cursor
        return respond(
            {
                "count": count,
                "records_since": writing.oldest(tx),
                "cursor": cursor,
                "next": str(request.url.include_query_params(cursor=cursor)) if has_more else None,
                "jobs": list(map(_job_json, search.describe(tx, scopes, page))),
            }
        )


def _job_json(job: RecalledJob) -> Json:
    names = GivenFileDocument.model_fields
    return vars(job) | {"files": [{name: getattr(file, name) for name in names} for file in job.files]}


def _csv_row(job: RecalledJob) -> Iterator[object]:
    yield from (getattr(job, name) for name in _CSV_COLUMNS[:-3])
    yield list(dict.fromkeys(file.product for file in job.files))
    contents = dict.fromkeys((file.name, file.sha256) for file in job.files)
    yield [name for name, _ in contents]
    yield [sha256 or "-" for _, sha256 in contents]
