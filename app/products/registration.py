"""Register products that are kept elsewhere, all or none. Their urls are never opened."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from auxstage.baselines.automatic import Activated, activate_registered
from auxstage.catalog import audit, baselines, kinds, products, registrations
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.catalog.registrations import Batch
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.products import token_scope
from auxstage.products.entries import RegistrationEntry
from auxstage.products.registration_plan import RegistrationPlan, is_replaced_by, plan
from auxstage.products.registration_warnings import summarise, warnings_about
from auxstage.selection.products import Kind, Product


@dataclass(frozen=True)
class RegistrationResult:
    """What one call has registered."""

    products: list[Product]
    """One for each entry."""
    added: int
    corrected: int
    known: int
    baselines: list[int]
    """The baselines that it made: one for each mission that had something to activate."""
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
    """Add the entries to the catalog in one transaction, and activate their tables if asked to.

    With `force`, an entry counts even if it brings back what was corrected.
    """
    if force and not reason:
        raise QueryError("force needs a reason, for the audit trail. Give one.")
    names = sorted({entry.file.name for entry in entries})
    subject = names[0] if len(names) == 1 else f"{len(entries):,} products"
    # Readers wait for a write, so the plan is made before it, and again only if another write bears on it.
    with deployment.catalog.read() as tx:
        known, missions = registrations.versions_named(tx, names), deployment.packs.at(tx)
        token_scope.check_registration(tx, actor, entries, missions)
    changes_seen = len(known) + sum(version.ended_as is not None for version in known)
    planned = plan(entries, known, force=force)
    entry_warnings = list(warnings_about(entries, missions, tx.at))
    batch, types = Batch(planned.new), Counter(entry.type for entry in entries)
    activated = Activated(set(), [], [])
    with deployment.catalog.write() as tx:
        if registrations.changes_to(tx, names) != changes_seen:
            planned = plan(entries, registrations.versions_named(tx, names), force=force)
            batch = Batch(planned.new)
        _write(tx, planned, batch)
        for declared in {(entry.mission, entry.type, entry.kind) for entry in entries}:
            kinds.align(tx, *declared)
        fates = Counter(outcome.fate for outcome in planned.outcomes)
        counts = {fate: fates[fate] for fate in ("added", "corrected", "known")}
        details: dict[str, object] = {**counts, "types": types}
        if force:
            details["force"] = True
        audit.record(tx, actor, "products.register", subject, reason, details, files=_named(planned))
        if activate:
            tables = products.by_version(tx, _current_tables(planned))
            activated = activate_registered(tx, missions, tables, actor, reason or f"Registered {subject}")
    about_new_entries = [
        (entry, text)
        for entry, text in entry_warnings
        if planned.outcomes[entry.position - 1].fate != "known"
    ]
    warnings = [
        *(outcome.warning for outcome in planned.outcomes if outcome.warning),
        *activated.warnings,
        *summarise([*planned.warnings, *about_new_entries]),
    ]
    listed = [
        replace(version.product, is_candidate=False)
        if version.number in activated.versions
        else version.product
        for _, version, _ in planned.outcomes
    ]
    return RegistrationResult(listed, **counts, baselines=activated.baselines, warnings=warnings)


def supersede_registration(tx: Transaction, stored: Product) -> None:
    """End the registration of a product that the service now stores itself."""
    same_name = registrations.versions_named(tx, [stored.name])
    registrations.supersede(
        tx, [version.number for version in same_name if is_replaced_by(version.product, stored)]
    )


def _write(tx: Transaction, planned: RegistrationPlan, batch: Batch) -> None:
    """End the versions that are corrected, but for tables that a baseline needs, and add the new ones."""
    ending = [
        version.number
        for version in planned.replaced
        if version.product.kind is not Kind.SEMI_STATIC
        or not baselines.holds_or_will_hold(tx, version.number)
    ]
    registrations.supersede(tx, ending)
    registrations.add(tx, batch)


def _named(planned: RegistrationPlan) -> list[NamedFile]:
    """Name the files of the entries that were not known already."""
    changes = {"added": FileChange.REGISTERED, "corrected": FileChange.CORRECTED}
    return [
        NamedFile.of(changes[fate], version.product.files[0], version.product.id)
        for fate, version, _ in planned.outcomes
        if fate in changes
    ]


def _current_tables(planned: RegistrationPlan) -> set[int]:
    """Return the versions of the entries' tables, without those that are corrected or withdrawn."""
    tables = {
        version.number
        for _, version, warning in planned.outcomes
        if version.product.kind is Kind.SEMI_STATIC and not (warning or version.ended_as)
    }
    return tables - {version.number for version in planned.replaced}
