"""Expire products as the packs say, and then have their bytes purged."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from auxstage.catalog import audit, baselines, expiry, idle_files, products, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.forecasts import Run
from auxstage.deployment.deployment import Deployment
from auxstage.forecasts import lost_runs
from auxstage.forecasts.run_record import OFFLINE
from auxstage.lifecycle.purge import Purged, purge
from auxstage.lifecycle.retention_plan import RetentionDecision, StoredVersion, plan_retention, policy_of
from auxstage.missions.packs import Mission
from auxstage.selection.products import Kind, Product

log = logging.getLogger(__name__)

SCHEDULE = "retention"
"""The actor of a scheduled pass."""

# Readers wait for a write.
_BATCH = 10
# What is left after so many clashes with other writes waits for the next pass.
_ATTEMPTS = 5


@dataclass(frozen=True)
class Report:
    at: datetime
    expired: list[RetentionDecision]
    """Wholly, or but for some steps."""
    kept: list[RetentionDecision]
    """Old enough, but needed: wholly, or some steps."""
    purged: Purged


def periodic_pass(deployment: Deployment) -> Callable[[], None]:
    """To be called every half minute. It does its work when that is due."""
    every, last = deployment.settings.retention_every, None

    def when_due() -> None:
        nonlocal last
        with deployment.catalog.read() as tx:
            if not every or (last and tx.at - last < every):
                return
            last = tx.at
        done = apply(deployment, SCHEDULE)
        if done.expired or done.purged.size:
            log.info("retention: %d products expired, %d bytes freed", len(done.expired), done.purged.size)

    return when_due


def apply(deployment: Deployment, actor: str, *, dry_run: bool = False) -> Report:
    """Safe to repeat, to interrupt, and to run beside deliveries and other passes."""
    verdicts: list[RetentionDecision] = []
    for mission in deployment.own_missions.by_name.values():
        for type_, declared in mission.types.items():
            for file_class in declared.retention:
                verdicts += _expire(deployment, mission, type_, file_class, actor, dry_run)
    purged = purge(deployment, dry_run=dry_run)
    with deployment.catalog.read() as tx:
        return Report(
            tx.at, [v for v in verdicts if v.expiring], [v for v in verdicts if v.remainder], purged
        )


def _expire(
    deployment: Deployment, mission: Mission, type_: str, file_class: str, actor: str, dry_run: bool
) -> list[RetentionDecision]:
    done: dict[str, RetentionDecision] = {}
    for _ in range(_ATTEMPTS):
        with deployment.catalog.read() as tx:
            verdicts, seen = list(_judge(tx, mission, type_, file_class)), tx.at
        if dry_run:
            return verdicts
        due = [verdict for verdict in verdicts if verdict.expiring]
        while due:
            with deployment.catalog.write() as tx:
                if _is_stale(tx, due[:_BATCH], seen):
                    break
                for verdict in due[:_BATCH]:
                    _carry_out(tx, verdict, actor)
                    done[verdict.stored.product.id] = verdict
                due, seen = due[_BATCH:], tx.at
        if not due:
            break
    return [*done.values(), *(v for v in verdicts if not v.expiring and v.stored.product.id not in done)]


def _judge(tx: Transaction, mission: Mission, type_: str, file_class: str) -> Iterator[RetentionDecision]:
    arrivals = expiry.arrivals(tx, products.Search(mission=mission.name, type=type_, file_class=file_class))
    holdings = [
        StoredVersion(n, product, arrivals[n]) for n, product in products.by_version(tx, arrivals).items()
    ]
    out = [
        it for it in removals.withdrawn(tx) if (it.product.mission, it.product.type) == (mission.name, type_)
    ]
    holdings += [
        StoredVersion(it.version, it.product, it.at, is_withdrawn=True)
        for it in out
        if it.product.file_class == file_class and not it.product.files[0].url
    ]
    spoilt = [it.product for it in out if it.product.file_class == OFFLINE]
    terms, missing_of = (
        policy_of(mission, type_, file_class),
        partial(lost_runs.uncovered_times, tx, mission, type_, OFFLINE),
    )
    return plan_retention(holdings, terms, tx.at, partial(_baseline_of, tx), missing_of, spoilt)


def _baseline_of(tx: Transaction, product: Product) -> int | None:
    return max((number for number, _ in baselines.holders(tx, product.id)), default=None)


def _is_stale(tx: Transaction, verdicts: Sequence[RetentionDecision], seen: datetime) -> bool:
    """A product becomes needed only when another of its type ends, or a baseline takes it."""
    first = verdicts[0].stored.product
    if expiry.any_ended_since(tx, first.mission, first.type, seen):
        return True
    out = {holding.version for verdict in verdicts if (holding := verdict.stored).is_withdrawn}
    if out and not out <= set(removals.withdrawn_versions(tx)):
        return True
    return any(_baseline_of(tx, verdict.stored.product) for verdict in verdicts)


def _carry_out(tx: Transaction, verdict: RetentionDecision, actor: str) -> None:
    version, product, _, is_withdrawn = verdict.stored
    reason = verdict.cause
    if is_withdrawn:
        products.note_end(tx, version, "expired", actor, reason)
    else:
        products.end(tx, product.id, "expired", actor, reason)
    if verdict.remainder:
        products.publish(tx, verdict.remainder)
    if product.kind is Kind.ASSEMBLED:
        idle_files.release_parts(tx, Run(product.mission, product.generated_at), product.type)
    details = {"id": product.id, "mission": product.mission, "type": product.type}
    remainder = verdict.remainder.name if verdict.remainder else None
    audit.record(tx, actor, "product.expire", product.name, reason, {**details, "remainder": remainder})
