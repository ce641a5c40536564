"""Baselines: see them, and make new ones."""

from typing import Annotated, Literal, Self

from fastapi import APIRouter, Path, Query, Request
from pydantic import AfterValidator, BaseModel, Field

from auxstage.api.bodies import LimitedRoute
from auxstage.api.context import Caller, MissionName, Name, Paging, Parameters, TheDeployment, Time
from auxstage.api.documents import Moment, Page, ProductDocument, page_end
from auxstage.baselines import activation
from auxstage.catalog import baselines, lookup, removals
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.database import Transaction
from auxstage.catalog.tokens import Token
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.instructions import Reason
from auxstage.selection.baselines import Members, differences

router = APIRouter(tags=["baselines"], route_class=LimitedRoute)

Number = Annotated[int, Path(ge=1, lt=1 << 62)]


def _not_blank(reason: str) -> str:
    if not reason:
        raise ValueError("say why, for the audit trail")
    return reason


class ListParameters(Paging):
    mission: MissionName = None


class ActiveParameters(Parameters):
    mission: MissionName = None
    mode: str | None = None
    as_of: Time | None = None


class Reasoned(Parameters):
    reason: Annotated[Reason, AfterValidator(_not_blank)]
    mission: MissionName = None


class RollbackRequest(Reasoned):
    to: int | None = Field(None, ge=1, lt=1 << 62, description="By default, to before the latest change.")
    modes: list[Name] = Field([], description="By default, all that it changes.")
    seen: int | None = Field(
        None, description="The newest baseline that you saw. A newer one makes it a 409."
    )


class ChangeRequest(Reasoned):
    products: list[Name] = Field(min_length=1, max_length=1000, description="Names or ids.")
    modes: list[Name] = Field([], description="By default, all that each product can serve.")
    at: Time | None = Field(None, description="By default, now.")


class BaselineSummary(BaseModel):
    number: int
    mission: str
    action: str
    modes: list[str]
    active_in: list[str]
    state: Literal["scheduled", "active", "past", "cancelled"]
    actor: str
    reason: str
    created_at: Moment
    effective_from: Moment
    replaces: int | None

    @classmethod
    def of(cls, tx: Transaction, baseline: Baseline, **more: object) -> Self:
        modes = list(baseline.change)
        now = {mode: baselines.active(tx, baseline.mission, mode) for mode in modes}
        active_in = [mode for mode, active in now.items() if active and active.number == baseline.number]
        waiting = "scheduled" if baseline.effective_from > tx.at else "past"
        state = "cancelled" if baseline.cancelled_at else "active" if active_in else waiting
        return cls.model_validate(
            vars(baseline) | {"modes": modes, "active_in": active_in, "state": state} | more
        )


class BaselineDocument(BaselineSummary):
    products: dict[str, list[ProductDocument]]
    """By mode."""


class BaselinePage(Page):
    baselines: list[BaselineSummary]


class ActiveMode(BaseModel):
    baseline: int | None
    products: list[ProductDocument]


class ActiveBaselines(BaseModel):
    modes: dict[str, ActiveMode]
    as_of: Moment


class Difference(BaseModel):
    modes: list[str]
    old: ProductDocument | None
    new: ProductDocument | None


class Differences(BaseModel):
    differences: list[Difference]


@router.get("/baselines")
def list_baselines(
    query: Annotated[ListParameters, Query()], deployment: TheDeployment, request: Request
) -> BaselinePage:
    """The newest first."""
    mission = deployment.own_missions.named(query.mission)
    with deployment.catalog.read() as tx:
        found = {b.number: b for b in baselines.newest(tx, mission.name, query.position, query.limit + 1)}
        listed = [BaselineSummary.of(tx, baseline) for baseline in list(found.values())[: query.limit]]
    return BaselinePage(baselines=listed, **page_end(found, query, request))


@router.get("/baselines/active")
def show_active(
    query: Annotated[ActiveParameters, Query()], deployment: TheDeployment, request: Request
) -> ActiveBaselines:
    with deployment.catalog.read(query.as_of) as tx:
        mission, modes = deployment.packs.at(tx).named(query.mission), {}
        for mode in [mission.mode_named(query.mode)] if query.mode else mission.modes:
            active = baselines.active(tx, mission.name, mode)
            held = _listed(baselines.members(tx, active, mode), request)
            modes[mode] = ActiveMode(baseline=active.number if active else None, products=held)
    return ActiveBaselines(modes=modes, as_of=tx.at)


@router.get("/baselines/{number}")
def show_baseline(number: Number, deployment: TheDeployment, request: Request) -> BaselineDocument:
    with deployment.catalog.read() as tx:
        return _document(tx, baselines.get(tx, number), request)


@router.get("/baselines/{number}/diff/{other}")
def diff_baselines(number: Number, other: Number, deployment: TheDeployment, request: Request) -> Differences:
    """What is added, removed and replaced in going from one to the other."""
    with deployment.catalog.read() as tx:
        both = baselines.get(tx, number), baselines.get(tx, other)
        modes = deployment.own_missions.named(both[0].mission).modes
        old, new = (
            {m: baselines.members(tx, activation.in_force_at(tx, b, m), m) for m in modes} for b in both
        )
    listed = [
        Difference(
            modes=its_modes,
            old=ProductDocument.of(was, request) if was else None,
            new=ProductDocument.of(is_, request) if is_ else None,
        )
        for (was, is_), its_modes in differences(old, new).items()
    ]
    return Differences(differences=listed)


@router.post("/baselines/rollback", status_code=201)
def roll_back(
    wanted: RollbackRequest, deployment: TheDeployment, caller: Caller, request: Request
) -> BaselineDocument:
    """A new baseline with the products of an earlier one."""
    with deployment.catalog.write() as tx:
        order = _order(
            wanted, deployment, caller, baselines.get(tx, wanted.to).mission if wanted.to else None
        )
        return _document(tx, activation.roll_back(tx, order, wanted.to, wanted.seen), request)


@router.post("/baselines/{action}", status_code=201)
def change_baseline(
    action: Literal["activate", "pin", "remove"],
    wanted: ChangeRequest,
    deployment: TheDeployment,
    caller: Caller,
    request: Request,
) -> BaselineDocument:
    """Activate semi-static products, pin dynamic ones, or take either out. 409 if that changes nothing."""
    with deployment.catalog.write() as tx:
        named = removals.named(tx, wanted.products[0])
        order = _order(wanted, deployment, caller, named[-1].product.mission if named else None)
        if action == "remove":
            return _document(tx, activation.remove(tx, order, wanted.products), request)
        versions = dict(lookup.find_unambiguous(tx, name) for name in wanted.products)
        return _document(
            tx, (activation.pin if action == "pin" else activation.activate)(tx, order, versions), request
        )


@router.post("/baselines/{number}/cancel")
def cancel_baseline(
    number: Number, wanted: Reasoned, deployment: TheDeployment, caller: Caller, request: Request
) -> BaselineDocument:
    """Call off a baseline that has not taken effect yet."""
    with deployment.catalog.write() as tx:
        order = _order(wanted, deployment, caller, baselines.get(tx, number).mission)
        return _document(tx, activation.cancel(tx, order, number), request)


def _order(
    wanted: Reasoned, deployment: Deployment, caller: Token, implied: str | None
) -> activation.BaselineChange:
    """`implied` is the mission of the product or baseline that is named."""
    mission = deployment.own_missions.named(wanted.mission or implied)
    modes = list(dict.fromkeys(map(mission.mode_named, getattr(wanted, "modes", ()))))
    return activation.BaselineChange(mission, caller.name, wanted.reason, modes, getattr(wanted, "at", None))


def _document(tx: Transaction, baseline: Baseline, request: Request) -> BaselineDocument:
    held = {mode: _listed(baselines.members(tx, baseline, mode), request) for mode in baseline.change}
    return BaselineDocument.of(tx, baseline, products=held)


def _listed(members: Members, request: Request) -> list[ProductDocument]:
    return [
        ProductDocument.of(product, request) for product in sorted(members.values(), key=lambda p: p.name)
    ]
