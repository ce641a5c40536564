"""Take a delivery from its arrival to its end: `done`, `duplicate`, `rejected` or `failed`.

Each stage can run again after a crash, or in two workers at once.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from auxstage.baselines.automatic import activate_on_arrival
from auxstage.catalog import deliveries, epochs, forecasts
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Arrival, Delivery, State
from auxstage.catalog.forecasts import Run
from auxstage.converters import InputError, Options, Output, Source
from auxstage.converters.admission import check
from auxstage.converters.admission.terms import Admission, AdmissionOptions, DeclaredType
from auxstage.converters.met.content import Content
from auxstage.converters.sidecars import SidecarError
from auxstage.deployment.deployment import Deployment
from auxstage.deployment.log_context import about_delivery
from auxstage.errors import ForbiddenError
from auxstage.forecasts import jumps
from auxstage.forecasts.assembly import TO_BE_ASSEMBLED, Assembler, recipe
from auxstage.forecasts.delivered_parts import link_and_warn
from auxstage.forecasts.run_record import NEAR_REAL_TIME, Classes
from auxstage.ingest import arrival_notes, lost_bytes, overtaken, urgency
from auxstage.ingest.instructions import Instructions
from auxstage.ingest.recording import record_admission, record_if_duplicate
from auxstage.ingest.regridding import regrid
from auxstage.lifecycle import repeats, withdrawal
from auxstage.missions.packs import Missions
from auxstage.products import future_dates, publication, stored_files, table_names, token_scope
from auxstage.selection.products import Product
from auxstage.storage.store import delivery_key, quarantine_key, sha256_of

log = logging.getLogger(__name__)


class Pipeline:
    """Receives and processes deliveries. It calls `on_queued` whenever one starts to wait for a worker."""

    def __init__(self, deployment: Deployment, on_queued: Callable[[], None] = lambda: None) -> None:
        self._deployment = deployment
        self._catalog, self._store = deployment.catalog, deployment.store
        self._assembler = Assembler(deployment)
        self.on_queued = on_queued

    def receive(
        self,
        arrival: Arrival,
        path: Path | None,
        *,
        before_adding: Callable[[Transaction], None] = lambda tx: None,
    ) -> None:
        """Store a delivery and queue it. Afterwards the caller may acknowledge it, and remove `path`.

        Without a `path`, its bytes are in the store already. A second call for the same id does nothing.
        `before_adding` runs in the transaction that records the delivery, and may refuse it by raising.
        """
        with about_delivery(arrival.id), epochs.one_epoch():
            if not self._receive(arrival, path, before_adding):
                # It is not acknowledged while a failover could still lose it.
                self._catalog.secure_writes()
            log.info("received: %r (delivery %s)", arrival.filename, arrival.id)

    def _receive(
        self, arrival: Arrival, path: Path | None, before_adding: Callable[[Transaction], None]
    ) -> bool:
        """Store and queue a delivery unless that is done, and return whether this call has left a note."""
        with self._catalog.read() as tx:
            if deliveries.find(tx, arrival.id):
                return False
        key = delivery_key(arrival.id)
        if path:
            # The store keeps a hard link. A file that has another link could be changed through it, so it is
            # copied.
            self._store.put(key, path, copy=path.stat().st_nlink > 1)
        if not (stored := self._store.find(key)):
            raise FileNotFoundError(key)
        run = urgency.run_of(partial(self._store.read_range, key), stored.size, datetime.now(UTC))
        with self._catalog.write() as tx:
            if deliveries.find(tx, arrival.id):
                return False
            before_adding(tx)
            deliveries.add(tx, arrival, stored.size, urgency.is_current(run, tx.at))
        # First, so that the work need not wait for the note.
        self.on_queued()
        is_noted = arrival_notes.write(self._store, arrival_notes.ArrivalNote(tx.at, arrival, stored.size))
        # After a failover the notes are read, and this one may have come too late for that.
        self._catalog.confirm()
        return is_noted

    def process(self, delivery_id: str) -> None:
        """Convert or certify a queued delivery, publish what it brings, and end it.

        Bad input ends as `rejected`. Any other error is raised, and `run_with_retries` decides whether to
        try again.
        """
        with about_delivery(delivery_id), epochs.one_epoch():
            self._process(delivery_id)

    def _process(self, delivery_id: str) -> None:
        with self._catalog.write() as tx:
            deliveries.start(tx, delivery_id)
            delivery = deliveries.get(tx, delivery_id)
        if not (delivery.ended_at or delivery.converted_at):
            try:
                self._admit(delivery)
            except FileNotFoundError:
                if not lost_bytes.make_up_for(self._deployment, delivery):
                    raise
                self._process(delivery_id)
                return
        # An upload's note has it already.
        needs_checksum = self._catalog.is_shared and not delivery.sha256
        with self._catalog.read() as tx:
            delivery, runs = deliveries.get(tx, delivery_id), forecasts.runs_of(tx, delivery.number)
        if not delivery.ended_at:
            delivery = self._finish(delivery, runs)
        if needs_checksum and delivery.state is State.DUPLICATE:
            lost_bytes.note_checksum(self._deployment, delivery)
        is_spare = delivery.state in (State.DUPLICATE, State.REJECTED)
        if is_spare and not self._store.discard(delivery_key(delivery_id)):
            # Retention tries again.
            with self._catalog.write() as tx:
                deliveries.mark_purgeable(tx, delivery.number, tx.at)

    def fail(self, delivery_id: str, cause: str) -> None:
        """End a delivery as `failed`, unless it has ended already. Its bytes are kept for a retry."""
        with self._catalog.write() as tx:
            delivery = deliveries.get(tx, delivery_id)
            if delivery.ended_at:
                return
            reason = f"{delivery.filename}: {cause}. Mend the service, then retry the delivery."
            deliveries.end(tx, delivery, State.FAILED, reason)
        with about_delivery(delivery_id):
            log.error("failed: %r (delivery %s)", reason, delivery_id)

    def release_held_steps(self) -> None:
        """Assemble the runs that have steps held back, since the settings that held them may have changed."""
        with self._catalog.read() as tx:
            missions = self._deployment.packs.at(tx).by_name
            runs = {
                held.run
                for held in forecasts.held(tx).values()
                if held.waits_for == TO_BE_ASSEMBLED
                or held.file_class == Classes.of(held.run, missions.get(held.run.mission)).per_step
            }
        self._assembler.assemble(sorted(runs, reverse=True))

    def _admit(self, delivery: Delivery) -> None:
        """Check and convert a delivery. Record what it brings, or record it as a duplicate, or reject it."""
        with self._store.scratch() as scratch, ThreadPoolExecutor(1) as pool:
            source = Source(self._store.fetch(delivery_key(delivery.id), scratch), delivery.filename)
            # Unless something needs the checksum first, it is worked out during the conversion.
            hashing = pool.submit(lambda: delivery.sha256 or sha256_of(source.path))
            try:
                self._check_and_record(delivery, source, scratch, hashing)
            except (InputError, ForbiddenError) as error:
                refusal = error if isinstance(error, InputError) else InputError(str(error))
                self._reject(replace(delivery, sha256=hashing.result()), refusal, source.path)

    def _check_and_record(
        self, delivery: Delivery, source: Source, scratch: Path, hashing: Future[str]
    ) -> None:
        """Record what a delivery brings, or its original.

        Raise `InputError` for bad input, and `ForbiddenError` for what its sender's scope leaves out.
        """
        with self._catalog.read() as tx:
            missions, types = self._deployment.packs.at(tx), self._deployment.types_at(tx)
        expected = Instructions(**delivery.instructions).sha256
        if expected and expected != hashing.result():
            raise source.error(f"its SHA-256 is {hashing.result()}, not {expected}. Send it again.")
        has_checksum = bool(delivery.sha256 or expected)
        if has_checksum and self._record_if_duplicate(delivery, hashing.result(), types):
            return
        result = self._check(delivery, source, scratch, types)
        # Look even if the check failed: a renamed copy of an accepted file may fail only because its name
        # gives no type.
        no_parts = dict[str, Output]() if isinstance(result, InputError) else None
        if self._record_if_duplicate(delivery, hashing.result(), types, no_parts):
            return
        delivery = replace(delivery, sha256=hashing.result())
        if isinstance(result, SidecarError) and delivery.origin == "inbox":
            # A provider drops its files one by one, so its sidecars come alone.
            with self._catalog.write() as tx:
                deliveries.note_conversion(tx, delivery.id, hashing.result(), result.warnings, None)
        elif isinstance(result, InputError):
            raise result
        else:
            self._store_and_record(delivery, result, {source.path: hashing.result()}, missions, types)

    def _store_and_record(
        self,
        delivery: Delivery,
        admitted: Admission,
        checksums: Mapping[Path, str],
        missions: Missions,
        types: Sequence[DeclaredType],
    ) -> None:
        """Store the admitted files, and record them as what the delivery brings."""
        with self._catalog.read() as tx:
            token_scope.check_admission(tx, delivery, admitted)
        (sha256,) = checksums.values()
        checksums = {**checksums, **table_names.checksums_of(admitted, missions, checksums)}
        while True:
            with self._catalog.read() as tx:
                named = table_names.with_free_names(tx, admitted, checksums, missions)
            parts, whole = self._store_files(named, checksums, missions)
            # Another delivery may have brought the same bytes, or taken a name, while the files were stored.
            with self._catalog.write() as tx:
                if record_if_duplicate(tx, delivery, sha256, types, parts):
                    return
                if table_names.with_free_names(tx, admitted, checksums, missions) == named:
                    record_admission(tx, missions, delivery, sha256, named, parts, whole)
                    return

    def _check(
        self, delivery: Delivery, source: Source, scratch: Path, types: Sequence[DeclaredType]
    ) -> Admission | InputError:
        """Have a child process recognise the file, and certify or convert it into `scratch`."""
        instructions = Instructions(**delivery.instructions)
        options = AdmissionOptions(
            types=types,
            claims=instructions.claims,
            force=instructions.force,
            forecast=Options(mode=NEAR_REAL_TIME, parts=True, grid=self._deployment.settings.met_grid),
            default_time=delivery.received_at,
        )
        try:
            return check(source, scratch, options, isolation=self._deployment.isolation)
        except InputError as error:
            return error

    def _finish(self, delivery: Delivery, runs: Sequence[Run]) -> Delivery:
        """Assemble the delivery's runs, make its regridded copies, activate its tables, and end it."""
        self._assembler.assemble(runs)
        warnings = list(regrid(self._deployment, delivery.number))
        with self._catalog.read() as tx:
            missions = self._deployment.packs.at(tx)
            for run in runs:
                warnings += jumps.warnings_for_delivery(tx, delivery, run, missions.named(run.mission))
        with self._catalog.write() as tx:
            if (delivery := deliveries.get(tx, delivery.id)).ended_at:
                return delivery
            missions = self._deployment.packs.at(tx)
            for run in runs:
                warnings += link_and_warn(tx, delivery, run, missions.named(run.mission))
            warnings += overtaken.warnings_for_delivery(tx, delivery, runs)
            warnings += repeats.warnings_for_delivery(tx, delivery)
            warnings += withdrawal.warnings_for_delivery(tx, delivery.number)
            warnings += future_dates.warnings_for_delivery(tx, delivery)
            warnings += activate_on_arrival(tx, missions, delivery)
            state = State.DUPLICATE if delivery.duplicate_of else State.DONE
            deliveries.end(tx, replace(delivery, warnings=[*delivery.warnings, *warnings]), state)
            if runs and state is State.DONE:
                # The GRIB is not needed once it is converted, so retention may delete it.
                deliveries.mark_purgeable(tx, delivery.number, delivery.converted_at or tx.at)
        log.info("%s: %r (delivery %s)", state, delivery.filename, delivery.id)
        return replace(delivery, state=state)

    def _record_if_duplicate(
        self,
        delivery: Delivery,
        sha256: str,
        types: Sequence[DeclaredType],
        parts: Mapping[str, Output] | None = None,
    ) -> bool:
        with self._catalog.write() as tx:
            return record_if_duplicate(tx, delivery, sha256, types, parts)

    def _store_files(
        self, admitted: Admission, checksums: Mapping[Path, str], missions: Missions
    ) -> tuple[dict[str, Output], list[Product]]:
        """Store the admitted files. Return the forecast parts by recipe, and the products that came whole."""
        parts = {recipe(part.file_class, Content.from_json(part.details)): part for part in admitted.parts}
        stored_files.store_by_recipe(self._deployment, list(parts.items()))
        whole = [
            publication.product_of(
                bundle, stored_files.store_by_checksum(self._deployment, bundle.files, checksums), missions
            )
            for bundle in admitted.bundles
        ]
        return parts, whole

    def _reject(self, delivery: Delivery, error: InputError, raw: Path) -> None:
        """Move the file to the quarantine, with the reason beside it, and end the delivery as `rejected`."""
        # A library may fail in odd ways on a full disk, and that must not pass for bad input.
        self._store.check_free_space()
        key = quarantine_key(delivery.id, delivery.filename)
        self._store.put(key, raw)
        note = (f"{fault}\n".encode(errors="backslashreplace") for fault in error.faults)
        self._store.write(f"{key}.reason.txt", note)
        with self._catalog.write() as tx:
            if not deliveries.get(tx, delivery.id).converted_at:
                deliveries.end(tx, delivery, State.REJECTED, str(error))
        log.warning("rejected: %r (delivery %s)", str(error), delivery.id)
