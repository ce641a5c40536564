"""Expire products as the packs say, and then have their bytes purged."""

import logging
import re
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

from auxstage.campaigns import kept_files
from auxstage.catalog import audit, baselines, expiry, forecasts, idle_files, named_files, products, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.catalog.previews import UNCONDITIONAL, Seen, digest_of
from auxstage.deployment import clock
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError
from auxstage.forecasts import lost_runs
from auxstage.forecasts.run_record import OFFLINE
from auxstage.lifecycle import job_records
from auxstage.lifecycle.edited_retention import patient_policy
from auxstage.lifecycle.purge import SCHEDULE, Purged, purge
from auxstage.lifecycle.retention_plan import (
    RetentionDecision,
    RetentionPolicy,
    StoredVersion,
    plan_retention,
    policy_of,
)
from auxstage.missions.packs import Mission
from auxstage.selection.products import Kind, Product

log = logging.getLogger(__name__)

# Readers wait for a write.
_BATCH = 10
# What is left after so many clashes with other writes waits for the next pass.
_ATTEMPTS = 5


@dataclass(frozen=True)
class Report:
    """What one pass of retention did, or would do."""

    at: datetime
    expired: list[RetentionDecision]
    """The products that have expired, wholly or but for some steps."""
    kept: list[RetentionDecision]
    """The products that are old enough, but are needed, wholly or in some steps, or by campaigns."""
    purged: Purged
    job_records: int = 0
    """How many records of jobs went."""
    job_records_below: int = 0
    """The records that were due are those below this number."""
    entry: int | None = None
    """The audit entry that sums up an operator's pass, if that did anything."""

    @property
    def files(self) -> list[NamedFile]:
        """Name the files that are deleted, and then those that expire."""
        return [*self.purged.named, *(file for decision in self.expired for file in _named(decision))]

    @property
    def digest(self) -> str:
        """Return the digest by which a dry run is confirmed.

        At a busy site more job records come due every second. So it does not cover them, but says where those
        of the dry run end.
        """
        ids = {decision.stored.product.id for decision in self.expired}
        return f"{digest_of(ids, named_files.facts_of(self.files))}-{self.job_records_below}"


def periodic_pass(deployment: Deployment) -> Callable[[], None]:
    """Return a function to call every half minute, which applies retention whenever a pass is due."""
    every, last = deployment.settings.retention_every, None

    def when_due() -> None:
        nonlocal last
        with deployment.catalog.read() as tx:
            if not every or (last and tx.at - last < every) or clock.holds_deletion(deployment.catalog):
                return
            last = tx.at
        done = apply(deployment, SCHEDULE)
        if done.expired or done.purged.size:
            log.info("retention: %d products expired, %d bytes freed", len(done.expired), done.purged.size)

    def make_due() -> None:
        nonlocal last
        last = None

    # A failover may have lost the record of what the last pass deleted.
    deployment.catalog.on_new_epoch(make_due)
    return when_due


def apply(deployment: Deployment, actor: str, *, dry_run: bool = False, seen: Seen = UNCONDITIONAL) -> Report:
    """Expire what is due under the packs in force, and delete the bytes that nothing needs.

    It is safe to repeat, to interrupt, and to run beside deliveries and other passes. While the clock is in
    doubt, only a dry run is possible, and any other raises `ConflictError`.

    If a dry run was `seen`, raise `MovedError` unless the same files are due. The pass then keeps to those,
    whatever comes due while it works.
    """
    if not dry_run and (found := clock.read_status(deployment.catalog)).holds_deletion:
        raise ConflictError(found.summary)
    only, below = None, job_records.due_below(deployment)
    if seen.digests is not None:
        below = min(below, seen_below := _job_records_seen(seen))
        due = _one_pass(deployment, actor, True, None, below)
        seen.check(replace(due, job_records_below=seen_below).digest)
        only = set(due.files)
    report = _one_pass(deployment, actor, dry_run, only, below)
    report = replace(report, kept=report.kept + _kept_for_campaigns(deployment, report.expired))
    if dry_run or actor == SCHEDULE or not (report.files or report.job_records):
        return report
    with deployment.catalog.write() as tx:
        return replace(report, entry=_audit_pass(tx, actor, report))


def _job_records_seen(seen: Seen) -> int:
    """Return the number at which the job records of a confirmed dry run end. See `Report.digest`."""
    found = (re.fullmatch(r"\w+-([0-9]{1,18})", digest) for digest in seen.digests or ())
    return min((int(match[1]) for match in found if match), default=0)


def _one_pass(
    deployment: Deployment, actor: str, dry_run: bool, only: Container[NamedFile] | None, below: int
) -> Report:
    decisions: list[RetentionDecision] = []
    for mission in deployment.current_missions().by_name.values():
        for type_, declared in mission.types.items():
            for file_class in declared.retention:
                decisions += _expire(deployment, mission, type_, file_class, actor, dry_run, only)
    purged = purge(deployment, dry_run=dry_run, actor=actor, only=only)
    records = job_records.expire(deployment, dry_run=dry_run, below=below)
    expired = [decision for decision in decisions if decision.expiring]
    kept = [decision for decision in decisions if decision.remainder]
    with deployment.catalog.read() as tx:
        return Report(tx.at, expired, kept, purged, records, below)


def _audit_pass(tx: Transaction, actor: str, report: Report) -> int:
    """Sum up an operator's pass in one entry. Each of its writes has made an entry of its own."""
    details = {
        "expired_products": len(report.expired),
        "deleted_files": report.purged.files,
        "deleted_deliveries": report.purged.deliveries,
        "freed_bytes": report.purged.size,
        "deleted_job_records": report.job_records,
    }
    return audit.record(tx, actor, "retention.run", "A pass on request", None, details, files=report.files)


def _kept_for_campaigns(
    deployment: Deployment, decisions: Sequence[RetentionDecision]
) -> list[RetentionDecision]:
    """Return what has left operations or does so by these decisions, and whose bytes stay for a campaign."""
    kept = kept_files.kept_versions(deployment, {it.stored.version: it.expiring for it in decisions})
    return [
        RetentionDecision(
            StoredVersion(version, product, product.generated_at),
            f"Only its bytes stay, for campaign {' and '.join(sorted(names))}.",
            product,
        )
        for version, (product, names) in sorted(kept.items())
    ]


def _expire(
    deployment: Deployment,
    mission: Mission,
    type_: str,
    file_class: str,
    actor: str,
    dry_run: bool,
    only: Container[NamedFile] | None,
) -> list[RetentionDecision]:
    """Expire the due products of a type and class in small writes, deciding anew if a write interferes."""
    done: dict[str, RetentionDecision] = {}
    for _ in range(_ATTEMPTS):
        with deployment.catalog.read() as tx:
            policy = patient_policy(deployment, tx, mission, type_, file_class) if actor == SCHEDULE else None
            decisions, decided_at = list(decide(tx, mission, type_, file_class, policy)), tx.at
        if dry_run:
            return decisions
        due = [
            decision
            for decision in decisions
            if decision.expiring and (only is None or all(file in only for file in _named(decision)))
        ]
        while due:
            with deployment.catalog.write() as tx:
                if _is_stale(tx, due[:_BATCH], decided_at):
                    break
                for decision in due[:_BATCH]:
                    _carry_out(tx, decision, actor)
                    done[decision.stored.product.id] = decision
                due, decided_at = due[_BATCH:], tx.at
        if not due:
            break
    kept = [
        decision for decision in decisions if not decision.expiring and decision.stored.product.id not in done
    ]
    return [*done.values(), *kept]


def decide(
    tx: Transaction, mission: Mission, type_: str, file_class: str, policy: RetentionPolicy | None = None
) -> Iterator[RetentionDecision]:
    """Return the decisions on a type and class, by the mission's policy or another. It changes nothing."""
    arrivals = expiry.arrivals(tx, products.Search(mission=mission.name, type=type_, file_class=file_class))
    versions = [
        StoredVersion(version, product, arrivals[version])
        for version, product in products.by_version(tx, arrivals).items()
    ]
    withdrawals = [
        removal
        for removal in removals.withdrawn(tx)
        if (removal.product.mission, removal.product.type) == (mission.name, type_)
    ]
    versions += [
        StoredVersion(removal.version, removal.product, removal.at, is_withdrawn=True)
        for removal in withdrawals
        if removal.product.file_class == file_class and not removal.product.files[0].url
    ]
    offline = mission.forecast.offline_class if mission.forecast else OFFLINE
    return plan_retention(
        versions,
        policy or policy_of(mission, type_, file_class),
        tx.at,
        baseline_of=partial(_baseline_of, tx),
        missing_of=partial(lost_runs.uncovered_times, tx, mission, type_, offline),
        withdrawn_offline=[
            removal.product
            for removal in withdrawals
            if removal.product.file_class == offline and not removal.delivery
        ],
    )


def _baseline_of(tx: Transaction, product: Product) -> int | None:
    return max((number for number, _ in baselines.holders(tx, product.id)), default=None)


def _is_stale(tx: Transaction, decisions: Sequence[RetentionDecision], decided_at: datetime) -> bool:
    """Return whether something has happened since `decided_at` that could change these decisions.

    A product becomes needed only when another of its type ends, it is reinstated, or a baseline takes it.
    """
    first = decisions[0].stored.product
    if expiry.any_ended_since(tx, first.mission, first.type, decided_at):
        return True
    withdrawn = {stored.version for decision in decisions if (stored := decision.stored).is_withdrawn}
    if withdrawn and not withdrawn <= set(removals.withdrawn_versions(tx)):
        return True
    return any(_baseline_of(tx, decision.stored.product) for decision in decisions)


def _carry_out(tx: Transaction, decision: RetentionDecision, actor: str) -> None:
    version, product, _, is_withdrawn = decision.stored
    reason = decision.cause
    if is_withdrawn:
        products.note_end(tx, version, "expired", actor, reason)
    else:
        products.end(tx, product.id, "expired", actor, reason)
    if decision.remainder:
        products.publish(tx, decision.remainder)
    if product.kind is Kind.ASSEMBLED:
        idle_files.release_parts(tx, forecasts.run_of(tx, product), product.type)
    remainder = decision.remainder.name if decision.remainder else None
    details = {"id": product.id, "mission": product.mission, "type": product.type, "remainder": remainder}
    audit.record(tx, actor, "product.expire", product.name, reason, details, files=_named(decision))


def _named(decision: RetentionDecision) -> list[NamedFile]:
    return [NamedFile.of(FileChange.EXPIRED, file, decision.stored.product.id) for file in decision.expiring]
