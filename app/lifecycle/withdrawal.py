"""Withdraw a product from selection, and reinstate it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from auxstage.campaigns import withdrawals as campaign_reports
from auxstage.catalog import (
    audit,
    baselines,
    delivery_withdrawals,
    files,
    forecasts,
    kinds,
    lookup,
    named_files,
    products,
    registrations,
    removals,
)
from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.database import Transaction
from auxstage.catalog.forecasts import Run
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.catalog.pending_change import PendingChange
from auxstage.catalog.removals import ProductRecord, Removal
from auxstage.converters.forecasts import origin
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError
from auxstage.forecasts.assembly import Assembler, mark_for_assembly
from auxstage.forecasts.planned_files import changed_files
from auxstage.forecasts.run_record import Published, RunRecord
from auxstage.missions.packs import Missions
from auxstage.products import publication
from auxstage.selection.products import Kind, Product
from auxstage.selection.times import format_time

_WITHDRAW, _REINSTATE = "product.withdraw", "product.reinstate"


@dataclass(frozen=True)
class Outcome:
    """The result of a withdrawal or a reinstatement."""

    record: ProductRecord
    related: list[Product]
    """Products with the same data, which this change has left as they were."""
    warnings: list[str]
    campaigns: list[str] = field(default_factory=list)
    """The names of the campaigns that a withdrawal touches."""


def check_withdrawable(tx: Transaction, name: str) -> tuple[int, Product]:
    """Return the version and the product that `withdraw` would take out, or raise what it would raise.

    A product that an active or scheduled baseline of operations holds cannot be withdrawn.
    """
    version, product, removal = lookup.find_record(tx, name)
    if removal:
        others = [other.id for other in products.named(tx, name).values()]
        advice = f" For the earlier product of that name, give its id, {others[-1]}." if others else ""
        raise ConflictError(lookup.removal_message(removal) + advice)
    for number, mode in baselines.holders(tx, product.id):
        baseline = baselines.get(tx, number)
        if baseline.effective_from > tx.at:
            raise ConflictError(
                f"Baseline {number} holds {product.name} from {format_time(baseline.effective_from)}."
                f" {_remedy(tx, product, number)}"
            )
        if baselines.active(tx, product.mission, mode) == baseline:
            raise ConflictError(
                f"Baseline {number}, active in {mode}, holds {product.name}. {_remedy(tx, product, number)}"
            )
    return version, product


def check_reinstatable(tx: Transaction, name: str) -> tuple[int, Product]:
    """Return the version and the product that `reinstate` would bring back, or raise what it would raise."""
    found = removals.named(tx, name)
    version, product, removal = next(
        (record for record in reversed(found) if record.removal and record.removal.how == "withdrawn"), None
    ) or lookup.find_record(tx, name)
    if removal is None:
        raise ConflictError(
            f"{product.name} is not withdrawn. /api/v1/products?state=withdrawn lists what is."
        )
    if removal.how == "expired" or removal.delivery:
        raise ConflictError(lookup.removal_message(removal))
    if files.purged(tx, product.files):
        raise ConflictError(
            f"The bytes of {product.name} have expired. If a copy is kept elsewhere, register that."
        )
    if product.kind is Kind.ASSEMBLED:
        return version, product
    product = kinds.as_declared(tx, product)
    if publication.is_undelivered(tx, product):
        raise ConflictError(f"The delivery of {product.name} is withdrawn too. Reinstate that first.")
    for number, rival in _of_same_generation(tx, product, product.type).items():
        if rival.name == product.name and rival.file_class == product.file_class and number > version:
            raise ConflictError(
                f"{product.name} is replaced by {rival.name} (id {rival.id}). Withdraw that first."
            )
    return version, product


def withdraw(
    deployment: Deployment, name: str, actor: str, reason: str, change: PendingChange | None = None
) -> Outcome:
    """Take a product out of selection from now on. Warn of other products that hold the same data."""
    change = change or PendingChange()
    with change.write(deployment.catalog, _WITHDRAW) as tx:
        if expiry := _expiry_of(tx, name):
            outcome = _withdraw_expired(deployment, tx, expiry, actor, reason)
        else:
            outcome = _withdraw_current(deployment, tx, name, actor, reason, change.dry_run)
        change.warnings = outcome.warnings
        change.depends_on(outcome.record.product.id)
    return outcome


def _withdraw_current(
    deployment: Deployment, tx: Transaction, name: str, actor: str, reason: str, dry_run: bool
) -> Outcome:
    version, product = check_withdrawable(tx, name)
    products.end(tx, product.id, "withdrawn", actor, reason)
    same_data = related(tx, deployment.packs.at(tx), version, product)
    _audit(tx, actor, _WITHDRAW, product, reason, same_data)
    touched = campaign_reports.product_withdrawn(deployment, tx, product, actor, reason)
    record = ProductRecord(version, product) if dry_run else lookup.find_record(tx, product.id)
    advice = "holds the same data, and is still selected. If that is bad too, withdraw it"
    warnings = [f"{other.name} {advice}: its id is {other.id}." for other in same_data]
    warnings += campaign_reports.warnings_on(touched)
    return Outcome(record, same_data, warnings, [campaign.name for campaign in touched])


def reinstate(
    deployment: Deployment, name: str, actor: str, reason: str, change: PendingChange | None = None
) -> Outcome:
    """Bring a withdrawn product back into selection. A run also gains the steps that came meanwhile."""
    change = change or PendingChange()
    with change.write(deployment.catalog, _REINSTATE) as tx:
        expiry = _expiry_of(tx, name)
        if (
            expiry
            and (notice := campaign_reports.withdrawal_of_expired(tx, expiry))
            and notice.at > expiry.at
        ):
            _audit(tx, actor, _REINSTATE, expiry.product, reason, [])
            campaign_reports.product_reinstated(deployment, tx, expiry.product.id, actor, reason)
            change.depends_on(notice.at)
            return _outcome_for_campaigns(expiry, [])
        version, product = check_reinstatable(tx, name)
        missions, runs = deployment.packs.at(tx), []
        removal = removals.history(tx, [version])[-1]
        if product.files[0].url:
            registrations.add(tx, registrations.Batch([registrations.Version(product)]))
        else:
            products.publish(tx, product)
        named = None
        if product.kind is Kind.ASSEMBLED:
            runs, mission = [forecasts.run_of(tx, product)], missions.mission_of(product.mission)
            mark_for_assembly(tx, runs[0], mission)
            if RunRecord.read(tx, runs[0], mission).is_outdated(product, deployment.settings.met_levels):
                # Its withdrawal has ended, and assembly publishes its steps as they are now.
                products.supersede(tx, product.id)
            named = _coming_with_run(deployment, tx, runs[0], product)
        withdrawn = (removal.product for removal in removals.withdrawn(tx))
        same_data = [other for other in withdrawn if _has_same_data(missions, product, other)]
        _audit(tx, actor, _REINSTATE, product, reason, same_data, named)
        campaign_reports.product_reinstated(deployment, tx, product.id, actor, reason)
        advice = "holds the same data, and is still withdrawn"
        change.warnings = [f"{other.name} {advice}: its id is {other.id}." for other in same_data]
        # A colleague may have reinstated it, and withdrawn it again for another reason.
        change.depends_on(product.id, removal.at)
    if change.dry_run:
        return Outcome(ProductRecord(version, product, removal), same_data, change.warnings)
    Assembler(deployment).assemble(runs)
    with deployment.catalog.read() as tx:
        found = removals.named(tx, product.id)
        # Its steps may have joined another part of its run, or have gone with their delivery.
        successors = _of_same_class(tx, product) or {version: product}
        record = found[-1] if found else ProductRecord(*successors.popitem())
    return Outcome(record, same_data, change.warnings)


def _coming_with_run(deployment: Deployment, tx: Transaction, run: Run, product: Product) -> list[NamedFile]:
    """Name the files that a reinstated forecast brings: its own, and those that have waited for it."""
    current = Published.read(tx, run).current
    others = [other for other in current if other.id != product.id]
    own = {(file.name, file.sha256) for file in product.files}
    return [
        replace(file, change=FileChange.REINSTATED, product_id=product.id)
        if (file.name, file.sha256) in own
        else file
        for file in changed_files(deployment, tx, others, current, [run])
    ]


def related(tx: Transaction, missions: Missions, version: int, product: Product) -> list[Product]:
    """Return the other current products with the same data: made from it, it from them, or sharing a file."""
    found = products.sharing_files(tx, version)
    for type_ in dict.fromkeys([product.type, *missions.mission_of(product.mission).types]):
        if type_ == product.type or _are_copies(missions, product, type_):
            found |= _of_same_generation(tx, product, type_)
    return [other for other in found.values() if _has_same_data(missions, product, other)]


def warnings_for_delivery(tx: Transaction, delivery: int) -> Iterator[str]:
    """Yield a warning for each delivered product that is removed, corrected, or has a withdrawn file."""
    if delivery_withdrawals.of(tx, delivery):
        return
    brought = {product.id: product for product in products.brought_whole(tx, delivery).values()}
    withdrawals = removals.withdrawn(tx) if brought else []
    for product in brought.values():
        if removal := removals.of(tx, product.id):
            remedy = f" If it is good, an operator can run `auxstage reinstate {product.id}`."
            can_return = removal.how == "withdrawn" and not removal.delivery
            yield f"{product.name} is {removal.how}, and stays so.{remedy if can_return else ''}"
            continue
        if corrections := publication.corrections_of(tx, product):
            cause = publication.describe_corrections(tx, corrections)
            yield f"{product.name} is not used as it came: {cause}"
        for other in withdrawals:
            if shared := [file.name for file in product.files if file in other.product.files]:
                yield (
                    f"{product.name} holds {shared[0]}, as does the withdrawn {other.product.name}."
                    " If that file is bad, withdraw this product too."
                )


def _expiry_of(tx: Transaction, name: str) -> Removal | None:
    removal = lookup.find_record(tx, name).removal
    return removal if removal and removal.how == "expired" else None


def _withdraw_expired(
    deployment: Deployment, tx: Transaction, expiry: Removal, actor: str, reason: str
) -> Outcome:
    """Withdraw an expired product from the campaigns that are or were given it. Refuse if there are none."""
    product = expiry.product
    if known := campaign_reports.withdrawal_of_expired(tx, expiry):
        raise ConflictError(
            f"{product.name} was withdrawn at {format_time(known.at)} by {known.actor} ({known.reason})."
            " `auxstage campaign show` says whether a campaign is still given it."
        )
    if not (touched := campaign_reports.product_withdrawn(deployment, tx, product, actor, reason)):
        raise ConflictError(lookup.removal_message(expiry))
    _audit(tx, actor, _WITHDRAW, product, reason, [])
    return _outcome_for_campaigns(expiry, touched)


def _outcome_for_campaigns(expiry: Removal, touched: list[Campaign]) -> Outcome:
    warning = f"{expiry.product.name} stays expired in operations, so this changes only campaigns."
    return Outcome(
        ProductRecord(expiry.version, expiry.product, expiry),
        [],
        [warning, *campaign_reports.warnings_on(touched)],
        [campaign.name for campaign in touched],
    )


def _remedy(tx: Transaction, product: Product, number: int) -> str:
    """Say how to get a product out of baseline `number`, so that it can be withdrawn."""
    active = baselines.active_members(tx, product.mission, baselines.get(tx, number).change).values()
    if not (held := [member for member in active if member.id == product.id]):
        return f"First call that off with `auxstage baseline cancel {number}`."
    verb = "Remove" if held[0].kind is Kind.SEMI_STATIC else "Unpin"
    return (
        f"{verb} it first with `auxstage baseline remove {product.id}`, or roll back with"
        " `auxstage baseline rollback`."
    )


def _of_same_generation(tx: Transaction, product: Product, type_: str) -> dict[int, Product]:
    """Return the current products of a type that have the generation time of `product` and overlap it."""
    wanted = products.Search(mission=product.mission, type=type_, generated_at=product.generated_at)
    return {
        version: other for version, other in products.search(tx, wanted).items() if _overlap(product, other)
    }


def _of_same_class(tx: Transaction, product: Product) -> dict[int, Product]:
    found = _of_same_generation(tx, product, product.type)
    return {
        n: other
        for n, other in found.items()
        if other.file_class == product.file_class and _is_of_run(product, other)
    }


def _is_of_run(product: Product, other: Product) -> bool:
    """Return whether two forecasts of one analysis time have the same origin."""
    return origin.agree(product.origin or origin.UNKNOWN, other.origin or origin.UNKNOWN)


def _overlap(one: Product, other: Product) -> bool:
    shared = min(one.span[1], other.span[1]) - max(one.span[0], other.span[0])
    # Days that touch share nothing, and runs that do share a step.
    return shared > 0 or one.span == other.span or (shared == 0 and one.kind is Kind.ASSEMBLED)


def _are_copies(missions: Missions, product: Product, type_: str) -> bool:
    """Return whether `type_` is the regridded form of the product's type, or the other way round."""
    copy_of = {name: it.regridded_as for name, it in missions.mission_of(product.mission).types.items()}
    return copy_of.get(product.type) == type_ or copy_of.get(type_) == product.type


def _has_same_data(missions: Missions, product: Product, other: Product) -> bool:
    """Return whether two products share a file, are one run in two classes, or are copy and original."""
    if other.id == product.id or other.mission != product.mission:
        return False
    if not set(product.files).isdisjoint(other.files):
        return True
    if other.generated_at != product.generated_at or not _overlap(product, other):
        return False
    if other.type == product.type:
        return other.kind is product.kind is Kind.ASSEMBLED and _is_of_run(product, other)
    return _are_copies(missions, product, other.type)


def _audit(
    tx: Transaction,
    actor: str,
    action: str,
    product: Product,
    reason: str,
    same_data: list[Product],
    named: list[NamedFile] | None = None,
) -> None:
    """Record a withdrawal or a reinstatement. Unless `named`, its files are those of the product."""
    if named is None:
        change = FileChange.WITHDRAWN if action == _WITHDRAW else FileChange.REINSTATED
        named = named_files.of_products(change, [product])
    details = {"id": product.id, "mission": product.mission, "type": product.type}
    related_names = [other.name for other in same_data]
    audit.record(tx, actor, action, product.name, reason, {**details, "related": related_names}, files=named)
