"""Start, show, advance, promote and close reprocessing campaigns."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from auxstage.api.baseline_documents import BaselineDocument, Difference, Differences, OutrankedDocument
from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, MissionName, Name, Paging, Parameters, TheDeployment, Time
from auxstage.api.documents import Moment, Page, page_end
from auxstage.api.named_files import NamedFilesDocument
from auxstage.api.pending_change import (
    DryRun,
    EffectDocument,
    ReasonUnlessDryRun,
    effect_fields,
    not_created,
    reason_for,
)
from auxstage.api.preconditions import Digest, IfMatch
from auxstage.approvals import asking
from auxstage.baselines import announcements, standing
from auxstage.baselines.activation import BaselineChange
from auxstage.campaigns import finding, management, promotion
from auxstage.catalog import audit, baselines, campaigns
from auxstage.catalog.campaigns import Campaign, Notice
from auxstage.catalog.database import Transaction
from auxstage.catalog.pending_change import PendingChange
from auxstage.catalog.previews import UNCONDITIONAL
from auxstage.deployment.deployment import Deployment
from auxstage.errors import NotFoundError

router = APIRouter(tags=["campaigns"], route_class=LimitedRoute)


class CampaignRequest(Parameters):
    """A request to start a campaign."""

    name: str = Field(description=f"Unique, and of at most {finding.MAX_NAME_LENGTH} characters.")
    mode: Name
    reason: ReasonUnlessDryRun = None
    mission: MissionName = None
    start: Time | None = Field(None, description="Of the sensing period. By default it is open.")
    stop: Time | None = None
    versions: dict[Name, Name] | None = Field(None, max_length=100, description="By processor.")
    frozen: bool = Field(False, description="Whether it keeps seeing the dynamic products as they are now.")


class CloseRequest(Parameters):
    """The reason for closing a campaign."""

    reason: ReasonUnlessDryRun = None


class AdvanceRequest(Parameters):
    """A request to move the moment of a frozen campaign forward."""

    reason: ReasonUnlessDryRun = None
    to: Time | None = Field(None, description="By default, now.")


class PromotionRequest(Parameters):
    """A request to make a campaign's tables operational."""

    reason: ReasonUnlessDryRun = None
    modes: list[Name] = Field([], description="By default, the campaign's.")
    at: Time | None = Field(None, description="By default, now.")


class CampaignListParameters(Paging):
    """Which campaigns to list. By default, all."""

    mission: Name | None = None
    state: Literal["open", "closed"] | None = None


class ActDocument(BaseModel):
    """When something was done, by whom and why."""

    at: Moment
    actor: str
    reason: str


class FreezeDocument(ActDocument):
    """A moment as of which a campaign saw the dynamic products, with who set it."""

    moment: Moment


class NoticeDocument(ActDocument):
    """A withdrawal that touches a campaign."""

    product: str
    id: str
    files: list[str]
    delivery: str | None
    state: Literal["given", "applied", "reinstated"]
    """`given`: the campaign is frozen before it, and still gets these files."""

    @classmethod
    def of(cls, notice: Notice, campaign: Campaign) -> Self:
        """Describe a withdrawal that was reported to a campaign."""
        is_unseen = campaign.frozen_at is not None and campaign.frozen_at < notice.at
        return cls(
            at=notice.at,
            actor=notice.actor,
            reason=notice.reason,
            product=notice.product_name,
            id=notice.product_id,
            files=sorted({name for name, _ in notice.files}),
            delivery=notice.delivery,
            state="reinstated" if notice.known_until else "given" if is_unseen else "applied",
        )


class CampaignDocument(BaseModel):
    """A campaign. An open end of its period is null."""

    name: str
    mission: str
    mode: str
    start: Moment | None
    stop: Moment | None
    versions: dict[str, str]
    frozen: bool
    frozen_at: Moment | None
    """The moment as of which it sees the dynamic products."""
    state: Literal["open", "closed"]
    actor: str
    reason: str
    created_at: Moment
    closed: ActDocument | None
    started_from: int | None
    """The baseline of operations from which it started."""
    baseline: int | None
    """Its active baseline."""
    moments: list[FreezeDocument]
    withdrawals: list[NoticeDocument]

    @classmethod
    def of(cls, tx: Transaction, campaign: Campaign) -> Self:
        """Describe a campaign, with its baseline and the withdrawals that touch it."""
        active = baselines.active(tx, campaign.mission, campaign.mode, campaign=campaign.name)
        closed = {"at": campaign.closed_at, "actor": campaign.closed_by, "reason": campaign.closed_because}
        derived = {
            "frozen": bool(campaign.freezes),
            "frozen_at": campaign.frozen_at,
            "state": "closed" if campaign.closed_at else "open",
            "closed": closed if campaign.closed_at else None,
            "started_from": campaign.baseline,
            "baseline": active.number if active else None,
            "moments": [{**each._asdict(), "at": each.known_from} for each in campaign.freezes],
            "withdrawals": [
                NoticeDocument.of(notice, campaign) for notice in campaigns.notices(tx, campaign)
            ],
        }
        return cls.model_validate(vars(campaign) | derived)


class CampaignChangeDocument(CampaignDocument, EffectDocument):
    """A campaign that has just been started, advanced or closed, with the files that it gains or loses.

    In a dry run it is as it would be then.
    """

    warnings: list[str]


class CampaignPage(Page):
    """A page of campaigns."""

    campaigns: list[CampaignDocument]


class PromotionPreview(Differences):
    """What a promotion changes in operations, and what it does not."""

    left_alone: list[Difference]
    """Where operations (`old`) still differ from the campaign (`new`): their own later changes, and pins."""
    warnings: list[str]
    outranked: list[OutrankedDocument] = Field(
        default=[], description="Where a promoted table is not selected."
    )
    digest: Digest = ""
    named_files: NamedFilesDocument = NamedFilesDocument.of([])


class PromotionDocument(BaselineDocument, PromotionPreview):
    """The baseline that a promotion has made, with what it changes."""

    warnings: list[str]


@router.post(
    "/campaigns",
    status_code=201,
    response_model=CampaignChangeDocument,
    responses={200: {"model": CampaignChangeDocument, "description": "The answer to a dry run"}},
)
def start_campaign(
    wanted: CampaignRequest,
    deployment: TheDeployment,
    caller: Caller,
    dry_run: DryRun = False,
    seen: IfMatch = UNCONDITIONAL,
) -> CampaignChangeDocument | Response:
    """Start a campaign from the baseline that is active in its mode. 409 if the name is taken."""
    change = PendingChange(seen, dry_run=dry_run)
    given = {key: value for key, value in wanted if value is not None}
    given["reason"] = reason_for(wanted.reason, dry_run)
    new = management.NewCampaign(**given)
    document = _changed(deployment, management.start(deployment, new, caller.name, change), change)
    return not_created(document) if dry_run else document


@router.get("/campaigns")
def list_campaigns(
    query: Annotated[CampaignListParameters, Query()], deployment: TheDeployment, request: Request
) -> CampaignPage:
    """List the campaigns, newest first."""
    with deployment.catalog.read() as tx:
        mission = deployment.packs.at(tx).named(query.mission).name if query.mission else None
        is_open = query.state == "open" if query.state else None
        found = campaigns.newest(tx, mission, is_open, query.position, query.limit + 1)
        listed = [CampaignDocument.of(tx, campaign) for campaign in found[: query.limit]]
    return CampaignPage(campaigns=listed, **page_end({each.number: each for each in found}, query, request))


@router.get("/campaigns/{name}")
def show_campaign(name: str, deployment: TheDeployment) -> CampaignDocument:
    """Show a campaign, with the withdrawals that touch it."""
    with named_in_path():
        return _document(deployment, name)


@router.post("/campaigns/{name}/advance")
def advance_campaign(
    name: str,
    wanted: AdvanceRequest,
    deployment: TheDeployment,
    caller: Caller,
    dry_run: DryRun = False,
    seen: IfMatch = UNCONDITIONAL,
) -> CampaignChangeDocument:
    """Move the moment of a frozen campaign forward, so that it sees what came, changed or went up to then."""
    change = PendingChange(seen, dry_run=dry_run)
    reason = reason_for(wanted.reason, dry_run)
    with named_in_path():
        campaign = management.advance(deployment, name, wanted.to, caller.name, reason, change)
    return _changed(deployment, campaign, change)


@router.post(
    "/campaigns/{name}/promote",
    status_code=201,
    response_model=PromotionDocument,
    responses={200: {"model": PromotionPreview, "description": "The answer to a dry run"}},
)
def promote_campaign(
    name: str,
    wanted: PromotionRequest,
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
    dry_run: DryRun = False,
    seen: IfMatch = UNCONDITIONAL,
) -> PromotionDocument | Response:
    """Make the campaign's changes to its tables in operations too, as one baseline that a rollback undoes."""
    reason, catalog = reason_for(wanted.reason, dry_run), deployment.catalog
    with (
        named_in_path(),
        seen.still_possible(),
        catalog.read() if dry_run else catalog.write() as tx,
    ):
        campaign = finding.find(tx, name)
        mission = deployment.packs.at(tx).named(campaign.mission)
        modes = list(dict.fromkeys(map(mission.mode_named, wanted.modes)))
        asked = BaselineChange(mission, caller.name, reason, modes, wanted.at)
        plan = promotion.plan(tx, campaign, asked)
        seen.check(plan.digest)
        preview = PromotionPreview(
            differences=Difference.between(plan.before, plan.after, request),
            left_alone=Difference.between(plan.after, plan.of_campaign, request),
            warnings=plan.warnings,
            digest=plan.digest,
            named_files=NamedFilesDocument.of(plan.files),
        )
        document: PromotionPreview = preview
        if not dry_run:
            asking.check_promotion(deployment, tx, campaign.name, asked)
            baseline = promotion.promote(tx, plan)
            preview.named_files.entry = audit.written_by(tx)[-1].number
            said = promotion.announcement(campaign, baseline, tx.at)
            document = PromotionDocument.with_products(
                tx, baseline, request, **dict(preview), announcement=said
            )
    # Selection is asked only in a read.
    with catalog.read() as tx:
        outranked = standing.outranked_in(deployment, tx, mission, plan.after, plan.effect.types())
    document.outranked = OutrankedDocument.all_of(outranked, request)
    document.warnings = [*plan.warnings, *announcements.warnings(plan.effect, outranked)]
    return document if isinstance(document, PromotionDocument) else not_created(document)


@router.post("/campaigns/{name}/close")
def close_campaign(
    name: str,
    wanted: CloseRequest,
    deployment: TheDeployment,
    caller: Caller,
    dry_run: DryRun = False,
    seen: IfMatch = UNCONDITIONAL,
) -> CampaignChangeDocument:
    """End a campaign. Retention keeps nothing more for it, and its earlier answers still replay."""
    change = PendingChange(seen, dry_run=dry_run)
    with named_in_path():
        campaign = management.close(deployment, name, caller.name, reason_for(wanted.reason, dry_run), change)
    return _changed(deployment, campaign, change)


@contextmanager
def named_in_path() -> Iterator[None]:
    """Make an unknown campaign a 404. As a parameter it is a 422, like any other unknown name."""
    try:
        yield
    except finding.UnknownCampaignError as error:
        raise NotFoundError(str(error)) from None


def _document(deployment: Deployment, name: str) -> CampaignDocument:
    with deployment.catalog.read() as tx:
        return CampaignDocument.of(tx, finding.find(tx, name, closed_too=True))


def _changed(deployment: Deployment, campaign: Campaign, change: PendingChange) -> CampaignChangeDocument:
    """Describe a campaign after a change."""
    with deployment.catalog.read() as tx:
        document = CampaignDocument.of(tx, campaign)
    # After the dry run of a start, the catalog does not know it.
    document.baseline = document.baseline or (campaign.baseline if change.dry_run else None)
    return CampaignChangeDocument(**dict(document), **effect_fields(change), warnings=change.warnings)
