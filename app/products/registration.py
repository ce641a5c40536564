"""Register products that are kept elsewhere, all or none. Their urls are never opened."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from auxstage.baselines import activation
from auxstage.catalog import audit, baselines, products, registrations
from auxstage.catalog.database import Transaction
from auxstage.catalog.registrations import Batch
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.missions.packs import Missions
from auxstage.products.entries import RegistrationEntry
from auxstage.products.registration_plan import RegistrationPlan, is_replaced_by, plan
from auxstage.products.registration_warnings import summarise, warnings_about
from auxstage.selection.baselines import baseline_key
from auxstage.selection.products import Kind, Product


@dataclass(frozen=True)
class RegistrationResult:
    products: list[Product]
    """One for each entry."""
    added: int
    corrected: int
    known: int
    baselines: list[int]
    """Those that it made: one for each mission that had something to activate."""
    warnings: list[str]


def register(
    deployment: Deployment,
    entries: Sequence[RegistrationEntry],
    actor: str,
    reason: str | None,
    *,
    activate: bool,
    force: bool = False,
) -> RegistrationResult:
    """With `force`, an entry counts even if it brings back what was corrected."""
    if force and not reason:
        raise QueryError("force needs a reason, for the audit trail. Give one.")
    names = sorted({entry.file.name for entry in entries})
    # Readers wait for a write, so the plan is made before it, and again only if another write bears on it.
    with deployment.catalog.read() as tx:
        known = registrations.versions_named(tx, names)
    changes = len(known) + sum(version.ended_as is not None for version in known)
    planned = plan(entries, known, force=force)
    doubts = list(warnings_about(entries, deployment.own_missions, tx.at))
    batch, types = Batch(planned.new), Counter(entry.type for entry in entries)
    with deployment.catalog.write() as tx:
        if registrations.changes_to(tx, names) != changes:
            planned = plan(entries, registrations.versions_named(tx, names), force=force)
            batch = Batch(planned.new)
        _write(tx, planned, batch)
        fates = Counter(outcome.fate for outcome in planned.outcomes)
        counts = {fate: fates[fate] for fate in ("added", "corrected", "known")}
        subject = names[0] if len(names) == 1 else f"{len(entries):,} products"
        details = {**counts, "types": types, **({"force": True} if force else {})}
        audit.record(tx, actor, "products.register", subject, reason, details)
        warnings = [outcome.warning for outcome in planned.outcomes if outcome.warning]
        due = dict(_candidates(tx, deployment.own_missions, planned, warnings)) if activate else {}
        made = list(_activate(tx, deployment.own_missions, due, actor, reason or f"Registered {subject}"))
    new = (doubt for doubt in doubts if planned.outcomes[doubt[0].position - 1].fate != "known")
    warnings += summarise([*planned.warnings, *new])
    listed = [
        replace(version.product, is_candidate=False) if version.number in due else version.product
        for _, version, _ in planned.outcomes
    ]
    return RegistrationResult(listed, **counts, baselines=made, warnings=warnings)


def supersede_registration(tx: Transaction, stored: Product) -> None:
    """A product that the service now stores takes the place of its registration."""
    namesakes = registrations.versions_named(tx, [stored.name])
    registrations.supersede(tx, [v.number for v in namesakes if is_replaced_by(v.product, stored)])


def _write(tx: Transaction, planned: RegistrationPlan, batch: Batch) -> None:
    ending = [
        version.number
        for version in planned.replaced
        if version.product.kind is not Kind.SEMI_STATIC
        or not baselines.holds_or_will_hold(tx, version.number)
    ]
    registrations.supersede(tx, ending)
    registrations.add(tx, batch)


def _candidates(
    tx: Transaction, missions: Missions, planned: RegistrationPlan, warnings: list[str]
) -> Iterator[tuple[int, Product]]:
    """Only candidates are activated, so that registering again never undoes a rollback."""
    tables = {
        version.number
        for _, version, warning in planned.outcomes
        if version.product.kind is Kind.SEMI_STATIC and not (warning or version.ended_as)
    } - {version.number for version in planned.replaced}
    found = products.by_version(tx, tables)
    active = {
        number
        for name in {product.mission for product in found.values()}
        for number in baselines.active_members(tx, name, missions.named(name).modes)
    }
    for number, product in found.items():
        if product.is_candidate:
            yield number, product
        elif number not in active:
            warnings.append(
                f"{product.name} is not activated: another was chosen since."
                f" To go back to it, run `auxstage baseline activate {product.id}`."
            )


def _activate(
    tx: Transaction, missions: Missions, due: dict[int, Product], actor: str, reason: str
) -> Iterator[int]:
    first: dict[object, Product] = {}
    for product in due.values():
        if (rival := first.setdefault((product.mission, baseline_key(product)), product)) is not product:
            raise QueryError(
                f"{rival.name} and {product.name} have one type, class and validity start, so only one can"
                " be active. Register the other without activate."
            )
    for name in sorted({product.mission for product in due.values()}):
        its_own = {number: product for number, product in due.items() if product.mission == name}
        yield activation.activate(
            tx, activation.BaselineChange(missions.named(name), actor, reason), its_own
        ).number
