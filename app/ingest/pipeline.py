"""Take a delivery to its fate. Each stage can run again after a crash, or in two workers at once."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from auxstage.baselines.automatic import activate_on_arrival
from auxstage.catalog import audit, deliveries, forecasts
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Arrival, Delivery, State
from auxstage.catalog.forecasts import Run
from auxstage.converters import InputError, Options, Source, issue_time
from auxstage.converters.admission import check
from auxstage.converters.admission.identity import has_informative_name
from auxstage.converters.admission.terms import Admission, AdmissionOptions, Claims, DeclaredType
from auxstage.converters.met.content import Content
from auxstage.deployment.deployment import Deployment
from auxstage.deployment.log_context import about_delivery
from auxstage.forecasts.assembly import Assembler, link_and_warn, recipe
from auxstage.forecasts.run_record import NEAR_REAL_TIME
from auxstage.ingest import arrival_notes
from auxstage.ingest.instructions import Instructions
from auxstage.ingest.regridding import regrid
from auxstage.lifecycle import withdrawal
from auxstage.products import publication, stored_files
from auxstage.storage.store import delivery_key, quarantine_key, sha256_of

log = logging.getLogger(__name__)

URGENT_FOR = timedelta(days=2)
"""After its analysis time, a forecast is of use in near real time for so long."""


class Pipeline:
    def __init__(self, deployment: Deployment, on_queued: Callable[[], None] = lambda: None) -> None:
        self._deployment = deployment
        self._catalog, self._store = deployment.catalog, deployment.store
        self._assembler = Assembler(deployment)
        self.on_queued = on_queued

    def receive(self, arrival: Arrival, path: Path | None) -> None:
        """Make a delivery durable. Afterwards the caller may acknowledge it, and remove `path`."""
        with about_delivery(arrival.id):
            self._receive(arrival, path)
            log.info("received: %r (delivery %s)", arrival.filename, arrival.id)

    def _receive(self, arrival: Arrival, path: Path | None) -> None:
        with self._catalog.read() as tx:
            if deliveries.find(tx, arrival.id):
                return
        key = delivery_key(arrival.id)
        if path:
            # A file with a second name could be changed through that.
            self._store.put(key, path, copy=path.stat().st_nlink > 1)
        analysis = issue_time.analysis_time(b"".join(self._store.blocks(key, issue_time.HEAD_SIZE)))
        if not (stored := self._store.find(key)):
            raise FileNotFoundError(key)
        with self._catalog.write() as tx:
            if deliveries.find(tx, arrival.id):
                return
            is_urgent = analysis is not None and abs(tx.at - analysis) <= URGENT_FOR
            deliveries.add(tx, arrival, stored.size, is_urgent)
        # First, so that the work need not wait for the note.
        self.on_queued()
        arrival_notes.write(self._store, arrival_notes.ArrivalNote(tx.at, arrival, stored.size))

    def process(self, delivery_id: str) -> None:
        """Bad input ends as `rejected`. Any exception is our fault, and worth another try."""
        with about_delivery(delivery_id):
            self._process(delivery_id)

    def _process(self, delivery_id: str) -> None:
        with self._catalog.write() as tx:
            deliveries.start(tx, delivery_id)
            delivery = deliveries.get(tx, delivery_id)
        if not (delivery.ended_at or delivery.converted_at):
            self._admit(delivery)
        with self._catalog.read() as tx:
            delivery, runs = deliveries.get(tx, delivery_id), forecasts.runs_of(tx, delivery.number)
        if not delivery.ended_at:
            delivery = self._conclude(delivery, runs)
        if delivery.state in (State.DUPLICATE, State.REJECTED):
            self._store.delete(delivery_key(delivery_id))

    def fail(self, delivery_id: str, cause: str) -> None:
        with self._catalog.write() as tx:
            delivery = deliveries.get(tx, delivery_id)
            if delivery.ended_at:
                return
            reason = f"{delivery.filename}: {cause}. Mend the service, then retry the delivery."
            deliveries.end(tx, delivery, State.FAILED, reason)
        with about_delivery(delivery_id):
            log.error("failed: %r (delivery %s)", reason, delivery_id)

    def release_held_steps(self) -> None:
        """Steps may have been held back under other settings."""
        with self._catalog.read() as tx:
            runs = {held.run for held in forecasts.held(tx).values() if held.file_class == NEAR_REAL_TIME}
        self._assembler.assemble(sorted(runs, reverse=True))

    def _admit(self, delivery: Delivery) -> None:
        """Record what the delivery brings, or reject it."""
        expected = Instructions(**delivery.instructions).sha256
        with self._store.scratch() as scratch, ThreadPoolExecutor(1) as meanwhile:
            source = Source(self._store.fetch(delivery_key(delivery.id), scratch), delivery.filename)
            hashing = meanwhile.submit(lambda: delivery.sha256 or sha256_of(source.path))
            judged: Admission | InputError
            if expected and expected != hashing.result():
                judged = source.error(f"its SHA-256 is {hashing.result()}, not {expected}. Send it again.")
            else:
                if (delivery.sha256 or expected) and self._is_repeat(delivery, hashing.result()):
                    return
                judged = self._judge(delivery, source, scratch)
                # Also if it is refused: a copy under a plain name may say too little of itself.
                if self._is_repeat(delivery, hashing.result()):
                    return
            delivery = replace(delivery, sha256=hashing.result())
            if isinstance(judged, InputError):
                self._reject(delivery, judged, source.path)
            else:
                self._record(delivery, judged, source.path, hashing.result())

    def _judge(self, delivery: Delivery, source: Source, scratch: Path) -> Admission | InputError:
        instructions = Instructions(**delivery.instructions)
        terms = AdmissionOptions(
            types=self._deployment.own_types,
            claims=instructions.claims,
            force=instructions.force,
            forecast=Options(mode=NEAR_REAL_TIME, parts=True),
            default_time=delivery.received_at,
        )
        try:
            return check(source, scratch, terms, isolation=self._deployment.isolation)
        except InputError as error:
            return error

    def _conclude(self, delivery: Delivery, runs: Sequence[Run]) -> Delivery:
        self._assembler.assemble(runs)
        notes = list(regrid(self._deployment, delivery.number))
        with self._catalog.write() as tx:
            if (delivery := deliveries.get(tx, delivery.id)).ended_at:
                return delivery
            notes += [note for run in runs for note in link_and_warn(tx, delivery, run)]
            notes += withdrawal.warnings_for_delivery(tx, delivery.number)
            notes += activate_on_arrival(tx, self._deployment.own_missions, delivery)
            state = State.DUPLICATE if delivery.duplicate_of else State.DONE
            deliveries.end(tx, replace(delivery, warnings=[*delivery.warnings, *notes]), state)
            if runs and state is State.DONE:
                deliveries.mark_purgeable(tx, delivery.number, delivery.converted_at or tx.at)
        log.info("%s: %r (delivery %s)", state, delivery.filename, delivery.id)
        return replace(delivery, state=state)

    def _is_repeat(self, delivery: Delivery, sha256: str) -> bool:
        with self._catalog.write() as tx:
            return _record_as_repeat(tx, delivery, sha256, self._deployment.own_types)

    def _record(self, delivery: Delivery, admitted: Admission, raw: Path, sha256: str) -> None:
        deployment = self._deployment
        parts = {recipe(part.file_class, Content.from_json(part.details)): part for part in admitted.parts}
        stored_files.keep(deployment, list(parts.items()))
        offered = [
            publication.product_of(
                bundle,
                stored_files.keep_whole(deployment, bundle.files, {raw: sha256}),
                deployment.own_missions,
            )
            for bundle in admitted.bundles
        ]
        with self._catalog.write() as tx:
            # A twin may have been recorded while the files were stored.
            if _record_as_repeat(tx, delivery, sha256, self._deployment.own_types):
                return
            for name, part in parts.items():
                forecasts.add_part(tx, Run(part.mission, part.generated_at), part.type, delivery.number, name)
            known = [
                first for product in offered if (first := publication.publish(tx, delivery.number, product))
            ]
            if parts or len(known) < len(offered):
                warnings = [*admitted.warnings, *(f"overruled: {fault}" for fault in admitted.overruled)]
                deliveries.note_conversion(tx, delivery.id, sha256, warnings, None)
            else:
                deliveries.note_conversion(tx, delivery.id, sha256, [], deliveries.by_number(tx, known[0]).id)
            if admitted.overruled:
                details = {"id": delivery.id, "faults": admitted.overruled}
                reason = delivery.instructions["reason"]
                audit.record(tx, delivery.sender, "delivery.overrule", delivery.filename, reason, details)

    def _reject(self, delivery: Delivery, error: InputError, raw: Path) -> None:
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


def _record_as_repeat(
    tx: Transaction, delivery: Delivery, sha256: str, types: Sequence[DeclaredType]
) -> bool:
    """Known bytes are a duplicate, unless they are now said to be something else."""
    # A worker that was thought dead, or the one that took over from it, may have been quicker.
    if (recorded := deliveries.get(tx, delivery.id)).converted_at or recorded.ended_at:
        return True
    original = deliveries.original_of(tx, sha256)
    if original is None:
        return False
    now, then = (Instructions(**each.instructions).claims for each in (delivery, original))
    says_nothing = now == Claims() and not has_informative_name(delivery.filename, types)
    if not says_nothing and (delivery.filename, now) != (original.filename, then):
        return False
    # The twin that was converted first may have arrived second, and files count from their first arrival.
    forecasts.share_parts(tx, original.number, delivery.number)
    publication.link_duplicate(tx, original.number, delivery.number)
    deliveries.note_conversion(tx, delivery.id, sha256, [], original.id)
    return True
