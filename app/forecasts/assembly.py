"""Bring a run's products in line with its plan: make the files that are missing, then publish."""

import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from weakref import WeakValueDictionary

from auxstage.catalog import files, forecasts, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.catalog.forecasts import HeldStep, Run
from auxstage.converters import met
from auxstage.converters.met.content import Content, run_label, step_label
from auxstage.converters.names import conventional_name
from auxstage.deployment.deployment import Deployment
from auxstage.forecasts import run_plan
from auxstage.forecasts.run_plan import PlannedProduct, RunPlan
from auxstage.forecasts.run_record import NEAR_REAL_TIME, OFFLINE, Published, RunRecord, holds
from auxstage.products import publication, registration, stored_files
from auxstage.selection.products import File, Kind, Product

_ID_NAMESPACE = uuid.UUID("6f0c2f0e-5b0b-4c57-9a55-1d3e8a7c4b21")


def recipe(file_class: str, content: Content) -> str:
    return f"{file_class}:{content.digest}"


class Assembler:
    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._turns: WeakValueDictionary[tuple[Run, str], threading.Semaphore] = WeakValueDictionary()
        self._turns_lock = threading.Lock()

    def assemble(self, runs: Sequence[Run]) -> None:
        """Safe to repeat, and to call from several threads. What has a deadline goes first."""
        for file_class in (NEAR_REAL_TIME, OFFLINE):
            for run in runs:
                with self._turns_lock:
                    turn = self._turns.setdefault((run, file_class), threading.Semaphore())
                with turn:
                    while not self._assemble(run, file_class):
                        pass

    def _assemble(self, run: Run, file_class: str) -> bool:
        """False if a withdrawal, retention, a new part or another assembler came in between."""
        catalog = self._deployment.catalog
        with catalog.read() as tx:
            record, parts = RunRecord.read(tx, run), forecasts.parts_of(tx, run)
            plan = self._plan(run, file_class, record)
            wanted = {recipe(file_class, file): file for product in plan.products for file in product.files}
            made = files.by_recipe(tx, wanted)
        missing = {name: record.sources_of(wanted[name]) for name in wanted if name not in made}
        if sources := {file for found in missing.values() for file in found}:
            with catalog.write() as tx:
                if files.purged(tx, sources):
                    return False
                files.claim(tx, sources)
        # Hashing a file takes as long as copying it, so two at a time keep both the disk and a core busy.
        with ThreadPoolExecutor(2) as pool:
            new = pool.map(lambda name: self._make(wanted[name], file_class, missing[name]), missing)
            made.update(zip(missing, new, strict=True))
        with catalog.write() as tx:
            if Published.read(tx, run) != record.published or files.purged(tx, made.values()):
                return False
            # Another process may have assembled a newer part, and found nothing to change.
            if forecasts.parts_of(tx, run) != parts:
                return False
            _publish(tx, run, file_class, plan.products, made, record.published)
            forecasts.hold(tx, run, file_class, (HeldStep(run, file_class, *wait) for wait in plan.waits))
        return True

    def _plan(self, run: Run, file_class: str, record: RunRecord) -> RunPlan:
        settings, forecast = (
            self._deployment.settings,
            self._deployment.own_missions.named(run.mission).forecast,
        )
        if forecast is None:
            raise ValueError(f"the pack of {run.mission} has no [forecast] table")
        steps = record.usable(run_plan.complete_steps(record.parts, settings.met_levels), file_class)
        if file_class == OFFLINE:
            return run_plan.plan_offline(steps, forecast)
        return run_plan.plan_near_real_time(
            steps, forecast.split_after if settings.met_packaging == "split" else None
        )

    def _make(self, content: Content, file_class: str, sources: Mapping[File, Content]) -> File:
        name = recipe(file_class, content)
        with self._deployment.store.scratch() as scratch:
            paths = [(self._deployment.fetch(file, scratch), held) for file, held in sources.items()]
            output = self._deployment.isolation.run(met.join, content, file_class, paths, scratch)
            return stored_files.keep(self._deployment, [(name, output)])[name]


def link_and_warn(tx: Transaction, delivery: Delivery, run: Run) -> Iterator[str]:
    """Credit the delivery with the products that hold its parts, and say why any part is in none."""
    parts = forecasts.parts_of(tx, run)
    contents = [Content.from_json(part.details) for part in parts]
    told = zip(parts, contents, run_plan.are_new(contents), strict=True)
    own = [(content, is_new) for part, content, is_new in told if part.delivery == delivery.number]
    held = forecasts.held(tx, run).values()
    published = Published.read(tx, run)
    latest = {product.id: number for number, product in published.versions.items()}
    standing = {latest[product.id]: product for product in published.current}
    credited: set[int] = set()
    for content, is_new in own:
        step = content.steps[0] if content.steps else None
        subject = (
            f"{'z' if step is None else f'{content.type} at {step_label(step)}'} of {run_label(run.analysis)}"
        )
        key = (NEAR_REAL_TIME, content.type, step)
        if wait := next((h for h in held if (h.file_class, h.type, h.step) == key), None):
            yield f"{subject} is held back: it waits for {wait.waits_for}."
            continue
        if step is not None and not holds(published.current, NEAR_REAL_TIME, content):
            is_withdrawn = holds(published.withdrawn, NEAR_REAL_TIME, content)
            yield f"{subject} {'is withdrawn' if is_withdrawn else 'has expired'} as NRTI, and stays so."
        elif step is not None and not is_new and not delivery.duplicate_of:
            yield f"{subject} was delivered before with the same values, so it changes nothing."
        credited |= {
            version
            for version, product in standing.items()
            if product.type == content.type
            and (step is None or product.validity_start <= content.validity[0] <= product.validity_stop)
        }
    products.link_to_delivery(tx, delivery.number, credited)
    brought = {content.type for content, _ in own}
    for product in published.displaced:
        if product.type in brought:
            yield (
                f"{product.name} is no longer selected, as its steps now differ in grid or levels. Deliver"
                " the same levels for the other steps; its bytes are kept until then."
            )


def _publish(
    tx: Transaction,
    run: Run,
    file_class: str,
    planned: Sequence[PlannedProduct],
    made: Mapping[str, File],
    published: Published,
) -> None:
    standing = {product.id: product for product in published.current if product.file_class == file_class}
    # A plan overlaps a withdrawn product only if it corrects it.
    withdrawn = {product.id: product for product in published.withdrawn}
    used = {product.id for product in published.versions.values()}
    for lane, contents in planned:
        type_, start, stop = contents[0].type, contents[0].validity[0], contents[-1].validity[1]
        # It continues the oldest product that it overlaps, so a whole run always ends with its first id.
        overlapped = {
            p.id
            for p in (standing | withdrawn).values()
            if p.validity_start <= stop and p.validity_stop >= start
        }
        product_id = next(i for i in _ids(run, file_class, type_, lane) if i in overlapped or i not in used)
        used.add(product_id)
        if corrected := withdrawn.pop(product_id, None):
            publication.audit_correction(tx, corrected)
        name = conventional_name(run.mission, file_class, type_, start, stop, run.analysis)
        its_files = tuple(made[recipe(file_class, content)] for content in contents)
        product = Product(
            product_id,
            name,
            run.mission,
            type_,
            file_class,
            start,
            stop,
            run.analysis,
            its_files,
            Kind.ASSEMBLED,
        )
        if standing.pop(product_id, None) != product:
            registration.supersede_registration(tx, product)
            products.publish(tx, product)
    for product_id in standing:
        products.supersede(tx, product_id)


def _ids(run: Run, file_class: str, type_: str, lane: str) -> Iterator[str]:
    key = f"{run.mission}/{type_}/{file_class}/{run.analysis.isoformat()}/{lane}"
    return (str(uuid.uuid5(_ID_NAMESPACE, f"{key}/{number}")) for number in count())
