"""Resolve the granules of one request, for operations or a campaign, and collect its jobs' records."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

from auxstage.api.answers import ResolutionWriter, Terms
from auxstage.api.context import CampaignName, MissionName, Name, Parameters, Time
from auxstage.api.documents import Json
from auxstage.api.recall import JobId
from auxstage.baselines import trials
from auxstage.campaigns.view import View
from auxstage.jobs.recording import JobAnswer, job_answer
from auxstage.selection import other_origins
from auxstage.selection.baseline_tables import shared_tables
from auxstage.selection.products import Product
from auxstage.selection.resolution import Resolver
from auxstage.selection.rules import RuleSet
from auxstage.selection.windows import Window

MAX_TRIED = 100


def _checked_origin(text: str) -> str:
    return ",".join(other_origins.parse_patterns(text))


Origin = Annotated[
    Annotated[str, AfterValidator(_checked_origin)] | None,
    Field(description="The origins that may stand in where no operational forecast serves, as in ecmf/ea."),
]
Version = Annotated[
    Name | None, Field(description="The processor's, as in 01.03.02. By default, the newest.")
]


class SharedParameters(Parameters):
    """The parameters that one granule and a batch have in common."""

    mode: str | None = Field(None, description="With a campaign, by default its own.")
    mission: MissionName = None
    as_of: Time | None = None
    explain: bool = False
    origin: Origin = None
    version: Version = None
    campaign: CampaignName = None
    trial: list[Name] = Field(
        [], alias="with", max_length=MAX_TRIED, description="Candidates to take as if they were active."
    )
    job: JobId | None = Field(None, description="Record the answer under this id, for a recall.")


class AskedGranule(NamedTuple):
    """One granule to resolve."""

    rules: RuleSet
    granule: Window
    version: str | None
    job: str | None


def resolutions(
    at: datetime,
    view: View,
    query: SharedParameters,
    tried: Sequence[Product],
    asked: Sequence[AskedGranule],
    base_url: str,
    records: list[JobAnswer],
    new_writer: Callable[..., ResolutionWriter] = ResolutionWriter,
) -> Iterator[Json]:
    """Yield the resolutions in order, and add those of jobs to `records`, which the caller must store.

    `tried` are the tables that `query` names. Granules with the same rules share a resolver and its reads.
    """
    granules: dict[tuple[RuleSet, str | None], list[Window]] = {}
    for rules, granule, version, _ in asked:
        granules.setdefault((rules, version), []).append(granule)
    writers = {}
    for (rules, version), of_rules in granules.items():
        resolver = resolver_for(view, rules, query.origin, tried)
        # Among others, a lone granule's error would be put down to the first of all.
        if len(of_rules) > 1 or len(asked) == 1:
            resolver.read_ahead(of_rules)
        terms = Terms(version, query.origin, tried, view if view.campaign else None)
        writers[rules, version] = new_writer(view.mission, resolver, at, base_url, query.explain, terms)
    for rules, granule, version, job in asked:
        writer = writers[rules, version]
        resolution = writer.resolve(granule)
        if job:
            record = job_answer(
                *(job, view.mission.name, rules, granule, resolution, at),
                is_replay=query.as_of is not None,
                version=version,
                campaign=view.campaign_name,
                trial=[table.name for table in tried],
            )
            records.append(record)
        yield writer.document(granule, resolution)


def resolver_for(view: View, rules: RuleSet, origin: str | None, tried: Sequence[Product]) -> Resolver:
    """Return the resolver of a view, with these stand-in origins allowed and these tables on trial."""
    snapshot = view.snapshot(rules.mode)
    if origin:
        snapshot = other_origins.allowing(snapshot, origin.split(","))
    if tried:
        return Resolver(rules, trials.as_if_active(snapshot, view.mission, tried))
    return Resolver(rules, snapshot, None if snapshot.baseline is None else shared_tables(rules, snapshot))
