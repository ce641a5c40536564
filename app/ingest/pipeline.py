"""Take a delivery to its fate. Each stage can be run again after a crash."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from auxstage.catalog import audit, deliveries, forecasts, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Arrival, Delivery, State
from auxstage.catalog.forecasts import Run
from auxstage.converters import InputError, Options, Source
from auxstage.converters.checking import check
from auxstage.converters.declarations import Admission, Bundle, Claims, Terms
from auxstage.converters.identity import is_named
from auxstage.converters.met.content import Content
from auxstage.ingest import activation, publication
from auxstage.ingest.assembly import NEAR_REAL_TIME, Assembler, account, recipe
from auxstage.ingest.deployment import Deployment
from auxstage.ingest.instructions import Instructions
from auxstage.selection.errors import QueryError
from auxstage.selection.products import Kind, Product
from auxstage.storage.store import delivery_key, quarantine_key, sha256_of

log = logging.getLogger(__name__)


class Pipeline:
    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._catalog, self._store = deployment.catalog, deployment.store
        self._assembler = Assembler(deployment)

    def receive(self, arrival: Arrival, path: Path) -> None:
        """Make a delivery durable. Afterwards the caller may acknowledge it, and remove `path`."""
        with self._catalog.read() as tx:
            if deliveries.find(tx, arrival.id):
                return
        self._store.put(delivery_key(arrival.id), path)
        with self._catalog.write() as tx:
            deliveries.add(tx, arrival, path.stat().st_size)

    def process(self, delivery_id: str) -> None:
        """Bad input ends as `rejected`. Any exception is our fault, and worth another try."""
        with self._catalog.write() as tx:
            deliveries.start(tx, delivery_id)
            delivery = deliveries.get(tx, delivery_id)
        if delivery.ended_at or not (delivery.converted_at or self._admit(delivery)):
            return
        with self._catalog.read() as tx:
            runs = forecasts.runs_of(tx, delivery.number)
        self._assembler.assemble(runs)
        with self._catalog.write() as tx:
            delivery = deliveries.get(tx, delivery_id)
            notes = [note for run in runs for note in account(tx, delivery, run)]
            notes += self._activate(tx, delivery)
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

    def _admit(self, delivery: Delivery) -> bool:
        """Record what the delivery brings. False if it is rejected."""
        instructions = Instructions(**delivery.instructions)
        source = Source(self._store.path(delivery_key(delivery.id)), delivery.filename)
        source.path.stat()  # If we have lost it, that must not pass for bad input.
        with self._store.scratch() as scratch, ThreadPoolExecutor(1) as meanwhile:
            sha256 = meanwhile.submit(lambda: delivery.sha256 or sha256_of(source.path)).result
            try:
                if instructions.sha256 and instructions.sha256 != sha256():
                    raise source.error(
                        f"its SHA-256 is {sha256()}, not {instructions.sha256}. Send it again."
                    )
                if delivery.sha256 and self._is_repeat(delivery, delivery.sha256):
                    return True
                terms = Terms(
                    types=self._deployment.types,
                    claims=instructions.claims,
                    force=instructions.force,
                    forecast=Options(mode=NEAR_REAL_TIME, parts=True),
                    regrid=self._deployment.settings.regrid,
                )
                admitted = check(source, scratch, terms, isolation=self._deployment.isolation)
            except InputError as error:
                # A copy under a plain name may say too little of itself, and be known all the same.
                if instructions.sha256 in (None, sha256()) and self._is_repeat(delivery, sha256()):
                    return True
                self._reject(replace(delivery, sha256=sha256()), error, scratch)
                return False
            self._record(delivery, admitted, source.path, sha256)
        return True

    def _is_repeat(self, delivery: Delivery, sha256: str) -> bool:
        with self._catalog.write() as tx:
            return _record_as_repeat(tx, delivery, sha256)

    def _record(self, delivery: Delivery, admitted: Admission, raw: Path, sha256: Callable[[], str]) -> None:
        deployment = self._deployment
        parts = {recipe(part.file_class, Content.from_json(part.details)): part for part in admitted.parts}
        deployment.keep(list(parts.items()))
        checksum = sha256()

        def stored(bundle: Bundle) -> Product:
            files = deployment.keep_whole(bundle.files, {raw: checksum})
            return publication.product_of(bundle, files, deployment.missions)

        if admitted.bundles and self._is_repeat(delivery, checksum):
            return
        offers = [(stored(b), stored(b.regridded) if b.regridded else None) for b in admitted.bundles]
        with self._catalog.write() as tx:
            if _record_as_repeat(tx, delivery, checksum):
                return
            for name, part in parts.items():
                forecasts.add_part(tx, Run(part.mission, part.generated_at), part.type, delivery.number, name)
            known = [offer[0] for offer in offers if not publication.publish(tx, delivery.number, *offer)]
            original = deliveries.original_of(tx, checksum) if len(known) == len(offers) else None
            warnings = [*admitted.warnings, *(f"overruled: {mismatch}" for mismatch in admitted.overruled)]
            warnings += (
                f"{p.name} was delivered before, so it changes nothing." for p in known if not original
            )
            deliveries.note_conversion(tx, delivery.id, checksum, warnings, original.id if original else None)
            if admitted.overruled:
                reason, details = (
                    delivery.instructions["reason"],
                    {"id": delivery.id, "faults": admitted.overruled},
                )
                audit.record(tx, delivery.sender, "delivery.overrule", delivery.filename, reason, details)

    def _activate(self, tx: Transaction, delivery: Delivery) -> Iterator[str]:
        """Only candidates: bytes that come again must not undo a correction or a rollback."""
        instructions = Instructions(**delivery.instructions)
        if delivery.ended_at or not instructions.activate:
            return
        brought = {
            n: p for n, p in products.of_delivery(tx, delivery.number).items() if p.kind is Kind.SEMI_STATIC
        }
        standing = {n: p for its in brought.values() for n, p in products.named(tx, its.id).items()}
        candidates = {n: p for n, p in standing.items() if p.is_candidate}
        for product in brought.values():
            if product.id not in {candidate.id for candidate in candidates.values()}:
                yield f"{product.name} is not activated: it was active before, or has been corrected."
        for mission in {product.mission for product in candidates.values()}:
            reason = instructions.reason or f"Delivered as {delivery.filename}"
            order = activation.Order(self._deployment.missions.named(mission), delivery.sender, reason)
            try:
                activation.activate(tx, order, {n: p for n, p in candidates.items() if p.mission == mission})
            except QueryError as error:
                yield f"Nothing is activated: {error}"

    def _reject(self, delivery: Delivery, error: InputError, scratch: Path) -> None:
        key, note = quarantine_key(delivery.id, delivery.filename), scratch / "reason"
        note.write_text("".join(f"{fault}\n" for fault in error.faults), "utf-8", "backslashreplace")
        self._store.put(key, self._store.path(delivery_key(delivery.id)))
        self._store.put(f"{key}.reason.txt", note)
        with self._catalog.write() as tx:
            deliveries.end(tx, delivery, State.REJECTED, str(error))
        self._store.delete(delivery_key(delivery.id))
        log.warning("rejected: %r (delivery %s)", str(error), delivery.id)


def _record_as_repeat(tx: Transaction, delivery: Delivery, sha256: str) -> bool:
    """Known bytes are a duplicate, unless they are now said to be something else."""
    original = deliveries.original_of(tx, sha256)
    if original is None:
        return False
    now, then = (Instructions(**each.instructions).claims for each in (delivery, original))
    says_nothing = now == Claims() and not is_named(delivery.filename)
    if not says_nothing and (delivery.filename, now) != (original.filename, then):
        return False
    # The twin that was converted first may have arrived second, and files count from their first arrival.
    forecasts.share_parts(tx, original.number, delivery.number)
    publication.share(tx, original.number, delivery.number)
    deliveries.note_conversion(tx, delivery.id, sha256, [], original.id)
    return True
