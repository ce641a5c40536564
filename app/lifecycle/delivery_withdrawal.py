"""Withdraw a delivery, so that the catalog selects as if it had never come, and reinstate it.

Products follow from the deliveries that count, so both only record the change and have that worked out anew.
A delivery's duplicates go and come with it, since repetition must not matter.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple, Self

from auxstage.baselines import withdrawn as baseline_changes
from auxstage.baselines.automatic import is_activation_withdrawn
from auxstage.campaigns import withdrawals as campaign_reports
from auxstage.catalog import (
    audit,
    baselines,
    deliveries,
    delivery_withdrawals,
    files,
    forecasts,
    products,
    pulls,
)
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery, State
from auxstage.catalog.delivery_withdrawals import DeliveryWithdrawal
from auxstage.catalog.forecasts import HeldStep, Run
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.catalog.pending_change import PendingChange
from auxstage.converters.met.content import Content, run_label, step_label
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError
from auxstage.forecasts import pulled_steps
from auxstage.forecasts.assembly import TO_BE_ASSEMBLED, Assembler, mark_for_assembly
from auxstage.forecasts.planned_files import changed_files
from auxstage.forecasts.run_plan import complete_steps
from auxstage.forecasts.run_record import Classes, Published, RunRecord
from auxstage.lifecycle import repeats
from auxstage.missions.packs import Mission, Missions
from auxstage.products import publication
from auxstage.selection.products import File, Kind, Product
from auxstage.selection.times import format_time
from auxstage.settings import LevelRule

_WITHDRAW, _REINSTATE = "delivery.withdraw", "delivery.reinstate"


@dataclass(frozen=True)
class DeliveryOutcome:
    """The result of withdrawing or reinstating a delivery."""

    delivery: Delivery
    gone: list[File]
    """The files that have left selection."""
    come: list[File]
    baselines: list[int]
    """The baselines that it made."""
    warnings: list[str]
    campaigns: list[str] = field(default_factory=list)
    """The names of the campaigns that a withdrawal touches."""


class _Held(NamedTuple):
    """Members of baselines: whole products by their ids, and versions of others by their files' checksums."""

    ids: set[str]
    checksums: set[str]


@dataclass(frozen=True)
class _Brought:
    """What a delivery brought: parts of runs, and products that came whole."""

    runs: Sequence[Run]
    whole: Mapping[int, Product]

    @classmethod
    def read(cls, tx: Transaction, delivery: Delivery) -> Self:
        return cls(forecasts.runs_of(tx, delivery.number), products.brought_whole(tx, delivery.number))

    def current(self, tx: Transaction) -> list[Product]:
        """Return the current products that the delivery can bear on."""
        of_runs = (product for run in self.runs for product in Published.read(tx, run).current)
        near = (other for product in self.whole.values() for other in publication.current_near(tx, product))
        return [*of_runs, *near]


def withdraw(
    deployment: Deployment, delivery_id: str, actor: str, reason: str, change: PendingChange | None = None
) -> DeliveryOutcome:
    """Take all that a delivery brought out of selection, and bring back whatever it displaced."""
    change = change or PendingChange()
    with deployment.catalog.read() as tx:
        delivery = deliveries.require(tx, delivery_id)
        unfinished = (
            forecasts.runs_of(tx, delivery.number) if delivery_withdrawals.of(tx, delivery.number) else []
        )
    # An earlier call may have broken off before it had made the files.
    Assembler(deployment).assemble([] if change.dry_run else unfinished)
    with change.write(deployment.catalog, _WITHDRAW) as tx:
        delivery, missions = _check_withdrawable(tx, delivery_id), deployment.packs.at(tx)
        brought, levels = _Brought.read(tx, delivery), deployment.settings.met_levels
        before = brought.current(tx)
        earlier = {run: RunRecord.read(tx, run, missions.mission_of(run.mission)) for run in brought.runs}
        withdrawal = delivery_withdrawals.add(tx, delivery.number, delivery.number, actor, reason)
        duplicates = list(repeats.duplicates_of(tx, missions, delivery))
        for duplicate in duplicates:
            delivery_withdrawals.add(tx, duplicate.number, delivery.number, actor, reason)
        held = _in_baselines(tx, missions, brought)
        was_scheduled = baseline_changes.scheduled_of(tx, held.ids)
        made = baseline_changes.take_out(tx, missions, held.ids, actor, reason, held.checksums)
        for run, record in earlier.items():
            _withdraw_again(tx, run, missions.mission_of(run.mission), record, levels)
            _end_undeclared(tx, run, missions.mission_of(run.mission))
            mark_for_assembly(tx, run, missions.mission_of(run.mission))
        _select_whole_anew(tx, missions, brought, withdrawal)
        named = [each.named(FileChange.WITHDRAWN) for each in (delivery, *duplicates)]
        named += _changed_files(deployment, tx, before, brought)
        _audit(tx, actor, _WITHDRAW, delivery, reason, made, named)
        touched = campaign_reports.delivery_withdrawn(deployment, tx, delivery.number)
        change.warnings = [
            *_on_schedule(was_scheduled - baseline_changes.scheduled_of(tx, held.ids), "is no longer"),
            *_still_selected(tx, delivery, brought),
            *_not_restored(tx, missions, brought, levels),
            *campaign_reports.warnings_on(touched),
        ]
    if change.dry_run:
        outcome = DeliveryOutcome(delivery, [], [], [], change.warnings)
    else:
        Assembler(deployment).assemble(brought.runs)
        with deployment.catalog.read() as tx:
            outcome = _outcome(delivery, before, brought.current(tx), made, change.warnings)
    return replace(outcome, campaigns=[campaign.name for campaign in touched])


def reinstate(
    deployment: Deployment, delivery_id: str, actor: str, reason: str, change: PendingChange | None = None
) -> DeliveryOutcome:
    """Let a withdrawn delivery count again, at its old place in the order of arrival."""
    change = change or PendingChange()
    with change.write(deployment.catalog, _REINSTATE) as tx:
        delivery, missions = _check_reinstatable(tx, delivery_id), deployment.packs.at(tx)
        brought = _Brought.read(tx, delivery)
        before, was_out = brought.current(tx), _in_baselines(tx, missions, brought)
        ending = [it for it in delivery_withdrawals.in_force(tx).values() if it.named == delivery.number]
        # A colleague may have reinstated it, and withdrawn it again for another reason.
        change.depends_on(min(it.known_from for it in ending))
        delivery_withdrawals.end(tx, delivery.number)
        still_out = _in_baselines(tx, missions, brought)
        for run in brought.runs:
            mark_for_assembly(tx, run, missions.mission_of(run.mission))
        _select_whole_anew(tx, missions, brought, None)
        ids, checksums = was_out.ids - still_out.ids, was_out.checksums - still_out.checksums
        made = baseline_changes.put_back(tx, missions, ids, actor, reason, checksums)
        named = [
            deliveries.by_number(tx, number).named(FileChange.REINSTATED)
            for number in sorted(it.delivery for it in ending)
        ]
        pins = baseline_changes.files_to_put_back(tx, missions, checksums) if brought.runs else []
        named += _changed_files(deployment, tx, before, brought, pins)
        _audit(tx, actor, _REINSTATE, delivery, reason, made, named)
        change.warnings = _on_schedule(baseline_changes.scheduled_of(tx, ids), "is again")
        if not brought.runs:
            campaign_reports.delivery_reinstated(deployment, tx, delivery.number, actor, reason)
            outcome = _outcome(delivery, before, brought.current(tx), made, change.warnings)
    if change.dry_run:
        return DeliveryOutcome(delivery, [], [], [], change.warnings)
    if not brought.runs:
        return outcome
    Assembler(deployment).assemble(brought.runs)
    with deployment.catalog.write() as tx:
        # A pinned run can only come back now that it is published again.
        made += baseline_changes.put_back(tx, missions, (), actor, reason, checksums)
        campaign_reports.delivery_reinstated(deployment, tx, delivery.number, actor, reason)
        return _outcome(delivery, before, brought.current(tx), made, change.warnings)


def _changed_files(
    deployment: Deployment,
    tx: Transaction,
    before: Sequence[Product],
    brought: _Brought,
    pins: Iterable[NamedFile] = (),
) -> list[NamedFile]:
    """Name the files that leave or enter the baselines of operations, and then selection.

    `pins` are those that only a later write can change, once the runs are assembled.
    """
    in_baselines = [
        file
        for entry in audit.written_by(tx)
        if entry.action.startswith("baseline.")
        for file in audit.files_of(tx, entry)
    ]
    in_baselines += pins
    known = {(file.change, file.name, file.sha256) for file in in_baselines}
    selected = changed_files(deployment, tx, before, brought.current(tx), brought.runs)
    others = [file for file in selected if (file.change, file.name, file.sha256) not in known]
    return [*dict.fromkeys(in_baselines), *others]


def _on_schedule(scheduled: Iterable[tuple[datetime, str]], verb: str) -> list[str]:
    return [f"{name} {verb} scheduled for {format_time(time)}." for time, name in sorted(scheduled)]


def _check_withdrawable(tx: Transaction, delivery_id: str) -> Delivery:
    delivery = deliveries.require(tx, delivery_id)
    if not delivery.ended_at:
        raise ConflictError(f"{delivery.filename} is still {delivery.state}. Withdraw it once it has ended.")
    if delivery.state is State.REJECTED:
        raise ConflictError(f"{delivery.filename} was rejected, so it has brought nothing to withdraw.")
    if known := delivery_withdrawals.of(tx, delivery.number):
        raise ConflictError(
            f"{delivery.filename} was withdrawn at {format_time(known.known_from)} by {known.actor}"
            f" ({known.reason}). To use it again, run `auxstage deliveries reinstate"
            f" {deliveries.by_number(tx, known.named).id}`."
        )
    return delivery


def _check_reinstatable(tx: Transaction, delivery_id: str) -> Delivery:
    delivery = deliveries.require(tx, delivery_id)
    if not (withdrawal := delivery_withdrawals.of(tx, delivery.number)):
        raise ConflictError(
            f"{delivery.filename} is not withdrawn. `auxstage deliveries list` shows which are."
        )
    if withdrawal.named != delivery.number:
        original = deliveries.by_number(tx, withdrawal.named)
        raise ConflictError(
            f"{delivery.filename} repeats {original.filename}. Reinstate that: its id is {original.id}."
        )
    brought = _Brought.read(tx, delivery)
    records = [RunRecord.read(tx, run) for run in brought.runs]
    parts = (Content.from_json(part.details) for part in forecasts.parts_of_delivery(tx, delivery.number))
    lacks_part = not all(any(record.sources_of(part) for record in records) for part in parts)
    if lacks_part or files.purged(tx, (file for product in brought.whole.values() for file in product.files)):
        raise ConflictError(
            f"The bytes of {delivery.filename} are deleted. Deliver it again, and then reinstate it."
        )
    return delivery


def _in_baselines(tx: Transaction, missions: Missions, brought: _Brought) -> _Held:
    """Return what the baselines must do without: all that one ever held, and that has withdrawn data."""
    held = _Held(set(), set())
    for run in brought.runs:
        record = RunRecord.read(tx, run, missions.mission_of(run.mission))
        for product in record.published.versions.values():
            if record.withdrawal_in(product) and baselines.holders(tx, product.id):
                bad = (
                    file for file in product.files if record.withdrawal_in(replace(product, files=(file,)))
                )
                held.checksums.update(file.sha256 or "" for file in bad)
    near = (other for product in brought.whole.values() for other in publication.ever_near(tx, product))
    for product in near:
        # A table that was only scheduled has no holder once it is taken out, and must come back too.
        may_be_held = product.kind is Kind.SEMI_STATIC or baselines.holders(tx, product.id)
        if may_be_held and publication.is_undelivered(tx, product):
            # A dynamic product may stay with other files, and a pin of those must stay too.
            is_whole = product.kind is Kind.SEMI_STATIC and _has_one_content(tx, product)
            bad_files = [] if is_whole else publication.undelivered_files(tx, product)
            held.checksums.update(file.sha256 or "" for file in bad_files)
            held.ids.update([] if bad_files else [product.id])
        elif product.kind is Kind.SEMI_STATIC and is_activation_withdrawn(tx, product):
            held.ids.add(product.id)
    return held


def _has_one_content(tx: Transaction, table: Product) -> bool:
    """Return whether a table always had these files. It may not if it came while its type was dynamic."""
    return all(other.files == table.files for other in products.versions_of(tx, table.id).values())


def _end_undeclared(tx: Transaction, run: Run, mission: Mission) -> None:
    """End a run's products with withdrawn data that the packs no longer make, and so cannot make anew.

    They wait to be assembled, which happens at the first start with packs that have their class again.
    """
    record, made = RunRecord.read(tx, run, mission), Classes.of(run, mission) if mission.forecast else ()
    for product in record.published.current:
        if product.file_class not in made and (withdrawal := record.withdrawal_in(product)):
            products.end_with_delivery(tx, product.id, withdrawal)
            forecasts.add_held_step(
                tx, HeldStep(run, product.file_class, product.type, None, TO_BE_ASSEMBLED)
            )


def _withdraw_again(
    tx: Transaction, run: Run, mission: Mission, before: RunRecord, levels: LevelRule
) -> None:
    """Withdraw the products again that had only come back because the withdrawn delivery corrected them."""
    after = RunRecord.read(tx, run, mission)
    steps_before, steps_after = (complete_steps(record.parts, levels) for record in (before, after))
    for removal in after.published.corrected:
        product = removal.product
        if after.uncorrected_steps(product, steps_after) != before.uncorrected_steps(product, steps_before):
            products.remove_again(tx, product, "withdrawn", removal.actor, removal.reason)


def _select_whole_anew(
    tx: Transaction, missions: Missions, brought: _Brought, withdrawal: DeliveryWithdrawal | None
) -> None:
    for version, product in brought.whole.items():
        if pulls.has_joined(tx, version):
            pulled_steps.rejoin(tx, product, missions.mission_of(product.mission), withdrawal)
        elif withdrawal:
            publication.take_out(tx, product, withdrawal)
        else:
            publication.put_back(tx, product)


def _still_selected(tx: Transaction, delivery: Delivery, brought: _Brought) -> Iterator[str]:
    """Yield a warning for each other delivery through which some of the same data still counts."""
    own = {repeats.values_of(part.details) for part in forecasts.parts_of_delivery(tx, delivery.number)}
    counting = (part for run in brought.runs for part in forecasts.parts_of(tx, run))
    others = {part.delivery for part in counting if repeats.values_of(part.details) in own}
    for number in sorted(others.union(products.first_deliveries(tx, brought.whole).values())):
        other = deliveries.by_number(tx, number)
        yield (
            f"{other.filename} brought some of the same data, which still counts. If that is bad too, run"
            f" {other.withdraw_command}."
        )


def _not_restored(tx: Transaction, missions: Missions, brought: _Brought, levels: LevelRule) -> Iterator[str]:
    """Yield a warning for whatever the delivery displaced that cannot come back, since its bytes are gone."""
    remedy = "cannot come back, since its bytes are deleted. Have it delivered again."
    for run in brought.runs:
        record = RunRecord.read(tx, run, missions.mission_of(run.mission))
        touched = {(part.type, *part.steps) for part, _ in record.withdrawn_parts}
        for step in (
            step for of_type in complete_steps(record.parts, levels).complete.values() for step in of_type
        ):
            if (step.type, *step.steps) in touched and not record.sources_of(step):
                subject = f"{step.type} at {step_label(step.steps[0])} of {run_label(run.analysis)}"
                yield f"The earlier {subject} {remedy}"
    for product in brought.whole.values():
        versions = products.versions_of(tx, product.id)
        counted = sorted(products.first_deliveries(tx, versions).items(), key=lambda item: item[1])
        if counted and files.purged(tx, versions[counted[-1][0]].files):
            yield f"The earlier {product.name} {remedy}"


def _outcome(
    delivery: Delivery,
    before: Iterable[Product],
    after: Iterable[Product],
    made: list[int],
    warnings: list[str],
) -> DeliveryOutcome:
    old, new = ({file for product in each for file in product.files} for each in (before, after))
    gone, come = (sorted(each, key=lambda file: file.name) for each in (old - new, new - old))
    return DeliveryOutcome(delivery, gone, come, made, warnings)


def _audit(
    tx: Transaction,
    actor: str,
    action: str,
    delivery: Delivery,
    reason: str,
    made: list[int],
    named: list[NamedFile],
) -> None:
    names = [product.name for product in products.of_delivery(tx, delivery.number).values()]
    details = {"id": delivery.id, "sha256": delivery.sha256, "products": names, "baselines": made}
    audit.record(tx, actor, action, delivery.filename, reason, details, files=named)
