"""Show and compare baselines, and make new ones."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from auxstage.api import baseline_changes
from auxstage.api.baseline_documents import (
    ActiveBaselines,
    ActiveMode,
    BaselineDocument,
    BaselinePage,
    BaselineSummary,
    ChangePreview,
    Difference,
    Differences,
    OutrankedDocument,
    RollbackDocument,
    RollbackPreview,
    member_documents,
)
from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, MissionName, Name, Number, Paging, Parameters, TheDeployment, Time
from auxstage.api.documents import page_end
from auxstage.api.pending_change import DryRun, ReasonUnlessDryRun, reason_for
from auxstage.api.preconditions import IfMatch
from auxstage.api.recall import RecallLink
from auxstage.baselines import activation, proposals, standing
from auxstage.baselines.proposals import Proposal
from auxstage.campaigns import finding, management
from auxstage.campaigns.view import View, view_of
from auxstage.catalog import baselines, removals
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.changes import earlier
from auxstage.catalog.database import Transaction
from auxstage.catalog.previews import UNCONDITIONAL
from auxstage.catalog.tokens import Token
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.instructions import GivenReason
from auxstage.selection.baselines import Members

router = APIRouter(tags=["baselines"], route_class=LimitedRoute)

OfCampaign = Annotated[Name | None, Field(description="Its baselines, and not those of operations.")]


class ListParameters(Paging):
    """Which baselines to list."""

    mission: MissionName = None
    campaign: OfCampaign = None


class ActiveParameters(Parameters):
    """The mission, mode and moment whose active baselines are asked for."""

    mission: MissionName = None
    mode: str | None = None
    as_of: Time | None = None
    campaign: OfCampaign = None


class Reasoned(Parameters):
    """A request with its reason, for the audit trail."""

    reason: GivenReason
    mission: MissionName = None
    campaign: OfCampaign = None


class RollbackRequest(Parameters):
    """A request to go back to the products of an earlier baseline."""

    reason: ReasonUnlessDryRun = None
    mission: MissionName = None
    campaign: OfCampaign = None
    to: int | None = Field(None, ge=1, lt=1 << 62, description="By default, to before the latest change.")
    modes: list[Name] = Field([], description="By default, all that it changes.")
    seen: int | None = Field(
        None, description="The newest baseline that you saw. A newer one makes it a 409."
    )
    undoes: int | None = Field(
        None, description="The first baseline in your dry run's `undoes`. Another makes it a 409."
    )


class ChangeRequest(Parameters):
    """A request to activate, pin or remove products."""

    reason: ReasonUnlessDryRun = None
    mission: MissionName = None
    campaign: OfCampaign = None
    products: list[Name] = Field(min_length=1, max_length=1000, description="Names or ids.")
    modes: list[Name] = Field([], description="By default, all that each product can serve.")
    at: Time | None = Field(None, description="By default, now.")


@router.get("/baselines")
def list_baselines(
    query: Annotated[ListParameters, Query()], deployment: TheDeployment, request: Request
) -> BaselinePage:
    """List a mission's baselines, or a campaign's with the one from which it started, newest first."""
    with deployment.catalog.read() as tx:
        view = _view(deployment, tx, query.mission, query.campaign)
        newest = baselines.newest(tx, view.mission.name, query.position, query.limit + 1, view.campaign_name)
        found = {baseline.number: baseline for baseline in newest}
        listed = [BaselineSummary.of(tx, baseline, view.campaign) for baseline in newest[: query.limit]]
    return BaselinePage(baselines=listed, **page_end(found, query, request))


@router.get("/baselines/active", response_model_exclude_unset=True)
def show_active(
    query: Annotated[ActiveParameters, Query()], deployment: TheDeployment, request: Request
) -> ActiveBaselines:
    """Show each mode's active baseline with its products, now or at `as_of`."""
    with deployment.catalog.read(query.as_of) as tx:
        view, modes, held = _view(deployment, tx, query.mission, query.campaign), {}, {}
        mission, only = view.mission, view.mode_named(query.mode or None)
        is_edit_aware = mission.conventions.member_types is not None
        for mode in [only] if only else activation.all_modes(tx, mission) if is_edit_aware else mission.modes:
            active = baselines.active(tx, mission.name, mode, campaign=view.campaign_name)
            members, is_declared = baselines.members(tx, active, mode), mode in mission.modes
            if not (is_declared or members or only):
                continue
            held[mode], documents = members, member_documents(members, request)
            modes[mode] = ActiveMode(baseline=active.number if active else None, products=documents)
            counting = {p.id for p in members.values() if is_declared and mission.conventions.counts(p)}
            if is_edit_aware and (ignored := {p.id for p in members.values()} - counting):
                modes[mode].ignored = sorted(ignored)
        answer = ActiveBaselines(modes=modes, as_of=tx.at)
        if outranked := standing.outranked_in(deployment, tx, mission, held):
            answer.outranked = OutrankedDocument.all_of(outranked, request)
    return answer


@router.get("/baselines/{number}")
def show_baseline(number: Number, deployment: TheDeployment, request: Request) -> BaselineDocument:
    """Show a baseline, with the products of each mode that it changes."""
    with deployment.catalog.read() as tx:
        baseline = baselines.get(tx, number)
        shown = BaselineDocument.with_products(tx, baseline, request)
        mission = deployment.packs.at(tx).mission_of(baseline.mission)
        outranked = standing.outranked_in(
            deployment, tx, mission, _members_by_mode(tx, baseline, baseline.change)
        )
        shown.outranked = OutrankedDocument.all_of(outranked, request)
        if shown.state == "scheduled":
            asked = activation.BaselineChange(mission, "", "", campaign=baseline.campaign)
            shown.cancel_digest = proposals.to_cancel(tx, asked, number).digest
    return shown


@router.get("/baselines/{number}/diff/{other}")
def diff_baselines(number: Number, other: Number, deployment: TheDeployment, request: Request) -> Differences:
    """List what is added, removed and replaced in going from one baseline to the other."""
    with deployment.catalog.read() as tx:
        first, second = baselines.get(tx, number), baselines.get(tx, other)
        of_campaigns = [mode for each in (first, second) if each.campaign for mode in each.change]
        modes = of_campaigns or activation.all_modes(tx, deployment.packs.at(tx).mission_of(first.mission))
        before, after = _members_by_mode(tx, first, modes), _members_by_mode(tx, second, modes)
    return Differences(differences=Difference.between(before, after, request))


@router.post(
    "/baselines/rollback",
    status_code=201,
    response_model=RollbackDocument,
    responses={200: {"model": RollbackPreview, "description": "The answer to a dry run"}},
)
def roll_back(
    wanted: RollbackRequest,
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
    dry_run: DryRun = False,
    seen: IfMatch = UNCONDITIONAL,
) -> RollbackDocument | Response:
    """Make a new baseline with the products of an earlier one. 409 if it is unclear which is meant."""
    reason = reason_for(wanted.reason, dry_run)

    def propose(tx: Transaction) -> Proposal:
        implied_mission = baselines.get(tx, wanted.to).mission if wanted.to else None
        change = _change(deployment, tx, wanted, caller, reason, implied_mission)
        return proposals.to_roll_back(tx, change, wanted.to, wanted.seen, wanted.undoes)

    if dry_run:
        return baseline_changes.preview(deployment, propose, request)
    document = baseline_changes.confirm(deployment, propose, seen, request, RollbackDocument)
    # After the write, since counting must not hold up readers.
    document.recall = RecallLink.of(deployment, request, baseline=document.number)
    return document


@router.post(
    "/baselines/{action}",
    status_code=201,
    response_model=BaselineDocument,
    responses={200: {"model": ChangePreview, "description": "The answer to a dry run"}},
)
def change_baseline(
    action: Literal["activate", "pin", "remove"],
    wanted: ChangeRequest,
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
    dry_run: DryRun = False,
    seen: IfMatch = UNCONDITIONAL,
) -> BaselineDocument | Response:
    """Activate semi-static products, pin dynamic ones, or take either out. 409 if that changes nothing."""
    reason = reason_for(wanted.reason, dry_run)

    def propose(tx: Transaction) -> Proposal:
        named = removals.named(tx, wanted.products[0])
        implied_mission = named[-1].product.mission if named else None
        change = _change(deployment, tx, wanted, caller, reason, implied_mission)
        return proposals.to_change(tx, change, action, wanted.products)

    if dry_run:
        return baseline_changes.preview(deployment, propose, request)
    return baseline_changes.confirm(deployment, propose, seen, request, BaselineDocument)


@router.post("/baselines/{number}/cancel")
def cancel_baseline(
    number: Number,
    wanted: Reasoned,
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
    seen: IfMatch = UNCONDITIONAL,
) -> BaselineDocument:
    """Call off a baseline that has not taken effect yet. `If-Match` takes its `cancel_digest`."""

    def propose(tx: Transaction) -> Proposal:
        baseline = baselines.get(tx, number)
        of_line = (
            wanted.model_copy(update={"campaign": baseline.campaign}) if wanted.campaign is None else wanted
        )
        change = _change(deployment, tx, of_line, caller, wanted.reason, baseline.mission)
        return proposals.to_cancel(tx, change, number)

    return baseline_changes.confirm(deployment, propose, seen, request, BaselineDocument)


def _view(deployment: Deployment, tx: Transaction, mission: str | None, campaign: str | None) -> View:
    """Return the view whose baselines are asked for, even if the packs have dropped its mission."""
    if campaign is None and mission is not None and mission in baselines.modes_by_mission(tx):
        return View(deployment, tx, deployment.packs.at(tx).mission_of(mission))
    return view_of(deployment, tx, mission, campaign, closed_too=True)


def _change(
    deployment: Deployment,
    tx: Transaction,
    wanted: Reasoned | ChangeRequest | RollbackRequest,
    caller: Token,
    reason: str,
    implied_mission: str | None,
) -> activation.BaselineChange:
    """Return the change that a request asks for. Its mission is by default that of what the request names."""
    campaign = None if wanted.campaign is None else finding.find(tx, wanted.campaign)
    missions, name = deployment.packs.at(tx), campaign.mission if campaign else implied_mission
    is_implied = wanted.mission in (None, name)
    mission = missions.mission_of(name) if name and is_implied else missions.named(wanted.mission or name)
    if campaign and campaign.frozen_at and mission.name == campaign.mission:
        # It selects by the packs of its moment. A type that is newer can still be prepared for an advance.
        frozen = deployment.packs.at(earlier(tx, campaign.frozen_at)).mission_of(mission.name)
        mission = replace(frozen, types=mission.types | frozen.types)
    modes = list(dict.fromkeys(map(mission.mode_named, getattr(wanted, "modes", ()))))
    change = activation.BaselineChange(mission, caller.name, reason, modes, getattr(wanted, "at", None))
    return change if wanted.campaign is None else management.change_in(tx, wanted.campaign, change)


def _members_by_mode(tx: Transaction, baseline: Baseline, modes: Iterable[str]) -> dict[str, Members]:
    """Return each mode's products as of a baseline, also for the modes that this baseline left alone."""
    return {mode: baselines.members(tx, activation.in_force_at(tx, baseline, mode), mode) for mode in modes}
