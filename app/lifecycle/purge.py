"""Delete the bytes that nothing needs any more. Their record stays.

A file is first marked as purged, then deleted, and only then stops being idle, so whatever a crash
interrupts is finished by the next pass.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial

from auxstage.catalog import deliveries, idle_files
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery, State
from auxstage.catalog.forecasts import Run
from auxstage.catalog.idle_files import IdleFile
from auxstage.converters.met.content import Content
from auxstage.converters.names import read_name
from auxstage.deployment.deployment import Deployment
from auxstage.forecasts.run_plan import HOUR
from auxstage.forecasts.run_record import NEAR_REAL_TIME, OFFLINE, Published
from auxstage.selection.times import OPEN_START
from auxstage.storage.store import delivery_key, file_key

# Readers wait for a write.
_BATCH = 50


@dataclass(frozen=True)
class Purged:
    files: int
    deliveries: int
    size: int


def purge(deployment: Deployment, *, dry_run: bool) -> Purged:
    with deployment.catalog.read() as tx:
        horizon, raw_horizon = _horizon(tx, deployment), _before(tx.at, deployment.settings.keep_raw)
        numbers = idle_files.since(tx, horizon)
    doomed: list[IdleFile] = []
    for batch in _batches(numbers):
        with deployment.catalog.read() as tx:
            found, for_good = _unneeded(tx, deployment, batch)
        if not dry_run:
            with deployment.catalog.write() as tx:
                found = _mark(tx, horizon, found)
                idle_files.clear_idle(tx, horizon, for_good)
        doomed += found
    with deployment.catalog.read() as tx:
        spent = {delivery.number: delivery for delivery in deliveries.purgeable(tx, raw_horizon)}
        gone = {idle.number for idle in doomed}
        for batch in _batches(sorted(gone) if dry_run else []):
            spent |= {d.number: d for d, since in _emptied(tx, batch, gone) if since <= raw_horizon}
    size = deployment.store.space_of([*map(_key, doomed), *(delivery_key(d.id) for d in spent.values())])
    if not dry_run:
        for batch in _batches(sorted(gone)):
            _delete_files(deployment, horizon, batch)
        for batch in _batches(list(spent)):
            _delete_deliveries(deployment, [spent[number] for number in batch])
    return Purged(len(doomed), len(spent), size)


def _horizon(tx: Transaction, deployment: Deployment) -> datetime:
    """A delivery at work may yet publish any file that was touched after it arrived."""
    at_work = (delivery.received_at - timedelta.resolution for delivery in deliveries.unfinished(tx))
    return min([_before(tx.at, deployment.settings.expiry_grace), *at_work])


def _before(moment: datetime, length: timedelta) -> datetime:
    return moment - min(length, moment - OPEN_START)


def _unneeded(
    tx: Transaction, deployment: Deployment, numbers: Sequence[int]
) -> tuple[list[IdleFile], set[int]]:
    """Those that can go, and those that stay until the end of some product makes them idle again."""
    for_good, reserved = idle_files.in_use(tx, numbers), idle_files.restorable(tx, numbers)
    runs, found = idle_files.runs_of(tx, numbers), []
    published = cache(partial(Published.read, tx))
    for idle in idle_files.read(tx, set(numbers) - for_good - reserved):
        if (run := runs.get(idle.number)) and not idle.is_purged:
            part, mission = Content.from_json(idle.details), deployment.own_missions.by_name.get(run.mission)
            if not mission or (lifetime := mission.types[part.type].retention.get(NEAR_REAL_TIME)) is None:
                for_good.add(idle.number)
                continue
            age = tx.at - max(run.analysis, idle.stored_at)
            wanted = {step * HOUR for step in mission.forecast.offline_steps} if mission.forecast else set()
            is_for_offline = not part.steps or part.steps[0] in wanted
            if age - deployment.settings.expiry_grace < lifetime or (
                is_for_offline and published(run).awaits_offline_file(part.type)
            ):
                continue
        elif not idle.is_purged and _is_displaced(idle, published):
            continue
        found.append(idle)
    return found, for_good


def _is_displaced(idle: IdleFile, published: Callable[[Run], Published]) -> bool:
    """Such an OFFL file may be the only copy of its other steps."""
    name = read_name(idle.file.name)
    if not name or name.file_class != OFFLINE:
        return False
    return any(it.type == name.type for it in published(Run(name.mission, name.generated_at)).displaced)


def _mark(tx: Transaction, horizon: datetime, found: Sequence[IdleFile]) -> list[IdleFile]:
    """Those that are still unneeded, now that nothing else can write."""
    numbers = set(idle_files.since(tx, horizon, [idle.number for idle in found]))
    numbers -= idle_files.in_use(tx, numbers) | idle_files.restorable(tx, numbers)
    new = {idle.number: idle for idle in found if idle.number in numbers and not idle.is_purged}
    idle_files.mark_purged(tx, list(new))
    for number, run in idle_files.runs_of(tx, list(new)).items():
        part = Content.from_json(new[number].details)
        idle_files.stop_waiting(tx, run, NEAR_REAL_TIME, part.type, part.steps[0] if part.steps else None)
    for delivery, since in _emptied(tx, list(new), set()):
        deliveries.mark_purgeable(tx, delivery.number, since)
    return [idle for idle in found if idle.number in numbers]


def _emptied(tx: Transaction, numbers: Sequence[int], gone: set[int]) -> Iterator[tuple[Delivery, datetime]]:
    """A file that is kept as it came is often a second name for its delivery, and frees nothing alone."""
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


def _delete_deliveries(deployment: Deployment, spent: Sequence[Delivery]) -> None:
    deployment.store.delete(*(delivery_key(delivery.id) for delivery in spent))
    with deployment.catalog.write() as tx:
        deliveries.unmark_purgeable(tx, [delivery.number for delivery in spent])


def _key(idle: IdleFile) -> str:
    return file_key(idle.file.sha256 or "", idle.file.name)


def _batches(numbers: Sequence[int]) -> Iterator[Sequence[int]]:
    return (numbers[start : start + _BATCH] for start in range(0, len(numbers), _BATCH))
