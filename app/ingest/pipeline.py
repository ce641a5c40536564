"""Take a delivery to its fate. Each stage can be run again after a crash."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from auxstage.catalog import deliveries, forecasts, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery, State
from auxstage.catalog.forecasts import Run
from auxstage.converters import Conversion, InputError, Options, Source, convert
from auxstage.converters.met.content import Content, run_label, step_label
from auxstage.ingest.assembly import NEAR_REAL_TIME, Assembler, recipe
from auxstage.ingest.deployment import Deployment
from auxstage.storage.store import delivery_key, quarantine_key, sha256_of

log = logging.getLogger(__name__)


class Pipeline:
    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._catalog, self._store = deployment.catalog, deployment.store
        self._assembler = Assembler(deployment)

    def receive(
        self, delivery_id: str, path: Path, filename: str, origin: str, sha256: str | None = None
    ) -> None:
        """Make a delivery durable. Afterwards the caller may acknowledge it, and remove `path`."""
        with self._catalog.read() as tx:
            if deliveries.find(tx, delivery_id):
                return
        self._store.put(delivery_key(delivery_id), path)
        with self._catalog.write() as tx:
            deliveries.add(tx, delivery_id, filename, origin, path.stat().st_size, sha256)

    def process(self, delivery_id: str) -> None:
        """Bad input ends as `rejected`. Any exception is our fault, and worth another try."""
        with self._catalog.write() as tx:
            deliveries.start(tx, delivery_id)
            delivery = deliveries.get(tx, delivery_id)
        if delivery.ended_at or not (delivery.converted_at or self._convert(delivery)):
            return
        with self._catalog.read() as tx:
            runs = forecasts.runs_of(tx, delivery.number)
        self._assembler.assemble(runs)
        with self._catalog.write() as tx:
            delivery = deliveries.get(tx, delivery_id)
            notes = [note for run in runs for note in _account(tx, delivery, run)]
            state = State.DUPLICATE if delivery.duplicate_of else State.DONE
            deliveries.end(tx, replace(delivery, warnings=[*delivery.warnings, *notes]), state)
        if delivery.duplicate_of:
            self._store.delete(delivery_key(delivery_id))
        log.info("%s: %r (delivery %s)", state, delivery.filename, delivery_id)

    def fail(self, delivery_id: str, cause: str) -> None:
        with self._catalog.write() as tx:
            delivery = deliveries.get(tx, delivery_id)
            if delivery.ended_at:
                return
            reason = f"{delivery.filename}: {cause}. Mend the service, then deliver the file again."
            deliveries.end(tx, delivery, State.FAILED, reason)
        log.error("failed: %r (delivery %s)", reason, delivery_id)

    def release_held_steps(self) -> None:
        """Steps may have been held back under other settings."""
        with self._catalog.read() as tx:
            runs = {held.run for held in forecasts.held(tx).values() if held.file_class == NEAR_REAL_TIME}
        self._assembler.assemble(sorted(runs, reverse=True))

    def _convert(self, delivery: Delivery) -> bool:
        """Record the delivery's parts. False if it is rejected."""
        if delivery.sha256:
            with self._catalog.write() as tx:
                if _record_as_duplicate(tx, delivery, delivery.sha256):
                    return True
        raw = self._store.path(delivery_key(delivery.id))
        raw.stat()  # If we have lost it, that must not pass for bad input.
        with self._store.scratch() as scratch, ThreadPoolExecutor(1) as meanwhile:
            sha256 = meanwhile.submit(lambda: delivery.sha256 or sha256_of(raw)).result
            try:
                options = Options(mode=NEAR_REAL_TIME, parts=True)
                made = convert(
                    [Source(raw, delivery.filename)], scratch, options, isolation=self._deployment.isolation
                )
            except InputError as error:
                self._reject(replace(delivery, sha256=sha256()), str(error), scratch)
                return False
            self._record(delivery, made, sha256)
        return True

    def _record(self, delivery: Delivery, made: Conversion, sha256: Callable[[], str]) -> None:
        parts = {recipe(part.file_class, Content.from_json(part.details)): part for part in made.files}
        self._deployment.keep(list(parts.items()))
        checksum = sha256()
        with self._catalog.write() as tx:
            if _record_as_duplicate(tx, delivery, checksum):
                return
            for name, part in parts.items():
                forecasts.add_part(tx, Run(part.mission, part.generated_at), part.type, delivery.number, name)
            deliveries.note_conversion(tx, delivery.id, checksum, made.warnings, None)

    def _reject(self, delivery: Delivery, reason: str, scratch: Path) -> None:
        key, note = quarantine_key(delivery.id, delivery.filename), scratch / "reason"
        note.write_text(reason + "\n", "utf-8")
        self._store.put(key, self._store.path(delivery_key(delivery.id)))
        self._store.put(f"{key}.reason.txt", note)
        with self._catalog.write() as tx:
            deliveries.end(tx, delivery, State.REJECTED, reason)
        self._store.delete(delivery_key(delivery.id))
        log.warning("rejected: %r (delivery %s)", reason, delivery.id)


def _record_as_duplicate(tx: Transaction, delivery: Delivery, sha256: str) -> bool:
    if original := deliveries.original_of(tx, sha256):
        # The twin that was converted first may have arrived second, and parts count from their first arrival.
        forecasts.share_parts(tx, original.number, delivery.number)
        deliveries.note_conversion(tx, delivery.id, sha256, [], original.id)
    return original is not None


def _account(tx: Transaction, delivery: Delivery, run: Run) -> Iterator[str]:
    """Credit the delivery with the products that hold its parts, and say why any part is in none."""
    parts = forecasts.parts_of(tx, run)
    seen_before = {part.file for part in parts if part.delivery < delivery.number}
    held = forecasts.held(tx, run).values()
    standing = products.search(tx, products.Search(mission=run.mission, generated_at=run.analysis)).values()
    credited: set[str] = set()
    for part in (part for part in parts if part.delivery == delivery.number):
        content = Content.from_json(part.details)
        step = content.steps[0] if content.steps else None
        subject = (
            f"{'z' if step is None else f'{content.type} at {step_label(step)}'} of {run_label(run.analysis)}"
        )
        key = (NEAR_REAL_TIME, content.type, step)
        if wait := next((h for h in held if (h.file_class, h.type, h.step) == key), None):
            yield f"{subject} is held back: it waits for {wait.waits_for}."
            continue
        if step is not None and part.file in seen_before and not delivery.duplicate_of:
            yield f"{subject} was delivered before with the same values, so it changes nothing."
        credited |= {
            product.id
            for product in standing
            if product.type == content.type
            and (step is None or product.validity_start <= content.validity[0] <= product.validity_stop)
        }
    products.credit(tx, delivery.number, credited)
