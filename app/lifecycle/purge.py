"""Delete the bytes that nothing needs any more. Their record stays.

A file is *idle* while no current product is known to need it. It is first marked as purged, then deleted, and
only then stops being idle, so the next pass finishes whatever a crash interrupts.
"""

from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cache

from auxstage.campaigns.kept_files import kept_for_campaigns
from auxstage.catalog import audit, deliveries, files, forecasts, idle_files, products, shortened_files
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery, State
from auxstage.catalog.forecasts import Run
from auxstage.catalog.idle_files import IdleFile
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.converters.met.content import Content
from auxstage.deployment.deployment import Deployment
from auxstage.forecasts.run_plan import HOUR
from auxstage.forecasts.run_record import Classes, Published
from auxstage.lifecycle.corrected_files import kept_for_undoing
from auxstage.missions.packs import Mission, Missions
from auxstage.selection.products import Kind
from auxstage.selection.times import OPEN_START
from auxstage.storage.store import delivery_key, file_key

SCHEDULE = "retention"
"""The actor of a scheduled pass."""

# Readers wait for a write.
_BATCH = 50


@dataclass(frozen=True)
class Purged:
    """How many files and deliveries a purge deletes, and how many bytes that frees."""

    files: int
    deliveries: int
    size: int
    named: list[NamedFile] = field(default_factory=list, compare=False)
    """The files, and then the deliveries."""


def purge(
    deployment: Deployment, *, dry_run: bool, actor: str = SCHEDULE, only: Container[NamedFile] | None = None
) -> Purged:
    """Delete the stored files that nothing needs, and the original bytes of deliveries that are done with.

    With `only`, all that it does not name waits for a later pass.
    """
    with deployment.catalog.read() as tx:
        horizon, raw_horizon = _horizon(tx, deployment), _before(tx.at, deployment.settings.keep_raw)
        numbers = idle_files.since(tx, horizon)
    to_delete: list[IdleFile] = []
    names: dict[int, NamedFile] = {}
    for batch in _batches(numbers):
        with deployment.catalog.read() as tx:
            unneeded, not_idle = _sort_out(tx, deployment, batch)
            named = idle_files.named_as_deleted(tx, unneeded)
        names.update(zip((idle.number for idle in unneeded), named, strict=True))
        unneeded = [idle for idle in unneeded if only is None or names[idle.number] in only]
        if not dry_run:
            with deployment.catalog.write() as tx:
                unneeded = _mark(tx, deployment, horizon, unneeded, actor)
                idle_files.clear_idle(tx, horizon, not_idle)
        to_delete += unneeded
    gone = {idle.number for idle in to_delete}
    with deployment.catalog.read() as tx:
        purgeable = {delivery.number: delivery for delivery in deliveries.purgeable(tx, raw_horizon)}
        if dry_run:
            # A real pass has marked these deliveries as purgeable by now.
            for batch in _batches(sorted(gone)):
                emptied = _emptied_deliveries(tx, batch, gone)
                purgeable |= {
                    delivery.number: delivery for delivery, since in emptied if since <= raw_horizon
                }
    raw = {number: delivery.named(FileChange.RAW_DELETED) for number, delivery in sorted(purgeable.items())}
    purgeable = {number: purgeable[number] for number in raw if only is None or raw[number] in only}
    keys = [*map(_key, to_delete), *(delivery_key(delivery.id) for delivery in purgeable.values())]
    size = deployment.store.space_of(keys)
    if keys and not dry_run:
        # Or a failover could bring back what needs these bytes. But a full store must not hold them back.
        with suppress(OSError):
            deployment.catalog.secure_writes()
        for batch in _batches(sorted(gone)):
            _delete_files(deployment, horizon, batch)
        for batch in _batches(list(purgeable)):
            _delete_deliveries(deployment, [purgeable[number] for number in batch], actor)
    named = [*(names[idle.number] for idle in to_delete), *(raw[number] for number in purgeable)]
    return Purged(len(to_delete), len(purgeable), size, named)


def _horizon(tx: Transaction, deployment: Deployment) -> datetime:
    """Return the time since which a file must have been idle to be deleted.

    An unfinished delivery may yet publish any file that was touched after it arrived.
    """
    unfinished = (delivery.received_at - timedelta.resolution for delivery in deliveries.unfinished(tx))
    return min([_before(tx.at, deployment.settings.expiry_grace), *unfinished])


def _before(moment: datetime, length: timedelta) -> datetime:
    return moment - min(length, moment - OPEN_START)


def _sort_out(
    tx: Transaction, deployment: Deployment, numbers: Sequence[int]
) -> tuple[list[IdleFile], set[int]]:
    """Return the idle files that can go, and the numbers of those that need no further look.

    The first case that fits counts. A file that stays for now is looked at again in the next pass.

        a current product has it                       no further look, until that product ends
        a shortened copy of a file that is kept        no further look, until that is purged
        a rollback or reinstatement can bring it back  stays for now
        an interrupted pass has marked it as purged    goes
        withdrawing a recent correction would need it  stays for now
        a campaign can be given it                     stays for now
        a forecast part, of a type kept for ever       no further look
        a forecast part that is young, or that an
            OFFL file is still to be made of           stays for now
        a displaced OFFL file                          stays for now
        any other                                      goes
    """
    not_idle, restorable = idle_files.in_use(tx, numbers), idle_files.restorable(tx, numbers)
    not_idle |= shortened_files.with_source(tx, numbers)
    missions, runs_of_parts = deployment.packs.at(tx), idle_files.runs_of(tx, numbers)
    published = cache(lambda run: Published.read(tx, run, missions.by_name.get(run.mission)))
    unneeded = []
    for idle in idle_files.read(tx, set(numbers) - not_idle - restorable):
        if idle.is_purged:
            unneeded.append(idle)
        elif run := runs_of_parts.get(idle.number):
            part, mission = Content.from_json(idle.details), missions.by_name.get(run.mission)
            per_step = Classes.of(replace(run, origin=""), mission).per_step
            declared = mission.types.get(part.type) if mission and mission.forecast else None
            if not (mission and declared) or (lifetime := declared.retention.get(per_step)) is None:
                not_idle.add(idle.number)
                continue
            is_young = tx.at - max(run.analysis, idle.stored_at) - deployment.settings.expiry_grace < lifetime
            if not is_young and not (
                _is_for_offline(part, mission) and published(run).awaits_offline_file(part.type)
            ):
                unneeded.append(idle)
        elif not _is_displaced(tx, idle, missions, published):
            unneeded.append(idle)
    return _without_kept(tx, deployment, unneeded), not_idle


def _without_kept(tx: Transaction, deployment: Deployment, found: Sequence[IdleFile]) -> list[IdleFile]:
    """Return the files without those that are kept for a campaign, or to undo a correction or withdrawal."""
    kept = kept_for_undoing(tx, found, _before(tx.at, deployment.settings.keep_corrected))
    grace_start = _before(tx.at, deployment.settings.expiry_grace)
    kept |= kept_for_campaigns(deployment, tx, [idle.number for idle in found], grace_start)
    return [idle for idle in found if idle.is_purged or idle.number not in kept]


def _is_for_offline(part: Content, mission: Mission) -> bool:
    """Return whether a part is one of the offline steps, or the orography, which has no step."""
    offline_steps = mission.forecast.offline_steps if mission.forecast else ()
    return not part.steps or part.steps[0] in {hours * HOUR for hours in offline_steps}


def _is_displaced(
    tx: Transaction, idle: IdleFile, missions: Missions, published: Callable[[Run], Published]
) -> bool:
    """Return whether it is an OFFL file that a late step has ended. It may be the only copy of its steps."""
    holders = products.by_version(tx, files.versions_holding(tx, idle.file.sha256, idle.file.name)).values()
    if not (holder := next((each for each in holders if each.kind is Kind.ASSEMBLED), None)):
        return False
    run = forecasts.run_of(tx, holder)
    if run.origin or holder.file_class == Classes.of(run, missions.by_name.get(run.mission)).per_step:
        return False
    # By its own class, which the packs may have renamed or dropped since.
    of_run = replace(published(run), classes=Classes(offline=holder.file_class))
    return any(product.type == holder.type for product in of_run.displaced)


def _mark(
    tx: Transaction, deployment: Deployment, horizon: datetime, found: Sequence[IdleFile], actor: str
) -> list[IdleFile]:
    """Mark as purged, and return, the files that are still unneeded now that nothing else can write."""
    found, missions = _without_kept(tx, deployment, found), deployment.packs.at(tx)
    numbers = set(idle_files.since(tx, horizon, [idle.number for idle in found]))
    numbers -= idle_files.in_use(tx, numbers) | idle_files.restorable(tx, numbers)
    new = {idle.number: idle for idle in found if idle.number in numbers and not idle.is_purged}
    idle_files.mark_purged(tx, list(new))
    _audit(tx, actor, "Nothing needs them any more.", idle_files.named_as_deleted(tx, list(new.values())))
    for number, run in idle_files.runs_of(tx, list(new)).items():
        part = Content.from_json(new[number].details)
        per_step = Classes.of(run, missions.by_name.get(run.mission)).per_step
        idle_files.stop_waiting(tx, run, per_step, part.type, part.steps[0] if part.steps else None)
    for delivery, since in _emptied_deliveries(tx, list(new), set()):
        deliveries.mark_purgeable(tx, delivery.number, since)
    return [idle for idle in found if idle.number in numbers]


def _emptied_deliveries(
    tx: Transaction, numbers: Sequence[int], gone: set[int]
) -> Iterator[tuple[Delivery, datetime]]:
    """Yield the deliveries of which nothing is left without these files, each with its time of conversion.

    A file that is kept as it came is often a second name for its delivery, so deleting it alone frees
    nothing.
    """
    for number in idle_files.emptied_deliveries(tx, numbers, gone):
        delivery = deliveries.by_number(tx, number)
        if delivery.state is State.DONE and delivery.converted_at:
            yield delivery, delivery.converted_at


def _delete_files(deployment: Deployment, horizon: datetime, numbers: Sequence[int]) -> None:
    # Within a write, since a delivery that has claimed one meanwhile is about to store it again.
    with deployment.store.deleting() as delete, deployment.catalog.write() as tx:
        untouched = idle_files.read(tx, idle_files.since(tx, horizon, numbers))
        keys = {idle.number: _key(idle) for idle in untouched if idle.is_purged}
        delete(keys.values())
    with deployment.catalog.write() as tx:
        idle_files.clear_idle(tx, horizon, list(keys))


def _delete_deliveries(deployment: Deployment, purgeable: Sequence[Delivery], actor: str) -> None:
    deployment.store.delete(*(delivery_key(delivery.id) for delivery in purgeable))
    with deployment.catalog.write() as tx:
        # Another pass may have deleted some, and has then said so.
        numbers = idle_files.still_purgeable(tx, [delivery.number for delivery in purgeable])
        deliveries.unmark_purgeable(tx, list(numbers))
        named = [it.named(FileChange.RAW_DELETED) for it in purgeable if it.number in numbers]
        _audit(tx, actor, "The deliveries' own bytes have been kept for long enough.", named)


def _audit(tx: Transaction, actor: str, reason: str, named: Sequence[NamedFile]) -> None:
    if named:
        subject = named[0].name if len(named) == 1 else f"{len(named)} files"
        audit.record(tx, actor, "retention.delete", subject, reason, {}, files=named)


def _key(idle: IdleFile) -> str:
    return file_key(idle.file.sha256 or "", idle.file.name)


def _batches(numbers: Sequence[int]) -> Iterator[Sequence[int]]:
    return (numbers[start : start + _BATCH] for start in range(0, len(numbers), _BATCH))
